import * as fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { OwnExt } from '../../src/core/common/own-oids.js';
import { integer, sequence } from '../../src/core/der/write.js';
import { OK, openStore } from '../support/fixtures.js';
import { approved, manager, rule } from '../support/own.js';
import {
  ANY_CONTENT,
  certificate,
  contingency,
  controls,
  ext,
  extension,
  info,
  Key,
  leaf,
  named,
} from '../support/pki.js';
import {
  add,
  adjust,
  apexUpdate,
  changeInfo,
  communityUpdate,
  QUERY,
  query,
  remove,
  reveal,
  UPDATE,
  update,
} from '../support/tamp.js';

const [ann, ben, cas, stranger] = [new Key(), new Key(), new Key(), new Key()];
const TWO_OF_THREE = rule(2, ann, ben, cas);
const MAY_SIGN = { exts: [ext.maySign(ANY_CONTENT)] };

async function storeWithRule({ anchors = [], exts = [] } = {}) {
  const apex = new Key();
  return openStore({
    apex,
    anchors,
    apexAnchor: info(apex, { path: controls(apex.name), exts: [TWO_OF_THREE, ...exts] }),
  });
}

const outcome = async (store, message, key, approvers, parts = {}) =>
  (await store.raw(approved(message, key, approvers, parts))).outcome;

it('counts a request only with enough distinct, listed approvers, and uses up no number until then', async () => {
  const store = await storeWithRule();
  const tries = {
    nobody: [],
    one: [ann],
    'one, twice': [ann, ann],
    'one and a stranger': [ann, stranger],
    'one and the signer': [ann, store.apex],
  };
  for (const [who, approvers] of Object.entries(tries))
    expect(await outcome(store, query(7), store.apex, approvers), `for ${who}`).toBe('notAuthorized');
  expect(await outcome(store, query(7), store.apex, [cas, stranger, ann])).toBe('answered');
  expect(await outcome(store, query(7), store.apex, [ann, ben])).toBe('seqNumFailure');
});

it('says who has approved and who is missing, but only to the signer', async () => {
  const store = await storeWithRule();
  const { remarks } = await store.raw(approved(query(1), store.apex, [ben]));
  expect(remarks.tally).toEqual({ needed: 2, approved: [ben.id], missing: [ann.id, cas.id] });
  const forged = await store.send(query(1), new Key('p256', { id: store.apex.id }));
  expect(forged.outcome).toBe('signatureFailure');
  expect(forged.remarks.tally).toBeUndefined();
});

it.each([
  ['another payload', { message: query(2) }],
  ['another type', { message: { ...query(1), type: UPDATE } }],
  ['another signer', { key: stranger }],
])('does not count approvals of %s', async (_what, claimed) => {
  const store = await storeWithRule();
  expect(await outcome(store, query(1), store.apex, [ann, ben], { claimed })).toBe('notAuthorized');
});

it('refuses more than 16 approvals', async () => {
  const store = await storeWithRule();
  expect(await outcome(store, query(1), store.apex, [ann, ...Array(16).fill(ben)])).toBe('badUnsignedAttrs');
});

it('lets the kit recover the apex alone', async () => {
  const [spare, next] = [new Key(), new Key()];
  const kit = contingency(spare);
  const store = await storeWithRule({ exts: [kit.extension] });
  expect(await store.outcome(apexUpdate(0, info(next)), spare, { unsigned: [reveal(kit.secret)] })).toEqual(
    OK,
  );
});

describe('a certified signer', () => {
  it("is bound by its anchor's rule, and is not its own approver", async () => {
    const store = await storeWithRule();
    const certs = [leaf(store.apex, MAY_SIGN, ann)];
    expect(await outcome(store, query(1), ann, [], { certs })).toBe('notAuthorized');
    expect(await outcome(store, query(1), ann, [ann, ben], { certs })).toBe('notAuthorized');
    expect(await outcome(store, query(1), ann, [ben, cas], { certs })).toBe('answered');
  });

  it('takes the rule of its key along when another anchor certifies that key', async () => {
    const [bound, free, below] = [new Key(), new Key(), new Key()];
    const store = await openStore({
      anchors: [manager(bound, [ANY_CONTENT], TWO_OF_THREE), manager(free, [ANY_CONTENT])],
    });
    expect(await outcome(store, query(1), bound, [], { certs: [leaf(free, MAY_SIGN, bound)] })).toBe(
      'notAuthorized',
    );
    const certs = [certificate(bound, free, MAY_SIGN), leaf(bound, MAY_SIGN, below)];
    expect(await outcome(store, query(1), below, [], { certs })).toBe('notAuthorized');
  });
});

describe("another manager's anchor with a rule", () => {
  const [bound, free] = [new Key(), new Key()];
  const anchor = manager(bound, [QUERY, UPDATE], TWO_OF_THREE);

  it.each([
    ['removed', [remove(bound)], {}],
    [
      'changed to have no rule',
      [changeInfo(bound, { path: controls(bound.name), exts: [ext.maySign(QUERY, UPDATE)] })],
      {},
    ],
    ['locked out by a preset', [add(anchor)], { presets: [[bound, 2n ** 62n]] }],
  ])('is %s only with the approvals of that rule', async (_what, entries, options) => {
    const store = await openStore({ anchors: [anchor, manager(free, [ANY_CONTENT])] });
    expect(await outcome(store, update(1, entries, options), free, [ann])).toEqual(['notAuthorized']);
    expect(await outcome(store, query(1), bound, [ann, ben])).toBe('answered');
    expect(await outcome(store, update(2, entries, options), free, [ann, ben])).toEqual(OK);
  });

  it('can be withdrawn by the apex, as its approvers may be lost', async () => {
    const store = await openStore({ anchors: [anchor] });
    expect(await store.outcome(update(1, [remove(bound)]))).toEqual(OK);
  });
});

it('refuses a rule that could not be met, or would not bind', async () => {
  const [store, key] = [await openStore(), new Key()];
  const lax = extension(OwnExt.approvalRule, sequence(integer(1), sequence(ann.spki)));
  const anchors = {
    'needs none': [manager(key, [UPDATE], rule(0, ann)), 'improperTAAddition'],
    'needs more than it lists': [manager(key, [UPDATE], rule(3, ann, ben)), 'improperTAAddition'],
    'lists one twice': [manager(key, [UPDATE], rule(2, ann, ann)), 'improperTAAddition'],
    'lists its own key': [manager(key, [UPDATE], rule(1, key)), 'improperTAAddition'],
    'is not critical': [manager(key, [UPDATE], lax), 'improperTAAddition'],
    'is on an identity anchor': [info(key, { exts: [TWO_OF_THREE] }), 'improperTAAddition'],
    'lists a key that cannot be verified': [
      manager(key, [UPDATE], rule(1, new Key('secp256k1'))),
      'unsupportedTAAlgorithm',
    ],
  };
  for (const [what, [anchor, status]] of Object.entries(anchors))
    expect(await store.outcome(update(store.rig.next(), [add(anchor)])), `for ${what}`).toEqual([status]);
});

it('is changed by no sequence of messages with too few approvers, from the anchor or from what it certifies', async () => {
  const [bound, middle, below, root] = [new Key(), new Key(), new Key(), new Key()];
  const store = await storeWithRule({
    anchors: [manager(bound, [ANY_CONTENT], TWO_OF_THREE), certificate(root)],
  });
  const signers = [store.apex, bound].flatMap((anchor) => [
    { key: anchor, certs: [] },
    { key: anchor, certs: [leaf(anchor, MAY_SIGN, anchor)] },
    { key: ann, certs: [leaf(anchor, MAY_SIGN, ann)] },
    { key: below, certs: [leaf(anchor, MAY_SIGN, below)] },
    { key: below, certs: [certificate(middle, anchor, MAY_SIGN), leaf(middle, MAY_SIGN, below)] },
  ]);
  const messages = [
    query,
    adjust,
    (number) => update(number, [add(named(below, {}, ANY_CONTENT))]),
    (number) => update(number, [remove(root), remove(bound)]),
    (number) => update(number, [changeInfo(bound, { exts: [ext.maySign(ANY_CONTENT)] })]),
    (number) => apexUpdate(number, info(below)),
    (number) => communityUpdate(number, { add: ['2.25.1'] }),
  ];
  // The thief has the signers' keys, one approver's, and any others.
  const approvers = fc.array(fc.constantFrom(ann, stranger, store.apex, bound, below), { maxLength: 5 });
  const step = fc.tuple(
    fc.constantFrom(...signers),
    fc.constantFrom(...messages),
    approvers,
    fc.bigInt(0n, 2n ** 63n - 1n),
  );
  const { state } = await store.store.read();
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 1, maxLength: 6 }), async (steps) => {
      for (const [{ key, certs }, message, by, number] of steps)
        await outcome(store, message(number), key, by, { certs });
      expect((await store.store.read()).state).toBe(state);
    }),
    { seed: 5934, numRuns: 60 },
  );
  for (const [index, { key, certs }] of signers.entries())
    expect(await outcome(store, query(index + 1), key, [ben, cas], { certs })).toBe('answered');
});
