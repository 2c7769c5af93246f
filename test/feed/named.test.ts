// A feed has one identity and one order, whatever a mirror, another manager or a thief does.
import { copyFileSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { heartbeatOf } from '../../src/host/feed/receipt.js';
import { readFeed } from '../../src/core/message/feed.js';
import { signHeartbeat, withHeartbeat } from '../../src/core/message/heartbeat.js';
import { publishHeartbeat } from '../../src/desk/publish/publish.js';
import { sourceFor, checkReceipts } from '../../src/desk/status/receipts.js';
import { metric, metricBecomes } from '../daemon/watch.js';
import { keepTokensInMemory, OpenStore, openStore, provisioned } from '../support/fixtures.js';
import { approved, manager, rule } from '../support/own.js';
import { ANY_CONTENT, controls, ext, info, Key, names, subtrees } from '../support/pki.js';
import { Rig, until } from '../support/rig.js';
import { webServer } from '../support/servers.js';
import { add, remove, signed, UPDATE, update } from '../support/tamp.js';
import {
  a,
  apex,
  b,
  byApex,
  first,
  other,
  published,
  publisherOf,
  ROOTS,
  rootsOf,
  second,
  signerOf,
  stateOf,
  storeWith,
  swap,
  take,
  TIMER,
  timer,
} from './publications.js';
import * as fc from 'fast-check';

keepTokensInMemory();

it('never goes back and never takes the other feed, for any history and any mirror', async () => {
  const step = fc.record({
    kind: fc.constantFrom('publish', 'newKey', 'prune', 'heartbeat'),
    isTest: fc.boolean(),
    roots: fc.subarray(ROOTS, { minLength: 1 }),
  });
  const picks = fc.array(fc.nat(), { minLength: 3, maxLength: 8 });
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 3, maxLength: 8 }), picks, async (steps, served) => {
      const rig = await new Rig().provision({ apex, anchors: [TIMER] });
      const store = await OpenStore.on(rig);
      const feeds = {
        prod: { key: undefined, roots: [], at: 0 },
        test: { key: undefined, roots: [], at: 0 },
      };
      const history = [];
      for (const { kind, isTest, roots } of [{ kind: 'publish', isTest: false, roots: [a] }, ...steps]) {
        const name = isTest ? 'test' : 'prod';
        const feed = feeds[name];
        if (feed.key && kind === 'heartbeat')
          await publishHeartbeat({ out: join(rig.dir, name), dryRun: false }, signerOf(timer));
        else {
          const key = !feed.key || kind === 'newKey' ? new Key() : feed.key;
          const start = { requests: [byApex(add(publisherOf(key)))] };
          const handing = key === feed.key ? {} : feed.key ? swap(feed.key, key) : start;
          // A prune forgets removals, so the store is first brought up to date, as the manual demands.
          const prune = kind === 'prune' && feed.key !== undefined;
          if (prune && !isTest) await take(store, rig.contents(name), 'prod');
          await published(rig, key, { name, out: name, roots, prune, ...handing });
          Object.assign(feed, { key, roots, at: feed.at + 1 });
        }
        history.push({ name, ...feed, bytes: rig.contents(name) });
      }
      const newest = history.findLast(({ name }) => name === 'prod');
      let at = Number((await stateOf(store)).feed?.number ?? 0);
      for (const offered of [...served.map((pick) => history[pick % history.length]), newest]) {
        await take(store, offered.bytes, at === 0 ? 'prod' : undefined);
        if (offered.name === 'prod') at = Math.max(at, offered.at);
        const expected = history.find((item) => item.name === 'prod' && item.at === at)?.roots ?? [];
        expect((await rootsOf(store)).toSorted()).toEqual(expected.map(({ hash }) => hash).toSorted());
        expect((await stateOf(store)).feed?.number ?? 0n).toBe(BigInt(at));
      }
      await rig.dispose();
    }),
    { seed: 5934, numRuns: 15 },
  );
});

describe('a named feed', () => {
  it('is the only one, after a restart and for an update that is posted alone, in a format that 0.2 refuses', async () => {
    const store = await openStore({ apex, anchors: [publisherOf(first)], kind: 'state-dir' });
    const { rig } = store;
    await take(store, await published(rig, first, { roots: [a] }));
    await store.reopen();
    for (const name of ['test', undefined]) {
      const { last } = readFeed(await published(rig, first, { roots: [b], name, out: name ?? 'unnamed' }));
      expect((await store.raw(last)).outcome).toBe('incorrectTarget');
    }
    expect(String(rig.contents('state/state'))).toMatch(/^tamp-hsm state 3 /);
  });

  it('is not advanced by another manager, nor by one that only replaces its key for a moment', async () => {
    const store = await storeWith(publisherOf(first), publisherOf(other));
    const { rig } = store;
    await take(store, await published(rig, first, { roots: [a] }));
    await store.send(update(1, [remove(first), add(publisherOf(first)), add(publisherOf(other))]), other);
    const hijack = await take(store, await published(rig, other, { roots: [b], number: 99n, out: 'hijack' }));
    expect(hijack.settled.audit).toMatchObject({ outcome: 'notAuthorized' });
    expect((await take(store, await published(rig, first))).verdict).toBe('taken');
  });

  it("gets the apex's withdrawal through, though a thief has signed the highest number and handed it on", async () => {
    const store = await storeWith(publisherOf(first));
    const { rig } = store;
    await take(store, await published(rig, first, { roots: [a] }));
    await store.send(update(Date.now() * 1000 + 1e6, [add(publisherOf(other))]), first);
    await take(store, await published(rig, other, { roots: [b], number: 2n ** 63n - 1n, out: 'stolen' }));
    expect((await stateOf(store)).feed.keys).toEqual([signerOf(other).key.fingerprint]);
    expect((await take(store, await published(rig, second, swap(first, second)))).verdict).toBe('taken');
    expect((await stateOf(store)).feed).toMatchObject({
      number: 2n,
      keys: [signerOf(second).key.fingerprint],
    });
  });

  it('is not rolled back after its key was removed and added again', async () => {
    const store = await storeWith(publisherOf(first));
    const old = await published(store.rig, first, { roots: [a] });
    await take(store, await published(store.rig, first, { roots: [b] }));
    for (const entry of [remove(first), add(publisherOf(first))]) await store.raw(byApex(entry));
    expect((await take(store, old)).verdict).toBe('refused');
  });

  it('is carried on with --number when its file is lost, and moves only by a targeted request of the apex', async () => {
    const rig = await provisioned({ apex, anchors: [publisherOf(first), manager(other, [ANY_CONTENT])] });
    const root = rig.file(a.der);
    const taking = async (flags, given = []) => {
      rmSync(join(rig.dir, 'feed'), { force: true });
      const { stderr } = await rig.ok(
        'publish',
        root,
        '--key',
        rig.file(first.pem),
        '--out',
        'feed',
        ...flags,
      );
      expect(stderr).toContain('warning: there is no earlier feed');
      return (await rig.cli(['process', 'feed', '--out', 'reply', ...given])).code;
    };
    const moving = async (key) => {
      const target = ['--target-store', rig.storeCert, '--out', 'move', '--overwrite'];
      await rig.ok('request', 'feed', '--name', 'test', '--key', rig.file(key.pem), ...target);
      return (await rig.cli(['process', 'move', '--out', 'reply'])).code;
    };
    expect(await taking(['--name', 'test'], ['--feed-name', 'prod'])).toBe(1);
    expect(await taking(['--name', 'prod'])).toBe(0);
    expect(await taking(['--name', 'prod'])).toBe(1);
    expect(await taking(['--name', 'prod', '--number', 7])).toBe(0);
    expect(await taking(['--name', 'test'], ['--feed-name', 'test'])).toBe(2);
    expect([await moving(other), await moving(apex), await taking(['--name', 'test'])]).toEqual([1, 0, 0]);
    expect((await rig.cli(['process', 'move', '--out', 'reply'])).code).toBe(1);
  });
});

describe('a feed', () => {
  it('waits whole while a carried request lacks an approval, and then counts in full', async () => {
    const apexAnchor = info(apex, { exts: [rule(1, timer)] });
    const store = await openStore({ apex, apexAnchor, anchors: [publisherOf(first), publisherOf(other)] });
    const withdrawal = update(1, [remove(other)]);
    const requests = [signed(withdrawal, apex), approved(update(2, [add(b.der)]), apex, [timer])];
    const before = await stateOf(store);
    const waiting = await take(store, await published(store.rig, first, { roots: [a], requests }));
    expect(waiting.settled.audit.reason).toContain('request 1 of the feed waits');
    expect(await stateOf(store)).toBe(before);
    store.rig.file(requests[0], 'stuck');
    await store.rig.ok(
      'publish',
      '--drop-request',
      'stuck',
      '--key',
      store.rig.file(first.pem),
      '--out',
      'feed',
    );
    expect((await take(store, store.rig.contents('feed'))).verdict).toBe('taken');
  });

  it('reports a skipped request only while the store lacks what the requests together would have left', async () => {
    const store = await storeWith(publisherOf(first), publisherOf(other));
    const requests = [byApex(add(publisherOf(second))), byApex(remove(second), remove(other))];
    await store.raw(byApex(add(a.der)));
    const feed = await published(store.rig, first, { roots: [a], requests });
    expect((await take(store, feed)).problems).toEqual([
      expect.stringMatching(`request 2 .* still holds the key ${other.hexId}`),
    ]);
    await store.raw(byApex(remove(other)));
    expect((await take(store, feed)).problems).toEqual([]);
  });

  it("brings a limited publisher's distrust to a store that never held the root", async () => {
    const path = controls(first.name, { names: subtrees([names.dns('partner.example')]) });
    const store = await storeWith(info(first, { path, exts: [ext.maySign(UPDATE)] }));
    const feed = await published(store.rig, first, { roots: [], distrust: [a] });
    for (const verdict of ['taken', 'current'])
      expect(await take(store, feed)).toMatchObject({ verdict, problems: [] });
    expect((await stateOf(store)).anchors.at(-1).distrust).toBe('byManager');
  });

  it('draws warnings from publish for what stores will refuse', async () => {
    const rig = await provisioned();
    const guarded = publisherOf(other, rule(1, timer));
    const requests = [byApex(add(guarded)), signed(update(1, [add(b.der)]), other)].flatMap((bytes) => [
      '--request',
      rig.file(bytes),
    ]);
    const distrust = ['--distrust', rig.file(info(apex))];
    const { stderr } = await rig.ok(
      'publish',
      rig.file(a.der),
      ...requests,
      ...distrust,
      '--key',
      rig.file(first.pem),
      '--out',
      'feed',
    );
    expect(stderr).toMatch(/request 2 lacks approvals[^]*refuse to distrust their apex[^]*with --name/);
  });
});

describe('a heartbeat', () => {
  const HOUR = 3_600_000;
  const beating = (feed, key, at = Date.now(), of = feed) =>
    withHeartbeat(readFeed(feed), signHeartbeat(readFeed(of), signerOf(key), new Date(at)));

  it('counts only from a key that may sign one, for this publication, and not from the future', async () => {
    const store = await storeWith(publisherOf(first), TIMER, manager(other, [ANY_CONTENT]));
    const [old, feed] = [
      await published(store.rig, first, { roots: [a] }),
      await published(store.rig, first),
    ];
    await take(store, feed);
    const before = await stateOf(store);
    const ignored = async (bytes) => (await heartbeatOf(store.store, readFeed(bytes))).ignored;
    expect(await ignored(beating(feed, timer))).toBeUndefined();
    expect(await ignored(beating(feed, other))).toContain('does not let its key');
    expect(await ignored(beating(feed, timer, Date.now(), old))).toContain('not signed for this publication');
    expect(await ignored(beating(feed, timer, Date.now() + HOUR))).toContain('ahead of');
    expect(await stateOf(store)).toBe(before);
  });

  it('quiets the alarm, brings a receipt, writes nothing to the token, and outlives a restart', async () => {
    const rig = await provisioned({ anchors: [publisherOf(first), TIMER] });
    let [served, receipts] = [await published(rig, first, { roots: [a] }), 0];
    mkdirSync(join(rig.dir, 'receipts'));
    const url = await webServer(rig, ({ method }, body) => {
      if (method !== 'PUT') return { status: served ? 200 : 404, body: served };
      rig.file(body, `receipts/${++receipts}`);
      return { status: 201 };
    });
    const flags = ['--feed', url, '--feed-interval', '0.1', '--receipt-to', url, '--feed-max-age'];
    const daemon = await rig.serve([...flags, '3']);
    await daemon.logs('the feed is stale: its newest');
    await metricBecomes(daemon, 'feed_receipt_pending', 0);
    const [objects, seen] = [rig.objectFiles, receipts];
    await rig.ok('publish', '--heartbeat', '--key', rig.file(timer.pem), '--out', 'feed');
    served = rig.contents('feed');
    await daemon.logs('the feed is fresh again');
    await until(() => receipts > seen, 'a receipt');
    expect(rig.objectFiles).toEqual(objects);
    const at = await metric(daemon, 'feed_heartbeat_timestamp_seconds');
    const status = [
      'status',
      '--receipts',
      'receipts',
      '--store-cert',
      rig.file(rig.certificate.der),
      '--json',
    ];
    const [{ health }] = JSON.parse((await rig.cli(status)).stdout).stores;
    expect(Date.parse(health.heartbeatAt) / 1000).toBe(at);
    const sightingAt = (now) =>
      checkReceipts(join(rig.dir, 'receipts'), [sourceFor(rig.certificate)], {
        now,
        maxAgeMs: 60_000,
        warn() {},
      })[0];
    expect(sightingAt(new Date((at + 59) * 1000))).toMatchObject({ healthProblems: [], problems: [] });
    await daemon.stop();
    served = undefined;
    await metricBecomes(await rig.serve([...flags, '600']), 'feed_heartbeat_timestamp_seconds', at);
  });
});

describe('approve --against', () => {
  it('shows what widens trust first, the reason, and what a prune leaves behind', async () => {
    const rig = await provisioned();
    const approve = (...flags) => rig.ok('approve', 'feed', '--key', rig.file(timer.pem), '--yes', ...flags);
    await published(rig, first, { roots: [a, ROOTS[2]] });
    copyFileSync(join(rig.dir, 'feed'), join(rig.dir, 'unapproved'));
    await approve();
    copyFileSync(join(rig.dir, 'feed'), join(rig.dir, 'last'));
    await published(rig, first, { roots: [b, ROOTS[2]], why: 'Ticket 7', requests: [byApex(remove(other))] });
    const { stdout, stderr } = await approve('--against', 'last');
    const [gone, added, kept] = ROOTS.map(({ keyId }) => keyId.toString('hex'));
    expect(stdout).toMatch(
      new RegExp(`Request 1 [^]*Ticket 7[^]*trust the root ${added}[^]*remove the root ${gone}`),
    );
    expect(stdout + stderr).not.toMatch(new RegExp(`${kept}|warning`));
    expect((await approve('--against', 'unapproved')).stderr).toContain(
      'warning: the baseline does not have your approval',
    );
    copyFileSync(join(rig.dir, 'feed'), join(rig.dir, 'next'));
    await published(rig, first, { prune: true });
    expect((await approve('--against', 'next')).stdout).toContain('IT IS PRUNED');
    expect((await approve('--against', 'last')).stdout).toContain(`LEAVE the baseline's ${gone}`);
  });
});

it("puts the reason and the approvers in the store's audit line", async () => {
  const rig = await provisioned({ apex, apexAnchor: info(apex, { exts: [rule(1, timer)] }) });
  await rig.ok(
    'request',
    'update',
    '--key',
    rig.apexKey,
    '--add',
    rig.file(a.der),
    '--why',
    'Ticket\n7',
    '--out',
    'change',
  );
  await rig.ok('approve', 'change', '--key', rig.file(timer.pem), '--yes');
  const [line] = (await rig.ok('process', 'change', '--out', 'reply')).stderr.split('\n');
  expect(JSON.parse(line)).toMatchObject({ why: 'Ticket\\u000a7', approvedBy: [timer.hexId] });
});
