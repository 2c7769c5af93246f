// A store is not ok until its exports and its programs have followed it, and a restart forgets nothing that is owed.
import { chmodSync, lstatSync, mkdirSync, renameSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { OwnExt } from '../../src/core/common/own-oids.js';
import { generalizedTime } from '../../src/core/der/write.js';
import { provisioned } from '../support/fixtures.js';
import { manager } from '../support/own.js';
import { certificate, controls, extension, info, Key, pem } from '../support/pki.js';
import { until } from '../support/rig.js';
import { webServer } from '../support/servers.js';
import { add, remove, update, UPDATE } from '../support/tamp.js';
import { metric, metricBecomes, textOf } from './watch.js';

const [bad, good, publisher] = [new Key(), new Key(), new Key()];
const [badRoot, goodRoot] = [bad, good].map((key) => certificate(key));
const BUNDLE = ['--export', 'pem-bundle=roots.pem'];
const ask = ({ rig, url }, ...args) =>
  rig.cli([...args, '--key', rig.apexKey, '--to', url, '--store-cert', rig.storeCert]);
const storeIn = ({ stdout }) => JSON.parse(stdout).stores[0];

describe('status', () => {
  it('does not say that nobody trusts a root that an export still holds', async () => {
    const rig = await provisioned({ anchors: [badRoot, goodRoot] });
    const [out, moved, file] = [join(rig.dir, 'out'), join(rig.dir, 'moved'), rig.file(badRoot)];
    mkdirSync(out);
    const daemon = await rig.serve(['--export', 'pem-bundle=out/roots.pem']);
    renameSync(out, moved);
    expect((await ask(daemon, 'distrust', file)).stderr).toMatch(
      /warning: .*programs may not get this change/,
    );
    const { code, stdout } = await ask(daemon, 'status', '--trusts', file);
    expect(code).toBe(1);
    expect(stdout).toMatch(/1 unhealthy[^]*out of date[^]*may still be trusted by the programs of 1 store/);
    expect(stdout).not.toContain('trusted by 0');
    renameSync(moved, out);
    expect(storeIn(await ask(daemon, 'status', '--json'))).toMatchObject({
      status: 'ok',
      health: { state: 'good' },
    });
  });

  it('names a root that an export leaves out, once its distrust date has passed', async () => {
    const rig = await provisioned({ anchors: [goodRoot] });
    const daemon = await rig.serve(BUNDLE);
    const date = extension(OwnExt.distrustAfter, generalizedTime(new Date(Date.now() + 4000)), true);
    await daemon.send(
      update(1, [add(info(bad, { path: controls(bad.name, { cert: badRoot }), exts: [date] }))]),
    );
    expect(textOf(rig, 'roots.pem')).toContain(pem(badRoot));
    await until(() => textOf(rig, 'roots.pem') === pem(goodRoot), 'the root to go');
    expect(storeIn(await ask(daemon, 'status', '--json'))).toMatchObject({
      status: 'ok',
      notes: [expect.stringMatching(`left out of .*distrust date.*${bad.hexId.slice(0, 8)}`)],
    });
  });
});

it('anchor, sync and publish say that a root is left out of exports', async () => {
  const daemon = await (await provisioned()).serve();
  const { rig } = daemon;
  const said = [
    await rig.ok('anchor', rig.file(badRoot), '--distrust-after', '2024-06-30', '--out', 'dated.ta'),
    await ask(daemon, 'sync', 'dated.ta'),
    await rig.ok('publish', 'dated.ta', '--key', rig.apexKey, '--out', 'feed'),
  ];
  for (const { stderr } of said) expect(stderr).toMatch(`warning: left out of exports, as its distrust date`);
});

describe('--on-change', () => {
  it('is owed across a kill, and is not repeated by a restart once it has run', async () => {
    const rig = await provisioned({ anchors: [badRoot, goodRoot] });
    const flags = [
      ...BUNDLE,
      '--on-change',
      'test -e stalled && exec sleep 5; cp roots.pem live.pem; echo >> runs',
    ];
    const first = await rig.serve(flags);
    await first.logs('command has run');
    rig.file('', 'stalled');
    await first.send(update(1, [remove(bad)]));
    expect(await metric(first, 'on_change_pending')).toBe(1);
    first.child.kill('SIGKILL');
    await first.stop();
    rmSync(join(rig.dir, 'stalled'));
    for (let start = 0; start < 2; start++) await (await rig.serve(flags)).stop('SIGTERM');
    expect([textOf(rig, 'live.pem'), textOf(rig, 'runs')]).toEqual([pem(goodRoot), '\n\n']);
  });

  it('is still a failure after a restart', async () => {
    const rig = await provisioned({ anchors: [goodRoot] });
    const flags = [...BUNDLE, '--on-change', 'test -e slow && sleep 3; false', '--work-dir', 'work'];
    await (await rig.serve(flags)).stop('SIGTERM');
    rig.file('', 'slow');
    const daemon = await rig.serve(flags);
    expect(await metric(daemon, 'on_change_failed')).toBe(1);
    expect(storeIn(await ask(daemon, 'status', '--json'))).toMatchObject({
      status: 'unhealthy',
      health: { problems: [{ kind: 'onChange', text: expect.stringContaining('exited with 1') }] },
    });
  });
});

describe('an export', () => {
  it('is mended at the target of its link, and the link is put back', async () => {
    const rig = await provisioned({ anchors: [goodRoot] });
    const [link, target] = [join(rig.dir, 'roots.pem'), rig.file('', 'real.pem')];
    symlinkSync('real.pem', link);
    await rig.serve(BUNDLE);
    for (const path of [target, link]) {
      rmSync(path);
      await until(() => textOf(rig, 'roots.pem') === pem(goodRoot), 'the export');
      expect([lstatSync(link).isSymbolicLink(), textOf(rig, 'real.pem')]).toEqual([true, pem(goodRoot)]);
    }
  });

  it('is closed again when it is made world-writable', async () => {
    const rig = await provisioned({ anchors: [goodRoot] });
    const daemon = await rig.serve([...BUNDLE, '--export', 'pem-directory=anchors']);
    const paths = ['roots.pem', 'anchors'].map((name) => join(rig.dir, name));
    for (const path of paths) chmodSync(path, 0o777);
    await daemon.logs('anchors was changed');
    await daemon.logs('roots.pem was changed');
    expect(paths.map((path) => statSync(path).mode & 0o777)).toEqual([0o755, 0o755]);
  });

  it('is kept by one store only, and is not current while something else keeps writing it', async () => {
    const [rig, other] = [
      await provisioned({ anchors: [goodRoot] }),
      await provisioned({ anchors: [badRoot] }),
    ];
    const daemon = await rig.serve(BUNDLE);
    const second = await other.cli([
      'daemon',
      '--listen',
      '127.0.0.1:0',
      '--export',
      `pem-bundle=${rig.dir}/roots.pem`,
    ]);
    expect(second).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('another export keeps that path'),
    });
    const fighting = setInterval(() => rig.file(pem(badRoot), 'roots.pem'), 300);
    await daemon.logs('something else keeps writing it').finally(() => clearInterval(fighting));
    expect(await metric(daemon, 'exports_current')).toBe(0);
  });
});

describe('with a feed', () => {
  async function site(...anchors) {
    const rig = await provisioned({ anchors: [manager(publisher, [UPDATE]), ...anchors] });
    mkdirSync(join(rig.dir, 'receipts'));
    const mirror = { feed: undefined, takesReceipts: true };
    const url = await webServer(rig, ({ method }, body) => {
      if (method === 'GET') return mirror.feed ? { body: mirror.feed } : { status: 404 };
      if (mirror.takesReceipts) rig.file(body, 'receipts/one');
      return { status: mirror.takesReceipts ? 201 : 503 };
    });
    const publish = async (root) => {
      await rig.ok('publish', rig.file(root), '--key', rig.file(publisher.pem), '--out', 'feed');
      mirror.feed = rig.contents('feed');
    };
    const follow = (...args) =>
      rig.serve(['--feed', url, '--feed-interval', '0.1', '--receipt-to', url, ...args]);
    const receipt = async () =>
      storeIn(await rig.cli(['status', '--receipts', 'receipts', '--store-cert', rig.storeCert, '--json']));
    return { rig, mirror, publish, follow, receipt };
  }

  it("a new store leaves the machine's roots alone until it has some", async () => {
    const { rig, publish, follow } = await site();
    rig.file(pem(badRoot), 'roots.pem');
    const daemon = await follow(...BUNDLE, '--on-change', 'cp roots.pem live.pem');
    await daemon.logs('"feedError":"httpStatus"');
    expect([textOf(rig, 'roots.pem'), textOf(rig, 'live.pem')]).toEqual([pem(badRoot), '']);
    expect(await metric(daemon, 'exports_current')).toBe(0);
    await publish(goodRoot);
    await until(() => textOf(rig, 'live.pem') === pem(goodRoot), 'the reload');
  });

  it('a receipt is sent again whenever the health changes', async () => {
    const { rig, publish, follow, receipt } = await site();
    await publish(goodRoot);
    await follow('--export', 'pem-directory=anchors');
    const becomes = (status) => until(async () => (await receipt()).status === status, status);
    await becomes('ok');
    const stranger = rig.file('', 'anchors/stranger');
    await becomes('unhealthy');
    expect((await receipt()).problems).toEqual([expect.stringContaining('stranger')]);
    rmSync(stranger);
    await becomes('ok');
  });

  it('its problems and a pending receipt outlive a restart, with the mirror away', async () => {
    const { mirror, publish, follow, receipt } = await site(certificate(good, good, { serial: 9 }));
    await publish(goodRoot);
    mirror.takesReceipts = false;
    const first = await follow();
    await first.logs('the receipt was not delivered');
    await first.stop();
    Object.assign(mirror, { feed: undefined, takesReceipts: true });
    const daemon = await follow();
    await until(async () => (await receipt()).status !== 'failed', 'the receipt');
    expect(await receipt()).toMatchObject({
      status: 'unhealthy',
      problems: [expect.stringContaining(good.hexId)],
    });
    expect(await metric(daemon, 'feed_problems')).toBe(1);
    await daemon.send(update(1, [remove(good)]));
    await publish(goodRoot);
    await metricBecomes(daemon, 'feed_problems', 0);
  });
});
