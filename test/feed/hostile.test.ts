// What a thief, a dishonest publisher or a mirror can try on a named feed.
import { describe, expect, it } from 'vitest';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { encodeFeed, publicationAttribute } from '../../src/core/message/feed.js';
import { positionAttribute } from '../../src/core/message/request-attributes.js';
import { metricBecomes } from '../daemon/watch.js';
import { keepTokensInMemory, provisioned } from '../support/fixtures.js';
import { record, rule } from '../support/own.js';
import { certificate, info } from '../support/pki.js';
import { webServer } from '../support/servers.js';
import { add, apexUpdate, communityUpdate, query, remove, signed, update } from '../support/tamp.js';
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
  second,
  signerOf,
  stateOf,
  storeWith,
  swap,
  take,
  timer,
} from './publications.js';

keepTokensInMemory();

const HIGHEST = 2n ** 63n - 1n;
const soon = () => Date.now() * 1000 + 1e6;
const holds = async (store, key) => (await stateOf(store)).anchors.some(({ keyId }) => keyId.equals(key.id));

/** A publication that `publish` would never write. */
const byHand = (seqNum, entries, number = BigInt(seqNum)) =>
  signed(update(seqNum, entries), first, {
    extra: [
      publicationAttribute({ carried: [], publishedAt: new Date(), publisher: signerOf(first).key }),
      positionAttribute({ name: 'prod', number }),
    ],
  });

describe("the apex's withdrawal of a stolen key", () => {
  const forms = {
    'in two requests': () => [byApex(add(publisherOf(second))), byApex(remove(first))],
    'for a standby key': () => [byApex(remove(first))],
    'after the thief has posted it alone': () => [byApex(remove(first), add(publisherOf(second)))],
  };

  it.each(Object.keys(forms))('frees the feed %s', async (form) => {
    const store = await storeWith(
      publisherOf(first),
      ...(form.includes('standby') ? [publisherOf(second)] : []),
    );
    const { rig } = store;
    const steal = async (number) =>
      take(store, await published(rig, other, { roots: [b], number, out: 'stolen' }));
    await take(store, await published(rig, first, { roots: [a] }));
    await store.send(update(soon(), [add(publisherOf(other))]), first);
    expect((await steal(HIGHEST - 1n)).verdict).toBe('taken');
    const requests = forms[form]();
    const isAlone = form.includes('alone');
    if (isAlone) await store.raw(requests[0]);
    expect(isAlone && (await steal(HIGHEST)).verdict).toBe(isAlone && 'refused');
    const feed = await published(rig, second, { requests, previousKey: signerOf(first).key });
    expect((await take(store, feed)).verdict).toBe('taken');
    expect(await holds(store, first)).toBe(false);
  });

  it("is applied even if the thief has used up the next key's numbers", async () => {
    const store = await storeWith(publisherOf(first));
    await take(store, await published(store.rig, first, { roots: [a] }));
    await store.send(update(soon(), [add(publisherOf(second))], { presets: [[second, HIGHEST]] }), first);
    expect((await take(store, await published(store.rig, second, swap(first, second)))).verdict).toBe(
      'refused',
    );
    expect(await holds(store, first)).toBe(false);
  });
});

describe('the order of a feed', () => {
  it('binds the apex too', async () => {
    const store = await storeWith(publisherOf(first));
    const old = await published(store.rig, apex, { roots: [a, b], out: 'old' });
    await take(store, await published(store.rig, first, { roots: [a], number: 9n }));
    expect((await take(store, old)).verdict).toBe('refused');
  });

  it('starts afresh when a stolen apex, which published it, is replaced', async () => {
    const store = await storeWith();
    await take(store, await published(store.rig, apex, { roots: [b], number: HIGHEST, out: 'stolen' }));
    const requests = [signed(apexUpdate(soon(), info(second)), apex)];
    expect((await take(store, await published(store.rig, second, { roots: [a], requests }))).verdict).toBe(
      'taken',
    );
  });

  it('is not touched when the apex replaces another manager', async () => {
    const store = await storeWith(publisherOf(first), publisherOf(other));
    await take(store, await published(store.rig, first, { roots: [a] }));
    const { feed } = await stateOf(store);
    await store.raw(byApex(remove(other), add(publisherOf(second))));
    expect((await stateOf(store)).feed).toEqual(feed);
  });

  it('is not begun by a manager of some sets, beside a wider one', async () => {
    const rig = await provisioned({ apex, anchors: [publisherOf(first)] });
    await rig.ok(
      'anchor',
      '--name',
      'CN=Team',
      '--key',
      rig.file(other.pem),
      '--may-sign',
      'update',
      '--set',
      'team',
      '--out',
      'team.ta',
    );
    await rig.ok('anchor', rig.file(b.der), '--set', 'team', '--out', 'root.ta');
    const roots = [parseAnchor(rig.contents('root.ta'))];
    await published(rig, other, {
      name: 'team',
      roots,
      requests: [byApex(add(rig.contents('team.ta')))],
      out: 'team',
    });
    await published(rig, first, { roots: [a] });
    for (const feed of ['team', 'team', 'feed']) await rig.ok('process', feed, '--out', 'reply');
    expect(JSON.parse((await rig.ok('list', '--json')).stdout).feed).toEqual({ name: 'prod', number: '1' });
  });
});

describe('approve', () => {
  async function shown(...files) {
    const rig = await provisioned();
    const approve = (...args) => rig.ok('approve', ...args, '--key', rig.file(timer.pem), '--yes');
    const [file, baseline] = files.map((bytes) => rig.file(bytes));
    return (await approve(file, ...(baseline ? ['--against', baseline] : []))).stdout;
  }
  const feedOf = (seqNum, ...entries) => encodeFeed([], byHand(seqNum, [...entries, add(a.der)]));

  it('shows an anchor that a later entry seems to take away', async () => {
    const hidden = feedOf(2, add(publisherOf(other, rule(1, second))), remove(other));
    expect(await shown(hidden, feedOf(1))).toMatch(
      new RegExp(`manager.*${other.hexId}|${other.hexId}.*sign`, 'i'),
    );
  });

  it('shows a root that the baseline only seemed to add', async () => {
    const root = add(certificate(other));
    expect(await shown(feedOf(3, remove(other), root), feedOf(2, root, remove(other)))).toContain(
      `trust the root ${other.hexId}`,
    );
  });

  it('shows that an update alone would count as a publication', async () => {
    expect(await shown(byHand(1, [add(a.der)], HIGHEST))).toContain(`COUNT AS PUBLICATION ${HIGHEST}`);
  });
});

describe('a store is not in order', () => {
  it('while it lacks a distrust or a move that it skipped', async () => {
    const rig = await provisioned({ apex, anchors: [publisherOf(first)] });
    rig.file(byApex(remove(other), add(record(other))), 'distrust');
    await rig.ok(
      'request',
      'feed',
      '--name',
      'next',
      '--key',
      rig.apexKey,
      '--target-store',
      rig.storeCert,
      '--out',
      'move',
    );
    await rig.ok('process', rig.file(signed(query(soon()), apex)), '--out', 'reply');
    const flags = [
      '--request',
      'distrust',
      '--request',
      'move',
      '--name',
      'prod',
      '--key',
      rig.file(first.pem),
    ];
    const { stderr } = await rig.ok('publish', rig.file(certificate(other)), ...flags, '--out', 'feed');
    expect(stderr).toContain(`as this key is distrusted: ${other.hexId}`);
    expect(await rig.cli(['process', 'feed', '--out', 'reply'])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/does not distrust[^]*does not follow the feed next/),
    });
  });

  it('while a publication waits for an approval, though the mirror goes away and the daemon restarts', async () => {
    const rig = await provisioned({ apex, anchors: [publisherOf(first, rule(1, timer))] });
    await published(rig, first, { roots: [a, b] });
    await rig.ok('approve', 'feed', '--key', rig.file(timer.pem), '--yes');
    let served = rig.contents('feed');
    const url = await webServer(rig, () => ({ status: served ? 200 : 404, body: served }));
    const follow = () => rig.serve(['--feed', url, '--feed-interval', '0.1']);
    let daemon = await follow();
    await daemon.logs('took a publication');
    served = await published(rig, first, { distrust: [b] });
    await published(rig, first, {
      roots: [a],
      requests: [byApex(add(publisherOf(first, rule(1, timer))))],
      out: 'known',
    });
    const beaten = await rig.ok('publish', '--heartbeat', '--key', rig.file(timer.pem), '--out', 'known');
    expect(beaten.stderr).toContain('stores will not take this publication yet');
    await daemon.logs('the feed was not taken');
    await daemon.stop();
    served = undefined;
    daemon = await follow();
    await daemon.logs('404');
    const status = await rig.cli([
      'status',
      '--key',
      rig.apexKey,
      '--to',
      daemon.url,
      '--store-cert',
      rig.storeCert,
    ]);
    expect(status).toMatchObject({ code: 1, stdout: expect.stringContaining('approval') });
  });

  it('until a skipped request is made good', async () => {
    const rig = await provisioned({ apex, anchors: [publisherOf(first)] });
    const joining = (seqNum) => communityUpdate(seqNum, { add: ['1.3.6.1.4.1.32473.9'] });
    const body = await published(rig, first, { roots: [a], requests: [signed(joining(5), apex)] });
    await rig.ok('process', rig.file(signed(query(6), apex)), '--out', 'reply');
    const daemon = await rig.serve([
      '--feed',
      await webServer(rig, () => ({ body })),
      '--feed-interval',
      '0.1',
    ]);
    await metricBecomes(daemon, 'feed_problems', 1);
    expect((await daemon.send(joining(7), apex)).outcome).toEqual(['success']);
    await metricBecomes(daemon, 'feed_problems', 0);
  });
});

it('gives programs nothing between two requests of a feed', async () => {
  const rig = await provisioned({ apex, anchors: [publisherOf(first)] });
  const requests = [byApex(add(record(other))), byApex(add(b.der)), byApex(add(ROOTS[2].der))];
  const body = await published(rig, first, { roots: [a], requests });
  const flags = ['--export', 'pem-bundle=roots.pem', '--on-change', 'grep -c BEGIN roots.pem >> seen'];
  await rig.ok('daemon', '--once', '--feed', await webServer(rig, () => ({ body })), ...flags);
  expect(String(rig.contents('seen'))).toBe('3\n');
});
