// `tpm: FOLDER`, on a simulator: one line makes the store, and no older disk opens it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, expect, it, vi } from 'vitest';
import { Store } from '../../src/host/store/store.js';
import { tokenConfig } from '../../src/io/token/config.js';
import { selectTpmStore, TpmCounter, tpmUri } from '../../src/io/token/tpm.js';
import { blankRig } from '../support/fixtures.js';
import { Host, Mirror } from '../support/host.js';
import { certificate, Key, pem } from '../support/pki.js';
import { COMMAND, Daemon, ROOT, run } from '../support/rig.js';
import { add, adjust, query, signed, update } from '../support/tamp.js';
import { quietModule, startTpm } from '../support/tpm.js';

afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
});

const [first, second] = [certificate(new Key()), certificate(new Key())];
const saying = (code, text) => ({ code, stderr: expect.stringContaining(text) });
const ON_TPM = { softhsm: undefined, tpm: 'state' };

async function onTpm(saved = undefined) {
  const rig = blankRig();
  const [tpm, mirror] = [await startTpm(rig, saved), await (await Mirror.on(rig)).publish([first, second])];
  const host = new Host(mirror, ON_TPM);
  Object.assign(host.env, tpm.env);
  const ok = async (...args) => {
    const result = await host.cli(args);
    if (result.code !== 0) throw new Error(result.stdout + result.stderr);
    return result;
  };
  /** Gives what puts this copy of the disk back. */
  const copyDisk = () => {
    const copy = `${rig.file('')}.copy`;
    cpSync(host.path('state'), copy, { recursive: true });
    return () => {
      rmSync(host.path('state'), { recursive: true });
      cpSync(copy, host.path('state'), { recursive: true });
    };
  };
  const count = () => Number(/"counter":"(\d+)"/.exec(host.text('state/state/state'))[1]);
  return { rig, tpm, mirror, host, ok, copyDisk, count };
}

it('enrols with one line, without chatter, and refuses an older disk', async () => {
  const { mirror, host, ok, copyDisk } = await onTpm();
  expect((await ok('doctor')).stdout).toContain('there is no token');
  const made = await ok('enroll');
  expect(made.stderr).not.toMatch(/ERROR|WARNING|fapi/);
  expect((await ok('list')).stdout).toContain("the TPM's counter refuses an older disk");
  expect((await ok('doctor')).stdout).not.toMatch(/fail/i);

  const [older, olderFeed] = [copyDisk(), mirror.served];
  await mirror.publish([first]);
  await ok('daemon', '--once');
  const newest = copyDisk();
  older();
  mirror.served = olderFeed;
  for (const args of [
    ['daemon', '--once'],
    ['daemon', '--wait'],
    ['enroll'],
    ['enroll', '--accept-rollback'],
    ['list'],
  ])
    expect(await host.cli(args)).toMatchObject(saying(3, 'is an old copy'));
  expect(host.text('out/roots.pem')).toBe(pem(first));
  newest();
  await ok('list');

  older();
  rmSync(host.path('state'), { recursive: true });
  expect((await ok('enroll')).stdout).not.toBe(made.stdout);
});

it('does not open once its counter is gone, or is made again', async () => {
  const { tpm, host, ok } = await onTpm();
  await ok('enroll');
  const [, index] = /(0x\w+):(?:(?!\n0x)[^])*written/.exec(await tpm.tool('tpm2_nvreadpublic'));
  await expect(tpm.tool('tpm2_nvincrement', index)).rejects.toThrow('Failed to increment');
  await expect(tpm.tool('tpm2_nvincrement', '-C', 'o', index)).rejects.toThrow('Failed to increment');
  await tpm.tool('tpm2_nvundefine', index);
  expect(await host.cli(['enroll'])).toMatchObject(saying(3, 'is gone'));
  await tpm.tool('tpm2_nvdefine', '-s', '8', '-a', 'nt=counter|authread|authwrite|no_da', index);
  expect(await host.cli(['list'])).toMatchObject(saying(3, 'tamp-hsm enroll'));
});

it('counts changes of trust, and no query, heartbeat, restart or poll', async () => {
  const { rig, mirror, host, ok, count } = await onTpm();
  await ok('enroll');
  const before = count();
  await rig.ok('publish', '--heartbeat', '--key', rig.apexKey, '--out', 'feed');
  mirror.served = rig.contents('feed');
  await ok('daemon', '--once');
  await ok('process', rig.file(signed(query(2 ** 52), rig.apex)), '--out', host.path('reply'));
  await ok('enroll');
  expect(count()).toBe(before);
  await ok('process', rig.file(signed(adjust(2 ** 52 + 1), rig.apex)), '--out', host.path('voided'));
  expect(count()).toBeGreaterThan(before);
});

it('opens after a crash between the write and the increment, and then refuses the disk from before', async () => {
  const { rig, tpm, host, ok, copyDisk } = await onTpm();
  await ok('enroll');
  for (const [name, value] of Object.entries(tpm.env)) vi.stubEnv(name, value);
  const config = {
    ...tokenConfig(tpmUri(), { pin: host.text('state/pin').trim() }),
    stateDir: host.path('state/state'),
    needsCounter: true,
  };
  selectTpmStore(host.path('state/tpm'));
  for (const survived of [0, 1]) {
    const older = copyDisk();
    const store = await Store.open(config, { warn() {} });
    const real = Reflect.get(TpmCounter.prototype, 'increment');
    let calls = 0;
    const increment = vi.spyOn(TpmCounter.prototype, 'increment').mockImplementation(function (password) {
      if (calls++ >= survived) throw new Error('the power is cut');
      real.call(this, password);
    });
    const bytes = signed(update(2 ** 52 + survived, [add(certificate(new Key()))]), rig.apex);
    await expect(store.process({ bytes })).rejects.toThrow('the power is cut');
    await store.close();
    increment.mockRestore();
    await ok('list');
    await ok('daemon', '--once');
    const newest = copyDisk();
    older();
    expect(await host.cli(['list'])).toMatchObject(saying(3, 'is an old copy'));
    newest();
  }
});

it('finishes an enroll that was killed at any point', async () => {
  const { host, ok } = await onTpm();
  const stages = [
    'state/pin',
    'state/token.new/tpm',
    'state/tpm',
    'state/state',
    'state/state/state',
    'out/roots.pem',
  ];
  for (const [index, stage] of stages.entries()) {
    const child = spawn(process.execPath, [COMMAND, 'enroll'], {
      env: host.env,
      stdio: 'ignore',
      detached: true,
    });
    const ended = once(child, 'close');
    while (!existsSync(host.path(stage)) && child.exitCode === null) await sleep(1);
    await sleep(30 * index);
    if (child.exitCode === null) process.kill(-child.pid, 'SIGKILL');
    await ended;
  }
  await ok('enroll');
  expect((await ok('list')).stdout).toContain("the TPM's counter refuses an older disk");
});

it('goes without a counter only if it is told to, shows that, and takes one later', async () => {
  const { tpm, host, ok, copyDisk } = await onTpm();
  await tpm.tool('tpm2_changeauth', '-c', 'owner', 'secret');
  for (const args of [['doctor'], ['enroll', '--accept-rollback']])
    expect(await host.cli(args)).toMatchObject(saying(3, "an owner's password, so no key"));
  await tpm.tool('tpm2_changeauth', '-c', 'owner', '-p', 'secret');
  // With its storage key made, the module needs nothing more of the owner.
  await tpm.tool(
    'tpm2_createprimary',
    '-c',
    host.path('primary'),
    '-a',
    'fixedtpm|fixedparent|sensitivedataorigin|userwithauth|noda|restricted|decrypt',
  );
  await tpm.tool('tpm2_evictcontrol', '-c', host.path('primary'), '0x81000001');
  await tpm.tool('tpm2_changeauth', '-c', 'owner', 'secret');
  expect(await host.cli(['enroll'])).toMatchObject(saying(3, 'accept-rollback'));
  expect(host.text('out/roots.pem')).toBeUndefined();
  expect((await ok('enroll', '--accept-rollback')).stderr).toContain('an older disk would be accepted');
  expect((await ok('list')).stdout).toContain('NO COUNTER');
  const older = copyDisk();
  await tpm.tool('tpm2_changeauth', '-c', 'owner', '-p', 'secret');
  await ok('enroll');
  expect(JSON.parse((await ok('list', '--json')).stdout)).toMatchObject({ tpmCounter: true });
  older();
  expect(await host.cli(['enroll'])).toMatchObject(saying(3, 'is an old copy'));
});

it('opens a store that was made by hand, which gains the counter from `tpm:` and `enroll`', async () => {
  const { tpm, mirror, host, ok, copyDisk } = await onTpm();
  mkdirSync(host.path('state/tpm'), { recursive: true, mode: 0o700 });
  writeFileSync(host.path('state/pin'), 'a-pin-7391', { mode: 0o600 });
  const token = await tpm.makeToken(host.path('state/tpm'), 'a-pin-7391');
  const byHand = {
    softhsm: undefined,
    token,
    'pin-file': 'state/pin',
    'state-dir': 'state/state',
    'host-crypto': true,
  };
  host.configure(byHand);
  Object.assign(host.env, quietModule(host.path('state/tpm')));
  expect((await host.cli(['doctor'])).stdout).not.toContain('0x902');
  const { stdout: identity } = await ok('enroll');
  const older = copyDisk();
  host.configure(ON_TPM);
  expect(await host.cli(['list'])).toMatchObject(saying(3, 'tamp-hsm enroll'));
  expect((await ok('enroll')).stdout).toBe(identity);
  await mirror.publish([first]);
  await ok('daemon', '--once');
  older();
  expect(await host.cli(['enroll'])).toMatchObject(saying(3, 'is an old copy'));
  host.configure(byHand);
  expect(await host.cli(['list'])).toMatchObject(saying(3, 'is an old copy'));
});

it('confirms nothing once a copy of its folder has advanced the counter', async () => {
  const { rig, mirror, host, ok } = await onTpm();
  await ok('enroll');
  cpSync(host.path('state'), host.path('copy'), { recursive: true });
  const daemon = new Daemon(rig, spawn(process.execPath, [COMMAND, 'daemon'], { env: host.env }));
  rig.cleanups.push(() => daemon.stop());
  await daemon.logs('the store is ready');
  await ok(
    'process',
    rig.file(signed(adjust(2 ** 51), rig.apex)),
    '--tpm',
    'copy',
    '--out',
    host.path('reply'),
  );
  await rig.ok('publish', rig.file(pem(first)), '--seq', 2 ** 52, '--key', rig.apexKey, '--out', 'feed');
  mirror.served = rig.contents('feed');
  daemon.child.kill('SIGUSR2');
  await daemon.logs('is an old copy');
  expect(await host.cli(['list', '--tpm', 'copy'])).toMatchObject({ code: 0 });
});

it("does not use up the lockout's tries with a folder from another TPM", async () => {
  const [own, other] = [await onTpm(), await onTpm()];
  await Promise.all([own.ok('enroll'), other.ok('enroll')]);
  Object.assign(own.host.env, other.tpm.env);
  expect(await own.host.cli(['daemon', '--wait'])).toMatchObject(saying(3, 'do not fit this TPM'));
  expect(await other.tpm.tool('tpm2_getcap', 'properties-variable')).toMatch(/inLockout: +0/);
});

it('waits a lockout out, and says until when', async () => {
  const { rig, tpm, host, ok } = await onTpm();
  await ok('enroll');
  for (let tries = 0; tries < 3; tries++) await host.cli(['list', '--pin-file', rig.file('wrong')]);
  const daemon = new Daemon(rig, spawn(process.execPath, [COMMAND, 'daemon', '--wait'], { env: host.env }));
  rig.cleanups.push(() => daemon.stop());
  await daemon.logs('the TPM takes a PIN again by 20');
  await tpm.tool('tpm2_dictionarylockout', '--clear-lockout');
  await daemon.logs('the store is ready');
  expect(readFileSync(`/proc/${daemon.child.pid}/cmdline`, 'utf8') + daemon.log).not.toContain(
    host.text('state/pin').trim(),
  );
});

it.runIf(process.geteuid() === 0)('says that the device is missing, and makes nothing', async () => {
  const host = new Host(await (await Mirror.on(blankRig())).publish([first]), ON_TPM);
  const hidden = ['--mount', 'sh', '-c', 'mount -t tmpfs none /dev && exec "$@"', 'sh'];
  const result = await run('unshare', [...hidden, process.execPath, COMMAND, 'enroll'], { env: host.env });
  expect(result).toMatchObject(saying(3, '/dev/tpmrm0 is not there'));
  expect(existsSync(host.path('state'))).toBe(false);
});

it('opens a store of format 4 as it was released, and refuses its older state', async () => {
  const saved = (name) => join(ROOT, 'test/fixtures/format-4-tpm', name);
  const { host, ok } = await onTpm(saved('simulator'));
  cpSync(saved('state'), host.path('state'), { recursive: true });
  chmodSync(host.path('state/pin'), 0o600);
  const { listed, certificate: identity } = JSON.parse(readFileSync(saved('contents.json'), 'utf8'));
  expect(JSON.parse((await ok('list', '--json')).stdout)).toMatchObject(listed);
  expect((await ok('identity')).stdout).toBe(identity);
  cpSync(saved('older-state'), host.path('state/state/state'));
  expect(await host.cli(['list'])).toMatchObject(saying(3, 'is an old copy'));
});
