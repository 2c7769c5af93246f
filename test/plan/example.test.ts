// Runs the steps of examples/github-workflow.yml against a host, with a local repository in the place of GitHub.
import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { sha256Hex } from '../../src/core/common/bytes.js';
import { HEARTBEAT_CONTENT } from '../../src/core/common/own-oids.js';
import { certdata, nssRoot } from '../formats/samples.js';
import { blankRig } from '../support/fixtures.js';
import { Host, Mirror } from '../support/host.js';
import { manager, rule } from '../support/own.js';
import { certificate, ext, Key, leaf, names, pem } from '../support/pki.js';
import { COMMAND, ROOT, run } from '../support/rig.js';
import { add, signed, UPDATE, update } from '../support/tamp.js';

const { jobs } = parse(readFileSync(join(ROOT, 'examples/github-workflow.yml'), 'utf8'));
const git = (cwd, ...args) =>
  execFileSync('git', ['-c', 'user.name=T', '-c', 'user.email=t@example.invalid', ...args], {
    cwd,
    stdio: 'pipe',
  });

/** Gives a function that runs one job as GitHub would. */
function runner(rig, values) {
  mkdirSync(join(rig.dir, 'release/bin'), { recursive: true });
  const tools = {
    'tamp-hsm': `exec '${process.execPath}' '${COMMAND}' "$@"`,
    gh: `[ "$1 $2 $3 $4" = 'pr comment 7 --body-file' ] && cp "$5" '${rig.dir}/comment'`,
  };
  for (const [name, text] of Object.entries(tools))
    chmodSync(rig.file(`#!/bin/sh\n${text}\n`, `release/bin/${name}`), 0o755);
  execFileSync('tar', ['-czf', 'release.tar.gz', 'release'], { cwd: rig.dir });
  return async (name, hash = sha256Hex(rig.contents('release.tar.gz'))) => {
    const temporary = mkdtempSync(join(rig.dir, 'job'));
    const [cwd, pathFile] = [join(temporary, 'repository'), join(temporary, 'path')];
    let failed = false;
    for (const step of jobs[name].steps) {
      if (step.uses)
        git(
          temporary,
          'clone',
          '--branch',
          step.with.ref ?? 'main',
          join(rig.dir, 'origin'),
          join(cwd, step.with.path ?? ''),
        );
      if (step.uses || (failed && !step.if?.includes('!cancelled()'))) continue;
      const env = {
        PATH: `${existsSync(pathFile) ? `${readFileSync(pathFile, 'utf8').trim()}:` : ''}/usr/bin:/bin`,
        ARCHIVE_URL: `file://${rig.dir}/release.tar.gz`,
        ARCHIVE_SHA256: hash,
        RUNNER_TEMP: temporary,
        GITHUB_PATH: pathFile,
        GITHUB_STEP_SUMMARY: join(rig.dir, 'summary'),
        ...Object.fromEntries(
          Object.entries<string>(step.env ?? {}).map(([key, text]) => [key, values[text.slice(4, -3)]]),
        ),
      };
      const { code } = await run('bash', ['--noprofile', '--norc', '-eo', 'pipefail', '-c', step.run], {
        cwd,
        env,
      });
      failed ||= code !== 0;
    }
    return failed ? 'failed' : 'passed';
  };
}

it('plans on a pull request, and serves a host only what is approved', async () => {
  const rig = blankRig();
  const [publisher, approver, timer, web, partner, clients, leaked] = Array.from(
    { length: 7 },
    () => new Key(),
  );
  const [origin, work, mirror] = [join(rig.dir, 'origin'), join(rig.dir, 'work'), await Mirror.on(rig)];
  const host = new Host(mirror, { 'embed-constraints': true });
  const job = runner(rig, {
    'secrets.PUBLISHER_KEY': publisher.pem,
    'secrets.HEARTBEAT_KEY': timer.pem,
    'github.event.number': '7',
    'github.token': 'token',
  });
  const push = (...branches) => {
    git(work, 'add', '.');
    git(work, 'commit', '-m', 'A change');
    for (const branch of branches) git(work, 'push', origin, `HEAD:${branch}`);
  };
  const feedOn = (branch) => git(origin, 'show', `${branch}:prod.feed`);
  const approve = () => rig.ok('approve', 'work/prod.feed', '--key', rig.file(approver.pem), '--yes');
  const hostTrusts = async () => {
    mirror.served = feedOn('feed');
    expect(await host.cli(['enroll'])).toMatchObject({ code: 0 });
    return host.text('out/roots.pem');
  };

  mkdirSync(work);
  git(rig.dir, 'init', '--bare', origin);
  git(work, 'init', '--initial-branch', 'candidate');
  const keys = update(1, [
    add(manager(publisher, [UPDATE], rule(1, approver))),
    add(manager(timer, [HEARTBEAT_CONTENT])),
  ]);
  const [first, request] = [
    rig.file(pem(certificate(web)) + pem(certificate(partner))),
    rig.file(signed(keys, rig.apex)),
  ];
  await rig.ok(
    'publish',
    first,
    '--name',
    'prod',
    '--request',
    request,
    '--key',
    rig.file(publisher.pem),
    '--out',
    'work/prod.feed',
  );
  await approve();
  push('candidate', 'feed');
  const before = await hostTrusts();

  git(work, 'switch', '--orphan', 'main');
  for (const folder of ['mozilla', 'chains']) mkdirSync(join(work, folder));
  cpSync(join(ROOT, 'examples/trust.yaml'), join(work, 'trust.yaml'));
  for (const name of ['config.yaml', 'apex.ta']) cpSync(host.path(name), join(work, name));
  rig.file(certdata(nssRoot(certificate(web)), nssRoot(certificate(leaked))), 'work/mozilla/certdata.txt');
  for (const [name, key] of Object.entries({ partner, 'clients-ca': clients, leaked }))
    rig.file(pem(certificate(key)), `work/${name}.pem`);
  const serve = (name) =>
    rig.file(pem(leaf(partner, { exts: [ext.altNames(names.dns(name))] })), 'work/chains/orders.pem');
  const comment = () => rig.contents('comment').toString();

  serve('orders.elsewhere.example');
  push('main');
  expect(await job('plan')).toBe('failed');
  expect(comment()).toMatch(/\*\*1 would stop being valid\*\*[^]*The orders API[^]*chains\/orders\.pem/);
  expect(rig.contents('summary').toString()).toBe(comment());
  serve('orders.partner.example');
  push('main');
  expect(await job('plan')).toBe('passed');
  expect(comment()).toContain('1 added, 2 changed, 1 distrusted');

  expect(await job('publish', '0'.repeat(64))).toBe('failed');
  const unbeaten = feedOn('feed');
  expect([await job('publish'), await job('serve')]).toEqual(['passed', 'passed']);
  expect(feedOn('feed')).not.toEqual(unbeaten);
  expect(await hostTrusts()).toBe(before);

  git(work, 'switch', 'candidate');
  git(work, 'pull', origin, 'candidate');
  await approve();
  push('candidate');
  const approved = feedOn('candidate');
  expect([await job('publish'), await job('serve'), await job('plan')]).toEqual([
    'passed',
    'passed',
    'passed',
  ]);
  expect(feedOn('candidate')).toEqual(approved);
  expect(await hostTrusts()).not.toBe(before);
  expect(comment()).toContain('No change');
});
