// One round of a host's work, whoever asks for it: its exit code is true, and one fault holds back nothing else.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { describe, expect, it } from 'vitest';
import { blankRig } from '../support/fixtures.js';
import { Host, Mirror } from '../support/host.js';
import { certificate, ext, Key, leaf, names, pem } from '../support/pki.js';
import { COMMAND, Daemon, until } from '../support/rig.js';

const [kept, dropped] = [certificate(new Key()), certificate(new Key())];
const BUNDLE = { format: 'pem-bundle', path: 'out/roots.pem' };
const saying = (code, text) => ({ code, stderr: expect.stringContaining(text) });
const receiptsOf = (mirror) => [...mirror.receipts.values()].reduce((sum, count) => sum + count, 0);

async function enrolled(settings = {}, roots = [kept, dropped]) {
  const mirror = await (await Mirror.on(blankRig())).publish(roots);
  const host = new Host(mirror, settings);
  expect(await host.cli(['enroll'])).toMatchObject({ code: 0 });
  return { mirror, host, rig: mirror.rig };
}

async function serving({ rig, host }, env = {}) {
  const daemon = new Daemon(
    rig,
    spawn(process.execPath, [COMMAND, 'daemon'], { env: { ...host.env, ...env } }),
  );
  rig.cleanups.push(() => daemon.stop());
  await daemon.logs('the store has this publication');
  return daemon;
}

describe('one bad export holds back neither the feed, the others nor the receipt', () => {
  it.each([
    ['has no folder', { format: 'pem-bundle', path: 'none/roots.pem' }, 'there is no folder'],
    ['is a private key', { format: 'pem-bundle', path: 'key.pem' }, 'private key'],
    ['is a pipe', { format: 'pem-bundle', path: 'pipe' }, 'nothing reads'],
    ["is the token's PIN", { format: 'pem-bundle', path: 'state/pin' }, 'needs that file'],
    ['has no password', { format: 'pkcs12', path: 'out/p12', 'password-file': 'none' }, 'no such file'],
    ["is somebody else's folder", { format: 'pem-directory', path: 'state' }, 'no export wrote'],
  ])('if it %s', async (_, bad, cause) => {
    const { mirror, host } = await enrolled();
    writeFileSync(host.path('key.pem'), new Key().pem);
    execFileSync('mkfifo', [host.path('pipe')]);
    host.configure({ exports: [bad, BUNDLE] });
    await mirror.publish([kept]);
    expect(await host.cli(['daemon', '--once'])).toMatchObject(saying(2, cause));
    expect([host.text('out/roots.pem').includes(pem(dropped)), receiptsOf(mirror)]).toEqual([false, 2]);
    expect(host.text('out/reloads').length).toBeGreaterThan(1);
  });

  it('and a stray file does not keep a removed root in its own folder', async () => {
    const { mirror, host } = await enrolled({ exports: [{ format: 'pem-directory', path: 'out/app' }] });
    writeFileSync(host.path('out/app/README'), 'ours');
    await mirror.publish([kept]);
    expect(await host.cli(['daemon', '--once'])).toMatchObject(saying(2, 'README'));
    expect(readdirSync(host.path('out/app'))).toHaveLength(2);
  });
});

it('has the daemon do the round for `enroll`, and tells how that went', async () => {
  const fleet = await enrolled({ 'on-change': 'test ! -e broken' });
  const { mirror, host } = fleet;
  await serving(fleet);
  await mirror.publish([kept]);
  writeFileSync(host.path('broken'), '');
  expect(await host.cli(['enroll'])).toMatchObject(saying(1, '--on-change command failed'));
  expect(host.text('out/roots.pem')).not.toContain(pem(dropped));

  host.configure({ 'on-change': 'test ! -e broken', exports: [BUNDLE, { ...BUNDLE, path: 'broken' }] });
  expect(await host.cli(['enroll'])).toMatchObject(
    saying(1, `does not have the export ${host.path('broken')}`),
  );

  host.configure({ 'on-change': 'test ! -e broken', ca: mirror.rig.file(pem(kept)) });
  expect(await host.cli(['enroll'])).toMatchObject(saying(1, 'does not have ca as it is configured'));

  mirror.served = undefined;
  expect(await host.cli(['enroll'])).toMatchObject(saying(1, 'the feed was not taken'));
});

it('polls at SIGUSR2, and stops at SIGHUP', async () => {
  const fleet = await enrolled();
  const daemon = await serving(fleet);
  await fleet.mirror.publish([kept]);
  daemon.child.kill('SIGUSR2');
  await until(() => !fleet.host.text('out/roots.pem').includes(pem(dropped)));
  expect(await daemon.stop('SIGHUP')).toBe(0);
});

it('puts a dated root back when a clock that ran ahead is put right', async () => {
  const fleet = await enrolled();
  const { rig, host, mirror } = fleet;
  const trust = rig.file(
    `tamp-hsm: 1\nroots: [{ from: ${rig.file(pem(kept))}, distrust-after: 2090-01-01 }]`,
  );
  await rig.ok('publish', trust, '--key', rig.apexKey, '--out', 'feed');
  mirror.served = rig.contents('feed');
  expect(await host.cli(['daemon', '--once'])).toMatchObject({ code: 0 });
  const shift = rig.file('0');
  const clock = `const [Real, read] = [Date, require('fs').readFileSync];
    const now = () => Real.now() + Number(read('${shift}', 'utf8'));
    Date = class extends Real { constructor(...a) { super(...(a.length ? a : [now()])); } static now() { return now(); } };`;
  await serving(fleet, { NODE_OPTIONS: `--require ${rig.file(clock, 'shift.cjs')}` });
  for (const [years, isThere] of [
    [0, true],
    [70, false],
    [0, true],
  ] as const) {
    writeFileSync(shift, `${years * 365 * 864e5}`);
    await until(() => host.text('out/roots.pem').includes(pem(kept)) === isThere);
  }
});

it("trusts the mirror through a set of the store, within that root's limits", async () => {
  const [root, key] = [new Key(), new Key()];
  const { mirror, host, rig } = await enrolled();
  const cert = pem(leaf(root, { exts: [ext.altNames(names.dns('localhost'))] }, key));
  const server = createServer({ cert, key: key.pem }, (_, response) => response.end(mirror.served));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  rig.cleanups.push(() => server.close());
  const origin = `https://localhost:${Object(server.address()).port}`;
  const secure = { feed: `${origin}/feed`, 'receipt-to': `${origin}/r`, ca: rig.file(pem(kept)) };
  const from = rig.file(pem(certificate(root)));

  const outcome = async (entry, flags) => {
    const trust = rig.file(JSON.stringify({ 'tamp-hsm': 1, roots: [{ from, ...entry }] }));
    await rig.ok('publish', trust, '--key', rig.apexKey, '--out', 'feed');
    mirror.served = rig.contents('feed');
    host.configure({});
    expect(await host.cli(['daemon', '--once'])).toMatchObject({ code: 0 });
    host.configure(secure);
    return host.cli(['daemon', '--once', ...flags]);
  };
  const through = ['--ca-set', 'mirror'];
  expect(await outcome({ set: 'mirror' }, through)).toMatchObject({ code: 0 });
  expect(await outcome({ set: 'mirror' }, [])).toMatchObject(saying(1, 'certificate'));
  expect(await outcome({}, through)).toMatchObject(saying(1, 'the set mirror, which has no root'));
  for (const limit of [{ permit: 'dns:a.example' }, { 'distrust-after': '2019-01-01' }])
    expect(await outcome({ set: 'mirror', ...limit }, through)).toMatchObject(
      saying(1, 'through the set mirror'),
    );
});

it.each([
  [{ 'feed-name': 'other' }, 'the store follows the feed prod'],
  [{ exports: [{ format: 'pem-bundle', path: 'out' }] }, 'it is a folder'],
  [{ 'pin-file': 'none' }, 'no such file'],
])('has `doctor` refuse a configuration that cannot work (%#)', async (settings, cause) => {
  const { host } = await enrolled();
  host.configure(settings);
  expect(await host.cli(['doctor'])).toMatchObject(saying(2, cause));
});

it('does not call an empty configuration in order', async () => {
  const { host } = await enrolled();
  mkdirSync(host.path('empty'));
  writeFileSync(host.path('empty/config.yaml'), '# nothing yet\n');
  expect(await host.cli(['doctor', '--config', 'empty/config.yaml'])).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('is not complete: it names no token'),
  });
});
