// Root follows no link that another user could have made or changed.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  chownSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { describe, expect, it } from 'vitest';
import { readSecret } from '../../src/io/files/read.js';
import { makeFolder, removeFile, writeFile, writeFolder } from '../../src/io/files/write.js';
import { blankRig } from '../support/fixtures.js';
import { Host, Mirror } from '../support/host.js';
import { certificate, Key } from '../support/pki.js';

const [USER, OTHER] = [65534, 65533];
const REFUSAL = /root does not follow the link/;
const asUser = (cwd, script) => execFileSync('sh', ['-ec', script], { cwd, uid: USER, gid: USER });

/** `app` is the user's, `other` another's, and `etc` root's. */
function layOut(dir) {
  chmodSync(dir, 0o755);
  for (const [name, owner] of Object.entries({ app: USER, other: OTHER, etc: 0, tmp: 0 })) {
    mkdirSync(`${dir}/${name}`);
    chownSync(`${dir}/${name}`, owner, owner);
  }
  chmodSync(`${dir}/tmp`, 0o1777);
  writeFileSync(`${dir}/etc/precious`, 'mine', { mode: 0o600 });
  return dir;
}
const untouched = (dir) =>
  expect([readdirSync(`${dir}/etc`), readFileSync(`${dir}/etc/precious`, 'utf8')]).toEqual([
    ['precious'],
    'mine',
  ]);

describe.runIf(process.geteuid() === 0)('root', () => {
  it.each([
    ['at the end', 'ln -s ../etc/precious app/x', 'app/x'],
    ['in the middle', 'ln -s ../etc app/x', 'app/x/precious'],
    ['to nothing', 'ln -s ../etc/new app/x', 'app/x'],
    ['in a sticky folder', 'ln -s ../etc/precious tmp/x', 'tmp/x'],
    ['to a third user', 'ln -s ../other/new app/x', 'app/x'],
    ['behind a second one', 'ln -s y app/x; ln -s ../etc app/y', 'app/x/precious'],
  ])("does not write through a user's link %s", (_, script, path) => {
    const dir = layOut(blankRig().dir);
    asUser(dir, script);
    expect(() => writeFile(`${dir}/${path}`, 'new', { overwrite: true })).toThrow(REFUSAL);
    untouched(dir);
  });

  it("makes, removes and reads nothing of its own through a user's link", () => {
    const dir = layOut(blankRig().dir);
    asUser(dir, 'ln -s ../etc app/x');
    expect(() => makeFolder(`${dir}/app/x/a/b`)).toThrow(REFUSAL);
    expect(() => removeFile(`${dir}/app/x/precious`)).toThrow(REFUSAL);
    expect(() => writeFolder(`${dir}/app/x`, new Map(), /./, { overwrite: true })).toThrow(REFUSAL);
    expect(() => readSecret(`${dir}/app/x/precious`)).toThrow(REFUSAL);
    untouched(dir);
  });

  it("follows its own links, and a user's links to that user's own", () => {
    const dir = layOut(blankRig().dir);
    asUser(dir, 'mkdir app/v1; ln -s v1 app/current; echo 1234 > app/v1/pin');
    symlinkSync(`${dir}/app/current/roots`, `${dir}/etc/link`);
    writeFile(`${dir}/etc/link`, 'new', { overwrite: true });
    expect([readFileSync(`${dir}/app/v1/roots`, 'utf8'), readSecret(`${dir}/app/current/pin`)]).toEqual([
      'new',
      '1234',
    ]);
  });

  it("writes a folder through a user's link to that user's own", () => {
    const dir = layOut(blankRig().dir);
    asUser(dir, 'mkdir app/v1; ln -s v1 app/current');
    for (const name of ['a', 'b'])
      writeFolder(`${dir}/app/current/roots`, new Map([[name, Buffer.of(1)]]), /./, { overwrite: true });
    expect(readdirSync(`${dir}/app/v1/roots`)).toEqual(['b']);
  });

  it('is not steered by a link that comes between the check and the use', async () => {
    const dir = layOut(blankRig().dir);
    asUser(dir, 'mkdir app/real; ln -s ../etc app/link');
    const swap = `import os
while True:
  for name in 'real', 'link': os.rename('app/' + name, 'app/x'); os.rename('app/x', 'app/' + name)`;
    const swapper = spawn('/usr/bin/python3', ['-c', swap], { cwd: dir, uid: USER, gid: USER });
    const seen = new Set();
    try {
      for (let tries = 0; tries < 5000 || (seen.size < 2 && tries < 1_000_000); tries++) {
        try {
          writeFile(`${dir}/app/x/precious`, `${tries}`, { overwrite: true });
          seen.add('written');
        } catch (error) {
          if (REFUSAL.test(error.message)) seen.add('refused');
        }
      }
    } finally {
      swapper.kill();
      await once(swapper, 'close');
    }
    expect(seen.size).toBe(2);
    untouched(dir);
  });

  async function enrolled(settings, before = (_dir) => {}) {
    const mirror = await (await Mirror.on(blankRig())).publish([certificate(new Key())]);
    chmodSync(mirror.rig.dir, 0o755);
    const host = new Host(mirror, {
      'on-change': undefined,
      exports: [{ format: 'pem-bundle', path: 'app/roots.pem' }],
      ...settings,
    });
    before(layOut(host.dir));
    expect(await host.cli(['enroll'])).toMatchObject({ code: 0 });
    return host;
  }
  const refused = (pattern = REFUSAL) => ({ code: 2, stderr: expect.stringMatching(pattern) });

  it("writes no export through a link in a program's folder", async () => {
    const host = await enrolled({});
    asUser(host.dir, 'ln -sf ../etc/precious app/roots.pem');
    for (const command of [
      'daemon --once',
      'enroll',
      'export --format pem-bundle --overwrite --out app/roots.pem',
    ])
      expect(await host.cli(command.split(' '))).toMatchObject(refused());
    asUser(host.dir, 'ln -s ../config.yaml app/config.yaml');
    expect(await host.cli(['list', '--config', 'app/config.yaml'])).toMatchObject(refused());
    untouched(host.dir);
  });

  it("does not stay root for a link in place of the token's folder, nor read a linked PIN", async () => {
    const host = await enrolled({ softhsm: 'app/state' }, (dir) => asUser(dir, 'mkdir app/state'));
    writeFileSync(host.path('etc/pin'), host.text('app/state/pin'), { mode: 0o600 });
    asUser(host.dir, 'mv app/state/pin app/pin; ln -s ../../etc/pin app/state/pin');
    expect(await host.cli(['daemon', '--once'])).toMatchObject(refused());
    asUser(host.dir, 'mv app/pin app/state/pin; mv app/state/* tmp; rmdir app/state; ln -s ../tmp app/state');
    for (const command of ['list', 'enroll']) expect(await host.cli([command])).toMatchObject(refused());
  });

  it("keeps a token of its own below a user's folder, but none that a user can change", async () => {
    const host = await enrolled({ softhsm: 'app/state' });
    expect(await host.cli(['list'])).toMatchObject({ code: 0 });
    chownSync(host.path('app/state/tokens'), USER, USER);
    expect(await host.cli(['list'])).toMatchObject(refused(/another user can change it/));
  });

  it("does not let SoftHSM follow a user's link in a token that is named by its URI", async () => {
    const rig = await blankRig().provision();
    layOut(rig.dir);
    execFileSync('chown', ['-R', `${USER}`, `${rig.dir}/tokens`]);
    asUser(rig.tokenDir, `ln -sf ${rig.dir}/etc/new token.lock`);
    expect(await rig.cli(['list'])).toMatchObject(refused());
    expect(existsSync(`${rig.dir}/etc/new`)).toBe(false);
  });
});
