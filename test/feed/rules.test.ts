// One example for each edge of docs/feed-rules.md, on a real store and at the desk.
import { copyFileSync, mkdirSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { wrapped } from '../../src/core/anchor/build.js';
import { readFeed } from '../../src/core/message/feed.js';
import { readCarried } from '../../src/desk/publish/carried.js';
import { keepTokensInMemory, provisioned } from '../support/fixtures.js';
import { applyFeed } from '../../src/core/processor/feed/apply.js';
import { hostCrypto } from '../../src/core/processor/host-crypto.js';
import { manager, rule } from '../support/own.js';
import { certificate, controls, ext, info, Key, named, names, subtrees } from '../support/pki.js';
import { rootIn, setsExtension } from '../support/sets.js';
import { add, apexUpdate, QUERY, remove, signed, UPDATE, update } from '../support/tamp.js';
import {
  a,
  apex,
  b,
  byApex,
  first,
  other,
  published,
  publisherOf,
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

keepTokensInMemory();

const TEAM = manager(other, [UPDATE], setsExtension(['mtls']));
const TEAM_ROOT = parseAnchor(rootIn(new Key(), 'mtls'));
const ONLY_A = subtrees([names.dns('a.example')]);
const LIMITED = info(first, { path: controls(first.name, { names: ONLY_A }), exts: [ext.maySign(UPDATE)] });
const dropping = (message) => ({ dropRequests: [{ path: 'mistake', ...readCarried(message) }] });
const keep = (rig, name) => copyFileSync(`${rig.dir}/feed`, `${rig.dir}/${name}`);

describe('rule 8: an older publication', () => {
  it.each([
    ['adds a root and withdraws a manager', () => byApex(add(b.der), remove(second))],
    ['replaces the apex', () => signed(apexUpdate(10 ** 6, info(new Key())), apex)],
    ["issues the feed's key anew", () => byApex(add(b.der), remove(first), add(publisherOf(first)))],
  ])('does not bring back a dropped request that %s', async (_, made) => {
    const [store, mistake] = [await storeWith(publisherOf(first), publisherOf(second)), made()];
    const older = await published(store.rig, first, { roots: [a], requests: [mistake] });
    await take(store, await published(store.rig, first, dropping(mistake)));
    const before = await stateOf(store);
    expect((await take(store, older)).verdict).toBe('refused');
    expect(await stateOf(store)).toBe(before);
  });

  it("passes only the withdrawal of the feed's key, if it is refused itself", async () => {
    const store = await storeWith(publisherOf(first));
    await take(store, await published(store.rig, first, { roots: [a], number: 99n, out: 'stolen' }));
    const requests = [byApex(add(b.der)), byApex(remove(first))];
    expect((await take(store, await published(store.rig, first, { roots: [a], requests }))).verdict).toBe(
      'refused',
    );
    expect(await store.held()).toEqual([a.der]);
  });

  it('passes --clear-anchors, though the thief has signed the highest number and left', async () => {
    const store = await storeWith(publisherOf(first));
    await take(store, await published(store.rig, first, { roots: [b], number: 2n ** 62n, out: 'stolen' }));
    await store.send(update(Date.now() * 1000 + 1e7, [remove(first)]), first);
    const requests = [
      signed(apexUpdate(1, info(apex), { clear: true }), apex),
      signed(update(2, [add(publisherOf(second))]), apex),
    ];
    expect((await take(store, await published(store.rig, second, { roots: [a], requests }))).verdict).toBe(
      'taken',
    );
    expect(await rootsOf(store)).toEqual([a.hash]);
  });

  it.each([
    ['a root', () => certificate(second)],
    ["a manager that needs the thief's approval", () => publisherOf(second, rule(1, first))],
  ])('passes the withdrawal, though the thief has made the next key %s', async (_, made) => {
    const store = await storeWith(publisherOf(first));
    await take(store, await published(store.rig, first, { roots: [a] }));
    await store.send(update(Date.now() * 1000 + 1e7, [add(made())]), first);
    await take(store, await published(store.rig, second, swap(first, second)));
    expect(await store.held()).not.toContainEqual(publisherOf(first));
  });

  it('passes the withdrawal of a manager that has only handed the feed on', async () => {
    const store = await storeWith(publisherOf(first), publisherOf(other));
    await take(store, await published(store.rig, first, { roots: [a] }));
    await store.send(update(1, [remove(first), add(publisherOf(timer))]), other);
    await take(store, await published(store.rig, timer, { roots: [b], number: 10n ** 6n, out: 'stolen' }));
    const own = await published(store.rig, second, {
      roots: [a],
      requests: [byApex(remove(other), add(publisherOf(second)))],
      out: 'own',
    });
    expect((await take(store, own)).verdict).toBe('taken');
  });

  it('draws the advice to void a request that is dropped', async () => {
    const rig = await provisioned({ apex });
    const mistake = byApex(add(b.der));
    await published(rig, first, { roots: [a], requests: [mistake] });
    const drop = [
      'publish',
      '--drop-request',
      rig.file(mistake),
      '--key',
      rig.file(first.pem),
      '--out',
      'feed',
    ];
    expect((await rig.ok(...drop, '--dry-run')).stderr).toContain(
      "stays valid until its signer's next request",
    );
    await rig.ok('request', 'adjust', '--key', rig.apexKey, '--out', 'void');
    expect((await rig.ok(...drop, '--request', 'void')).stderr).not.toContain('stays valid');
  });
});

describe('rule 13: a held manager', () => {
  const own = (rig) => published(rig, other, { roots: [TEAM_ROOT], number: 2n ** 53n, out: 'team' });

  it.each([
    ['the apex', apex],
    ['a publisher', first],
  ])('does not get the feed of %s that has added it', async (_, key) => {
    const store = await storeWith(publisherOf(first));
    await take(store, await published(store.rig, key, { roots: [a], seq: 1n }));
    await store.send(update(2, [add(TEAM)]), key);
    expect((await take(store, await own(store.rig))).settled.audit.reason).toContain('feed rule 13');
    expect((await take(store, await published(store.rig, key, { roots: [b] }))).verdict).toBe('taken');
  });

  it.each([undefined, 'prod', 'another'])(
    'has a feed of its own, which does not shut out the feed %s',
    async (name) => {
      const store = await storeWith(TEAM);
      await take(store, await own(store.rig));
      expect((await stateOf(store)).feed.number).toBe(2n ** 53n);
      expect((await take(store, await published(store.rig, apex, { roots: [a], name }))).verdict).toBe(
        'taken',
      );
    },
  );

  it('leaves no record behind when it is withdrawn', async () => {
    const store = await storeWith(TEAM);
    await take(store, await own(store.rig));
    const requests = [byApex(remove(other), add(publisherOf(first)))];
    expect(
      (await take(store, await published(store.rig, first, { roots: [a], name: 'wide', requests }))).verdict,
    ).toBe('taken');
  });

  it('gives back a feed that it took over under release 0.3', async () => {
    const store = await storeWith(publisherOf(first), TEAM);
    const [wide, held] = [first, other].map((key) => signerOf(key).key.fingerprint);
    const state = {
      ...(await stateOf(store)),
      feed: { name: 'prod', number: 50n, hash: '00', keys: [held], signers: [wide, held] },
    };
    const feed = readFeed(await published(store.rig, first, { roots: [a] }));
    expect(applyFeed(state, feed, { crypto: hostCrypto, now: new Date() }).verdict).toBe('taken');
  });

  it('does not make a store start on a stale feed', async () => {
    const store = await storeWith(publisherOf(first), TEAM);
    await store.raw(byApex(add(TIMER)));
    await store.send(update(1, [add(TEAM_ROOT.der)]), other);
    const feed = { ...readFeed(await published(store.rig, first, { roots: [a] })), publishedAt: new Date(0) };
    expect(await store.store.takeFeed(feed, { firstMaxAgeMs: 1e9 })).toMatchObject({
      verdict: 'refused',
      isStale: true,
    });
    expect((await store.store.takeFeed(feed, {})).verdict).toBe('taken');
  });
});

describe('rule 10: when a new version is refused', () => {
  const root = new Key();
  const old = wrapped(parseAnchor(certificate(root)));

  it.each([
    ['stays, if it was only renewed', { serial: 2, until: '2100-01-01' }, 1],
    ['goes, if it was to be narrowed', { serial: 2, pathLength: 0 }, 0],
  ])('the old root %s', async (_, fields, left) => {
    const store = await storeWith(LIMITED);
    await take(store, await published(store.rig, first, { roots: [old] }));
    const { problems } = await take(
      store,
      await published(store.rig, first, { roots: [parseAnchor(certificate(root, root, fields))] }),
    );
    expect([(await rootsOf(store)).length, problems.at(-1)]).toEqual([
      left,
      expect.stringContaining("signer's limits"),
    ]);
  });

  it('a plain update still does its removal (RFC 5934 §4.3)', async () => {
    const store = await storeWith(LIMITED);
    await store.send(update(1, [add(old.der)]), first);
    await store.send(update(2, [remove(root), add(certificate(root))]), first);
    expect(await rootsOf(store)).toEqual([]);
  });
});

describe('the desk', () => {
  it.each([
    ['has limits', LIMITED, 'stores will refuse an entry'],
    ['may only ask', manager(first, [QUERY]), 'stores will refuse this publication'],
  ])('knows that stores refuse a publisher that %s', async (_, anchor, words) => {
    const rig = await provisioned({ apex });
    const request = rig.file(byApex(add(anchor)));
    const { stderr } = await rig.ok(
      'publish',
      rig.file(a.der),
      '--request',
      request,
      '--key',
      rig.file(first.pem),
      '--out',
      'feed',
    );
    expect(stderr).toContain(words);
    expect((await rig.ok('plan', rig.file(b.der), '--against', 'feed')).stdout).toContain(words);
  });

  it('does not call a pruned root removed, and says what it assumes', async () => {
    const rig = await provisioned({ apex });
    await published(rig, first, { roots: [a, b] });
    keep(rig, 'old');
    await published(rig, first, { roots: [a] });
    await published(rig, first, { prune: true });
    expect(JSON.parse((await rig.ok('plan', 'feed', '--against', 'old', '--json')).stdout)).toMatchObject({
      removed: [],
      refusals: [expect.stringContaining('keeps a root that a new store does not get')],
      assumptions: [expect.stringContaining('assumed to have no limits')],
    });
  });

  const approving = async (rig) =>
    (await rig.ok('approve', 'feed', '--against', 'last', '--key', rig.file(timer.pem), '--yes')).stdout;

  it('shows an approver the removal of a key that the feed also adds', async () => {
    const rig = await provisioned({ apex });
    await published(rig, first, { roots: [a, b] });
    keep(rig, 'last');
    await published(rig, first, { roots: [b] });
    await published(rig, first, { roots: [a, b] });
    expect(await approving(rig)).toMatch(
      new RegExp(`remove the anchor with the key ${a.keyId.toString('hex')}[^]*UNDO ANY LIMITS`),
    );
  });

  it('shows an approver a root that a forged request seems to have added before', async () => {
    const [rig, evil] = [await provisioned({ apex }), new Key()];
    await published(rig, first, { roots: [a], requests: [signed(update(1, [add(named(evil))]), new Key())] });
    keep(rig, 'last');
    await published(rig, first, { roots: [a, parseAnchor(named(evil))] });
    expect(await approving(rig)).toContain(`trust the root ${evil.hexId}`);
  });

  it('shows an approver a root as it is sent, whatever a forged request says of the publisher', async () => {
    const rig = await provisioned({ apex });
    await published(rig, first, { roots: [a], requests: [byApex(add(publisherOf(first)))] });
    keep(rig, 'last');
    const forged = signed(update(10 ** 6, [remove(first), add(LIMITED)]), new Key('p256', { id: apex.id }));
    await published(rig, first, { roots: [a, wrapped(b)], requests: [forged] });
    expect((await approving(rig)).split(`trust the root ${b.keyId.toString('hex')}`)).toHaveLength(3);
  });

  it('knows that stores may hold the old version of a refused root', async () => {
    const [rig, root] = [await provisioned({ apex }), new Key()];
    await published(rig, first, {
      roots: [wrapped(parseAnchor(certificate(root)))],
      requests: [byApex(add(LIMITED))],
    });
    await published(rig, first, { roots: [parseAnchor(certificate(root, root, { serial: 2 }))] });
    const { stdout } = await rig.ok('plan', rig.file(wrapped(b).der), '--against', 'feed', '--json');
    expect(JSON.parse(stdout).removed).toMatchObject([{ keyId: root.hexId }]);
  });

  it('finds a host that still accepts a withdrawn key', async () => {
    const rig = await provisioned({ apex });
    mkdirSync(`${rig.dir}/receipts`);
    const status = () =>
      rig.cli(['status', '--receipts', 'receipts', '--store-cert', rig.storeCert, '--against', 'feed']);
    await published(rig, first, { roots: [a], requests: [byApex(add(publisherOf(first)), add(TIMER))] });
    await rig.ok('process', 'feed', '--out', 'receipts/host');
    expect(await status()).toMatchObject({ code: 0 });
    await published(rig, first, { requests: [byApex(remove(timer))] });
    expect(await status()).toMatchObject({
      code: 1,
      stdout: expect.stringContaining(`still accepts ${timer.hexId}`),
    });
    await rig.ok('process', 'feed', '--out', 'receipts/host');
    await published(rig, first);
    expect(await status()).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("and not the feed's publication"),
    });
  });
});
