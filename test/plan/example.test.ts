// Runs the steps of examples/github-workflow.yml, with a local repository in the place of GitHub.
import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, mkdirSync, mkdtempSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { certdata, nssRoot } from '../formats/samples.js';
import { blankRig } from '../support/fixtures.js';
import { certificate, ext, Key, leaf, names, pem } from '../support/pki.js';
import { COMMAND, ROOT, run } from '../support/rig.js';

const { jobs } = parse(readFileSync(join(ROOT, 'examples/github-workflow.yml'), 'utf8'));

it('plans on a pull request, fails it if a chain breaks, and publishes on merge', async () => {
  const rig = blankRig();
  const [publisher, web, partner, clients, leaked] = Array.from({ length: 5 }, () => new Key());
  const [origin, work] = [join(rig.dir, 'origin'), join(rig.dir, 'work')];
  const git = (cwd, ...args) =>
    execFileSync('git', ['-c', 'user.name=T', '-c', 'user.email=t@example.invalid', ...args], {
      cwd,
      stdio: 'pipe',
    });
  const push = (branch) => {
    git(work, 'add', '.');
    git(work, 'commit', '-m', 'A change');
    git(work, 'push', origin, `HEAD:${branch}`);
  };
  for (const folder of ['bin', 'work']) mkdirSync(join(rig.dir, folder));
  chmodSync(rig.file(`#!/bin/sh\nexec '${process.execPath}' '${COMMAND}' "$@"\n`, 'bin/tamp-hsm'), 0o755);
  chmodSync(
    rig.file(
      `#!/bin/sh\n[ "$1 $2 $3 $4" = 'pr comment 7 --body-file' ] && cp "$5" '${rig.dir}/comment'\n`,
      'bin/gh',
    ),
    0o755,
  );
  git(rig.dir, 'init', '--bare', origin);
  git(work, 'init', '--initial-branch', 'feed');
  const first = rig.file(pem(certificate(web)) + pem(certificate(partner)));
  await rig.ok(
    'publish',
    first,
    '--name',
    'prod',
    '--key',
    rig.file(publisher.pem),
    '--out',
    'work/prod.feed',
  );
  push('feed');

  git(work, 'switch', '--orphan', 'main');
  for (const folder of ['mozilla', 'chains']) mkdirSync(join(work, folder));
  cpSync(join(ROOT, 'examples/trust.yaml'), join(work, 'trust.yaml'));
  rig.file(certdata(nssRoot(certificate(web)), nssRoot(certificate(leaked))), 'work/mozilla/certdata.txt');
  for (const [name, key] of Object.entries({ partner, 'clients-ca': clients, leaked }))
    rig.file(pem(certificate(key)), `work/${name}.pem`);
  const serve = (host) =>
    rig.file(pem(leaf(partner, { exts: [ext.altNames(names.dns(host))] })), 'work/chains/orders.pem');

  const values = {
    'secrets.PUBLISHER_KEY': publisher.pem,
    'github.event.number': '7',
    'github.token': 'token',
  };
  async function job(name) {
    const temporary = mkdtempSync(join(rig.dir, 'job'));
    const cwd = join(temporary, 'repository');
    let failed = false;
    for (const step of jobs[name].steps) {
      if (step.uses)
        git(temporary, 'clone', '--branch', step.with.ref ?? 'main', origin, join(cwd, step.with.path ?? ''));
      if (step.uses || step.name === 'Install' || (failed && !step.if?.includes('!cancelled()'))) continue;
      const own = Object.entries<string>(step.env ?? {}).map(([key, text]) => [
        key,
        values[text.slice(4, -3)],
      ]);
      const env = {
        PATH: `${rig.dir}/bin:${process.env.PATH}`,
        RUNNER_TEMP: temporary,
        GITHUB_STEP_SUMMARY: join(rig.dir, 'summary'),
        ...Object.fromEntries(own),
      };
      const { code } = await run('bash', ['--noprofile', '--norc', '-eo', 'pipefail', '-c', step.run], {
        cwd,
        env,
      });
      failed ||= code !== 0;
    }
    return failed ? 'failed' : 'passed';
  }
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
  expect(await job('publish')).toBe('passed');
  expect(await job('plan')).toBe('passed');
  expect(comment()).toContain('No change');
});
