import { describe, expect, it } from 'vitest';
import { killRun } from '../stress/kill-run.js';
import { OK, ok, provisioned } from '../support/fixtures.js';
import { certificate, extension, info, Key, RED } from '../support/pki.js';
import { Remote } from '../support/remote.js';
import { KINDS, until } from '../support/rig.js';
import { add, query, update } from '../support/tamp.js';

const statusOf = async (daemon, path) => (await daemon.http('GET', path)).status;
const ready = (daemon) => until(async () => (await statusOf(daemon, '/readyz')) === 200, 'readiness');
const additions = (count) => Array.from({ length: count }, () => add(certificate(new Key())));

it.each(Object.keys(KINDS))(
  'loses nothing confirmed, and applies nothing by halves, when it is killed: %s',
  async (kind) => {
    expect(await killRun(4, 5934, kind)).toMatchObject({ kills: 4 });
  },
);

it('finishes the commit in hand on SIGTERM', async () => {
  const rig = await provisioned();
  const daemon = await rig.serve();
  const before = Object.keys(rig.objectFiles).length;
  const reply = daemon.send(update(1, additions(300)));
  await until(() => Object.keys(rig.objectFiles).length > before, 'the commit to begin');
  expect(await daemon.stop('SIGTERM')).toBe(0);
  expect((await reply).outcome).toEqual(ok(300));
  expect(await rig.listed()).toHaveLength(300);
});

it('exits with 3 on a refused PIN, even if it is to wait for the token', async () => {
  const daemon = (await provisioned()).spawnDaemon(['--wait'], { env: { TAMP_HSM_PIN: 'not-this-one' } });
  expect((await daemon.exited)[0]).toBe(3);
  expect(daemon.log).toMatch(/PIN from TAMP_HSM_PIN was refused/);
  expect(daemon.log).not.toContain('not-this-one');
});

it('answers insufficientMemory, and changes nothing, when a file cannot be written whole', async () => {
  const rig = await provisioned();
  const daemon = await rig.serve([], { wrapper: ['prlimit', '--fsize=8192'] });
  const large = info(new Key(), { exts: [extension(RED, Buffer.alloc(9000))] });
  await daemon.send(query(0));
  const before = rig.objectFiles;
  expect((await daemon.send(update(1, [...additions(1), add(large)]))).outcome).toBe('insufficientMemory');
  expect(rig.objectFiles).toEqual(before);
  expect((await daemon.send(update(1, additions(1)))).outcome).toEqual(OK);
});

describe('a remote token', () => {
  async function remotely(args = []) {
    const rig = await provisioned();
    const remote = await new Remote(rig).start();
    const daemon = await rig.serve(args, { env: remote.env });
    await daemon.send(query(1));
    return { rig, remote, daemon };
  }

  it('that dies gives 503 until it is back', async () => {
    const { remote, daemon } = await remotely();
    await remote.kill();
    expect(await daemon.post(query(2))).toMatchObject({ status: 503, headers: { 'retry-after': '1' } });
    expect(await statusOf(daemon, '/healthz')).toBe(200);
    expect(await statusOf(daemon, '/readyz')).toBe(503);
    await remote.start();
    await ready(daemon);
    expect((await daemon.send(query(1))).outcome).toBe('seqNumFailure');
    expect((await daemon.send(update(2, additions(1)))).outcome).toEqual(OK);
  });

  it('that hangs times requests out, while health checks are answered', async () => {
    const { remote, daemon } = await remotely(['--token-timeout', '1']);
    remote.signal('SIGSTOP');
    const pending = daemon.post(query(2));
    expect(await statusOf(daemon, '/healthz')).toBe(200);
    expect((await pending).status).toBe(503);
    expect(await statusOf(daemon, '/readyz')).toBe(503);
    expect(String((await daemon.http('GET', '/metrics')).bytes)).toContain(
      'tamp_hsm_token_state{state="hung"} 1',
    );
    remote.signal('SIGCONT');
    await ready(daemon);
    expect((await daemon.send(query(3))).outcome).toBe('answered');
  });

  it('is waited for with --wait, and is exit 3 without', async () => {
    const rig = await provisioned();
    const remote = new Remote(rig);
    expect((await rig.spawnDaemon([], { env: remote.env }).exited)[0]).toBe(3);
    const daemon = rig.spawnDaemon(['--wait'], { env: remote.env });
    await daemon.logs('the token is unavailable');
    await remote.start();
    await ready(daemon);
    expect((await daemon.send(query(1))).outcome).toBe('answered');
  });

  it('that has gone leaves the last good export', async () => {
    const rig = await provisioned({ anchors: [certificate(new Key())] });
    const remote = await new Remote(rig).start();
    const daemon = await rig.serve(['--export', 'pem-bundle=roots.pem'], { env: remote.env });
    const exported = rig.contents('roots.pem');
    await remote.kill();
    await daemon.logs('the token is unavailable');
    expect(String(exported)).toContain('BEGIN');
    expect(rig.contents('roots.pem')).toEqual(exported);
  });

  it('that another host shares lets no request in twice, and no change be lost', async () => {
    const { rig, daemon: far } = await remotely();
    const near = await rig.serve();
    for (const [first, second] of [
      [near, far],
      [near, far],
      [far, near],
      [far, near],
    ]) {
      const [asked, change] = [query(rig.next()), update(rig.next(), additions(1))];
      expect((await first.send(asked)).outcome).toBe('answered');
      expect((await second.send(asked)).outcome).toBe('seqNumFailure');
      expect((await first.send(change)).outcome).toEqual(OK);
      expect((await second.send(change)).outcome).toBe('seqNumFailure');
    }
    expect(await rig.listed()).toHaveLength(4);
  });
});
