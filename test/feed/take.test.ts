// What a store makes of feeds, whoever hands them over.
import * as fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { encodeFeed, isFeed, readFeed } from '../../src/core/message/feed.js';
import { ALL_MODULES } from '../../src/core/message/target.js';
import { nextContents, NOTHING, signFeed } from '../../src/desk/publish/contents.js';
import { hostSigningKey } from '../../src/core/x509/signature.js';
import { openStore } from '../support/fixtures.js';
import { manager, record, rule } from '../support/own.js';
import { certificate, contingency, info, Key, named } from '../support/pki.js';
import {
  add,
  apexUpdate,
  communityUpdate,
  remove,
  reveal,
  signed,
  stream,
  UPDATE,
  update,
} from '../support/tamp.js';

const [publisher, root] = [new Key(), new Key()];
const [PUBLISHER, ROOT] = [manager(publisher, [UPDATE]), certificate(root)];
const quiet = () => {};

const sign = (contents, number, { carried = [], key = publisher } = {}) =>
  signFeed(
    contents,
    carried,
    { target: ALL_MODULES, seqNum: BigInt(number) },
    hostSigningKey(key.privateKey),
    new Date(),
  );
const holding = (...roots) => ({ ...NOTHING, anchors: roots.map((der) => parseAnchor(der)) });
const take = ({ store }, feed) => store.takeFeed(readFeed(feed), {});
const stateOf = async ({ store }) => (await store.read()).state;

it('ends equal to the newest publication that it saw, for any history, subset and order', async () => {
  const keys = Array.from({ length: 4 }, () => new Key());
  const versions = keys.map((key) =>
    [certificate(key), certificate(key, key, { serial: 2 }), named(key, { pathLength: 0 })].map((der) =>
      parseAnchor(der),
    ),
  );
  const some = fc.subarray(
    versions.map(([anchor]) => anchor),
    { maxLength: 1 },
  );
  const roots = fc
    .tuple(...versions.map((choices) => fc.constantFrom(undefined, ...choices)))
    .map((chosen) => chosen.filter(Boolean));
  const history = fc.array(
    fc.record({ roots: roots.filter(({ length }) => length > 0), distrust: some, undoDistrust: some }),
    { minLength: 1, maxLength: 6 },
  );
  const store = await openStore();
  await fc.assert(
    fc.asyncProperty(history, fc.array(fc.nat(), { minLength: 1, maxLength: 5 }), async (changes, picks) => {
      await store.send(apexUpdate(store.rig.next(), store.rig.apexAnchor, { clear: true }));
      await store.send(update(store.rig.next(), [add(PUBLISHER)]));
      let contents = NOTHING;
      const published = changes.map((change, index) => {
        contents = nextContents(contents, { ...change, barred: [] }, new Date(2026, 0, index + 1), quiet);
        return { anchors: contents.anchors, feed: sign(contents, index + 1) };
      });
      const seen = picks.map((pick) => pick % published.length);
      for (const index of seen) expect((await take(store, published[index].feed)).problems).toEqual([]);
      const hashes = (anchors) => anchors.map(({ hash }) => hash).toSorted();
      expect(hashes((await stateOf(store)).anchors.slice(2))).toEqual(
        hashes(published[Math.max(...seen)].anchors),
      );
    }),
    { seed: 4073, numRuns: 40 },
  );
});

it('only moves a counter for a heartbeat, even one that removes and adds a changed root', async () => {
  const store = await openStore({ anchors: [PUBLISHER] });
  const contents = nextContents(
    holding(certificate(root, root, { serial: 2 })),
    {
      roots: holding(ROOT).anchors,
      distrust: holding(named(new Key())).anchors,
      undoDistrust: [],
      barred: [],
    },
    new Date(),
    quiet,
  );
  await take(store, sign(contents, 1));
  await store.send(update(1, [add(certificate(new Key()))]));
  const { anchors } = await stateOf(store);
  expect(await take(store, sign(contents, 2))).toMatchObject({ verdict: 'taken', problems: [] });
  expect((await stateOf(store)).anchors).toBe(anchors);
});

it('reports a root that the store has distrusted, but not once the feed has dropped it', async () => {
  const store = await openStore({ anchors: [PUBLISHER, record(root)] });
  expect((await take(store, sign(holding(ROOT), 1))).problems).toEqual([
    expect.stringContaining('this key is distrusted'),
  ]);
  expect((await take(store, sign({ ...NOTHING, removed: [parseAnchor(ROOT).key] }, 2))).problems).toEqual([]);
});

describe('carried requests', () => {
  it('take a new store through a delegation, a rotation and a recovery, and are skipped the next time', async () => {
    const [apex, second, third, spare] = [new Key(), new Key(), new Key(), new Key()];
    const [store, kit] = [await openStore({ apex }), contingency(spare)];
    const carried = [
      signed(update(1, [add(PUBLISHER)]), apex),
      signed(apexUpdate(2, info(second, { exts: [kit.extension] })), apex),
      signed(apexUpdate(0, info(third)), spare, { unsigned: [reveal(kit.secret)] }),
    ];
    for (const number of [1, 2])
      expect(await take(store, sign(holding(ROOT), number, { carried }))).toMatchObject({
        verdict: 'taken',
        problems: [],
      });
    expect((await stateOf(store)).anchors.map(({ der }) => der)).toEqual([info(third), PUBLISHER, ROOT]);
  });

  it('cannot be dropped, added or moved by a mirror', () => {
    const [first, second] = [1, 2].map((number) =>
      signed(communityUpdate(number, { add: ['2.25.1'] }), root),
    );
    const { last } = readFeed(sign(holding(ROOT), 1, { carried: [first, second] }));
    for (const carried of [[], [second], [second, first], [first, second, second]])
      expect(() => readFeed(encodeFeed(carried, last))).toThrow('not those that its last update names');
  });

  it('change nothing under a last update that the store would refuse', async () => {
    const store = await openStore({ anchors: [PUBLISHER] });
    const [before, carried] = [
      await stateOf(store),
      [signed(communityUpdate(2, { add: ['2.25.1'] }), store.apex)],
    ];
    expect((await take(store, sign(holding(ROOT), 1, { carried, key: new Key() }))).verdict).toBe('refused');
    expect(await stateOf(store)).toBe(before);
  });

  it('count even if somebody has posted the last update on its own first', async () => {
    const store = await openStore({ anchors: [PUBLISHER] });
    const feed = sign(holding(ROOT), 1, {
      carried: [signed(communityUpdate(1, { add: ['2.25.1'] }), store.apex)],
    });
    await store.raw(readFeed(feed).last);
    expect((await take(store, feed)).verdict).toBe('current');
    expect((await stateOf(store)).communities).toEqual(['2.25.1']);
  });

  it('can withdraw the publisher, whose update then does not count', async () => {
    const store = await openStore({ anchors: [PUBLISHER] });
    const carried = [signed(update(1, [remove(publisher)]), store.apex)];
    expect((await take(store, sign(holding(ROOT), 1, { carried }))).verdict).toBe('refused');
    expect(await store.held()).toEqual([]);
  });

  it('are skipped in silence once their signer has gained approvers', async () => {
    const store = await openStore({ anchors: [PUBLISHER] });
    const carried = [signed(apexUpdate(1, info(store.apex, { exts: [rule(1, root)] })), store.apex)];
    for (const number of [1, 2])
      expect(await take(store, sign(holding(ROOT), number, { carried }))).toMatchObject({
        verdict: 'taken',
        problems: [],
      });
  });

  it('are named if the store refuses one that it is not past', async () => {
    const store = await openStore({ anchors: [PUBLISHER] });
    const carried = [signed(apexUpdate(1, info(root)), publisher)];
    expect((await take(store, sign(holding(ROOT), 2, { carried }))).problems).toEqual([
      expect.stringContaining('request 1 of the feed is refused with notAuthorized'),
    ]);
  });
});

it('never takes an InstallRoot stream for a feed, even in a collection', () => {
  expect(isFeed(stream([['Root', [add(ROOT)]]], publisher, []))).toBe(false);
  expect(() => readFeed(encodeFeed([], signed(update(1, [add(ROOT)]), publisher)))).toThrow(
    'not the update of a publication',
  );
});

it('reports a carried recovery from the wrong kit, and not one that it is past', async () => {
  const [apex, spare, next] = [new Key(), new Key(), new Key()];
  const wrapped = contingency(spare);
  const store = await openStore({
    apex,
    apexAnchor: info(apex, { exts: [wrapped.extension] }),
    anchors: [PUBLISHER],
  });
  const problemsWith = async (secret, number) => {
    const carried = [signed(apexUpdate(0, info(next)), spare, { unsigned: [reveal(secret)] })];
    return (await take(store, sign(holding(ROOT), number, { carried }))).problems;
  };
  expect(await problemsWith(Buffer.alloc(32), 1)).toEqual([expect.stringContaining('is a recovery, but')]);
  expect(await problemsWith(wrapped.secret, 2)).toEqual([]);
  expect(await problemsWith(wrapped.secret, 3)).toEqual([]);
});
