// One file and one command make a host.
import { spawn } from 'node:child_process';
import {
  chmodSync,
  chownSync,
  cpSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { hex } from '../../src/core/common/text.js';
import { handOver } from '../../src/host/enroll/folders.js';
import { keyIdOf, parseCertificate } from '../../src/core/x509/certificate.js';
import { enrollKillRun } from '../stress/enroll-kills.js';
import { blankRig } from '../support/fixtures.js';
import { Host, Mirror } from '../support/host.js';
import { certificate, info, Key, pem } from '../support/pki.js';
import { COMMAND, Daemon, PIN, ROOT, run } from '../support/rig.js';
import { apexUpdate, signed } from '../support/tamp.js';
import { onTerminal } from '../support/terminal.js';

const [first, second] = [certificate(new Key()), certificate(new Key())];
const published = async () => (await Mirror.on(blankRig())).publish([first]);
const saying = (code, text) => ({ code, stderr: expect.stringContaining(text) });
const below = (folder) =>
  readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((name) => join(folder, name));

it('speaks plainly on a terminal, of success and of failure', async () => {
  const mirror = await published();
  const good = await onTerminal(new Host(mirror), ['enroll']);
  expect(good).toMatchObject({ code: 0, screen: expect.stringContaining('are up to date') });
  const bad = await onTerminal(new Host(mirror, { 'feed-name': 'other' }), ['enroll']);
  expect(bad).toMatchObject({ code: 1, screen: expect.stringContaining('the feed was not taken') });
  expect(good.screen + bad.screen).not.toContain('{"');
  expect(good.screen).not.toContain('out of date');
});

it('makes the token and the store once, even twice at once or beside the daemon', async () => {
  const mirror = await published();
  const host = new Host(mirror);
  expect(await host.cli(['list'])).toMatchObject(saying(3, 'tamp-hsm enroll'));
  expect((await host.cli(['doctor'])).stdout).toContain('there is no token');
  expect(existsSync(host.path('state'))).toBe(false);

  const [made, other] = await Promise.all([host.cli(['enroll']), host.cli(['enroll'])]);
  expect(made).toMatchObject(saying(0, 'to start the service'));
  expect(other).toMatchObject({ code: 0, stdout: made.stdout });
  expect(made.stderr).not.toContain(host.text('state/pin').trim());
  expect(['state', 'state/pin'].map((name) => statSync(host.path(name)).mode & 0o777)).toEqual([
    0o700, 0o600,
  ]);
  expect([host.text('out/roots.pem'), host.text('out/reloads')]).toEqual([
    expect.stringContaining(pem(first)),
    '\n',
  ]);
  const id = hex(keyIdOf(parseCertificate(Buffer.from(made.stdout.replace(/-----.*-----/g, ''), 'base64'))));
  expect([...mirror.receipts.keys()]).toEqual([`/${id}?id=${id}`]);

  const daemon = new Daemon(mirror.rig, spawn(process.execPath, [COMMAND, 'daemon'], { env: host.env }));
  mirror.rig.cleanups.push(() => daemon.stop());
  await daemon.logs('the store has this publication');
  const beside = await host.cli(['enroll']);
  expect(beside).toMatchObject({ ...saying(0, 'its daemon is running'), stdout: made.stdout });
  expect(await host.cli(['daemon', '--once'])).toMatchObject(saying(3, 'a daemon has the token'));
  expect(host.text('out/reloads')).toBe('\n');
});

it('`daemon --once` does one round, and exits with 0 only if all of it went well', async () => {
  const mirror = await published();
  const host = new Host(mirror);
  await host.cli(['enroll']);
  await mirror.publish([second]);
  expect(await host.cli(['daemon', '--once', '--on-change', 'false'])).toMatchObject(
    saying(1, 'error: its --on-change command failed'),
  );
  expect(host.text('out/roots.pem')).toContain(pem(second));
  mirror.receiptStatus = 500;
  expect(await host.cli(['daemon', '--once'])).toMatchObject(
    saying(1, 'error: the receipt was not delivered'),
  );
  mirror.receiptStatus = 201;
  expect((await host.cli(['daemon', '--once'])).code).toBe(0);
  mirror.served = undefined;
  expect(await host.cli(['daemon', '--once'])).toMatchObject(saying(1, 'error: the feed was not taken'));
  expect([host.text('out/reloads'), [...mirror.receipts.values()]]).toEqual(['\n\n', [5]]);
});

it('starts no host on a feed that is away or stale, unless a heartbeat vouches for it', async () => {
  const mirror = await (await Mirror.on(blankRig())).publish([first], 365);
  const [host, { served, rig }] = [new Host(mirror), mirror];
  mirror.served = undefined;
  const made = await host.cli(['enroll']);
  expect(made).toMatchObject({ code: 1, stdout: expect.stringContaining('BEGIN CERTIFICATE') });
  mirror.served = served;
  expect(await host.cli(['enroll'])).toMatchObject(saying(1, 'a new store does not start on that'));
  expect(host.text('out/roots.pem')).toBeUndefined();
  expect((await host.cli(['export', '--format', 'pem-bundle'])).stdout).not.toContain(pem(first));

  await rig.ok('publish', '--heartbeat', '--key', rig.apexKey, '--out', 'feed');
  mirror.served = rig.contents('feed');
  expect(await host.cli(['enroll'])).toMatchObject({ code: 0, stdout: made.stdout });
  expect(host.text('out/roots.pem')).toContain(pem(first));
});

it("does not take a store's first anchors for its feed, beside a daemon that has none", async () => {
  const mirror = await Mirror.on(blankRig());
  const settings = { anchors: 'first.pem', exports: undefined, 'on-change': undefined };
  const host = new Host(mirror, settings);
  writeFileSync(host.path('first.pem'), pem(first));
  expect((await host.cli(['enroll'])).code).toBe(1);
  const daemon = new Daemon(mirror.rig, spawn(process.execPath, [COMMAND, 'daemon'], { env: host.env }));
  mirror.rig.cleanups.push(() => daemon.stop());
  await daemon.logs('the store is ready');
  expect(await host.cli(['enroll'])).toMatchObject(saying(1, 'the feed was not taken'));
});

it('uses a named token, knows its first apex after a replacement, and never takes another', async () => {
  const mirror = await published();
  const [{ rig }, next] = [mirror, new Key()];
  const none = { softhsm: undefined, feed: undefined, 'receipt-to': undefined };
  const host = new Host(mirror, { ...none, token: rig.uri, 'pin-file': rig.file(PIN), 'work-dir': 'work' });
  host.env.SOFTHSM2_CONF = rig.env.SOFTHSM2_CONF;
  const { stdout } = await host.cli(['enroll']);
  await rig.ok('process', rig.file(signed(apexUpdate(1, info(next)), rig.apex)), '--out', 'reply');
  expect(await host.cli(['enroll'])).toMatchObject({ code: 0, stdout });
  expect(await host.cli(['enroll', '--apex', rig.file(info(next))])).toMatchObject({ code: 0, stdout });
  expect(await host.cli(['enroll', '--apex', rig.file(info(new Key()))])).toMatchObject({
    ...saying(3, 'another apex'),
    stdout: '',
  });
  expect(await rig.listed('apex')).toEqual([next.hexId]);
});

it('touches nothing after a mistake, mends a cut key file, and keeps a copied folder off its original', async () => {
  const host = new Host(await published());
  expect((await host.cli(['enroll', '--apex', 'absent.ta'])).code).toBe(2);
  expect(readdirSync(host.dir).toSorted()).toEqual(['apex.ta', 'config.yaml']);
  const { stdout } = await host.cli(['enroll']);
  writeFileSync(
    below(host.path('state')).find((path) => path.endsWith('/token.object')),
    '',
  );
  expect(await host.cli(['enroll'])).toMatchObject({ code: 0, stdout });
  cpSync(host.path('state'), host.path('copy'), { recursive: true });
  expect(await host.cli(['list', '--softhsm', 'copy'])).toMatchObject(
    saying(3, 'does not lead to the token beside it'),
  );
});

it('is finished by the next run after a kill', async () => {
  expect(await enrollKillRun(2, 1)).toBeGreaterThanOrEqual(2);
});

describe.runIf(process.getuid() === 0)('as root', () => {
  const service = { uid: 4321, gid: 4321 };

  it("leaves only the service's files, and still reads and writes root's own", async (context) => {
    context.skip(
      (await run('test', ['-r', COMMAND, '-a', '-r', ROOT], service)).code !== 0,
      'only root can read the build',
    );
    const mirror = await published();
    const [host, { rig }] = [new Host(mirror), mirror];
    chmodSync(rig.dir, 0o755);
    mkdirSync(host.path('state'));
    chownSync(host.path('state'), service.uid, service.gid);
    chmodSync(host.path('apex.ta'), 0o600);
    expect(await host.cli(['enroll'])).toMatchObject({ code: 0 });
    await mirror.publish([second]);
    const folder = ['export', '--format', 'pem-directory', '--out', 'out/each'];
    for (const args of [
      ['process', '../feed', '--out', 'reply'],
      ['repair'],
      ['doctor'],
      folder,
      ['daemon', '--once'],
      ['list'],
    ])
      expect(await host.cli(args)).toMatchObject({ code: 0 });
    expect(
      ['state', 'out']
        .flatMap((name) => below(host.path(name)))
        .filter((path) => lstatSync(path).uid !== service.uid),
    ).toEqual([]);
    expect(statSync(host.path('reply')).uid).toBe(0);
    expect(await host.cli(['daemon', '--once'], service)).toMatchObject({ code: 0 });
    chownSync(host.path('state/pin'), 0, 0);
    expect(await host.cli(['doctor'])).toMatchObject(saying(2, "the token's owner cannot read it"));
  });

  it("takes the unit's groups, and keeps none of root's", async () => {
    const script = `import { become } from './src/io/files/account.ts';
      become({ uid: 4321, gid: 4321, groups: ['7', 'no-such-group'] });
      console.log(process.getgroups().join());`;
    const args = ['--import', 'tsx', '--input-type=module', '--eval', script];
    expect((await run(process.execPath, args, { cwd: ROOT })).stdout).toBe('7,4321\n');
  });

  it("hands over a new folder and its own, but no other folder of root's", () => {
    const at = (name) => join(dir, name);
    const { dir } = blankRig();
    for (const name of ['ours/in', 'nginx']) mkdirSync(at(name), { recursive: true });
    for (const name of ['new/deep', 'ours', 'nginx', 'ours/below'])
      handOver({ path: at(name), mode: 0o700, isOurs: name === 'ours' }, service);
    const owners = ['new', 'new/deep', 'ours/in', 'nginx', 'ours/below'].map(
      (name) => statSync(at(name), { throwIfNoEntry: false })?.uid,
    );
    expect(owners).toEqual([0, 4321, 4321, 0, undefined]);
  });
});
