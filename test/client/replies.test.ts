// Which replies a manager believes.
import { describe, expect, it } from 'vitest';
import { caveatsOn } from '../../src/desk/client/advice.js';
import { verifyReply } from '../../src/desk/client/replies.js';
import { readRequest } from '../../src/desk/client/requests.js';
import { readEnvelope } from '../../src/core/message/envelope.js';
import { parseCertificate } from '../../src/core/x509/certificate.js';
import { openStore } from '../support/fixtures.js';
import { manager, record, rule } from '../support/own.js';
import { ANY_CONTENT, certificate, contingency, info, Key } from '../support/pki.js';
import {
  add,
  adjust,
  apexUpdate,
  communityUpdate,
  query,
  remove,
  reveal,
  signed,
  UPDATE,
  update,
} from '../support/tamp.js';

const [desk, root, plainStore] = [new Key(), new Key(), new Key()];
const ROOT = certificate(root);
const outgoing = (message) => ({ message, request: readRequest(message) });
const replyTo = async ({ store }, bytes) => (await store.process({ bytes })).message;
const withDesk = () => openStore({ anchors: [manager(desk, [ANY_CONTENT]), ROOT] });

/** The same reply from a store that signs no attributes of ours, as release 0.1 and other makes do. */
function fromPlainStore(reply, request) {
  const { contentType, payload } = readEnvelope(reply);
  return verifyReply(
    signed({ type: contentType, body: payload }, plainStore),
    [parseCertificate(certificate(plainStore))],
    outgoing(request),
  );
}

const SWAPS = [
  ['a removal', update(5, [remove(root)]), update(5, [remove(new Key())])],
  ['a withdrawal', update(5, [remove(desk)]), update(5, [remove(new Key())])],
  ['an addition', update(5, [add(certificate(new Key()))]), update(5, [remove(new Key())])],
  ['the addition of what is there', update(5, [add(ROOT)]), update(5, [add(ROOT)])],
  ['a query', query(5), query(5)],
  ['a community update', communityUpdate(5, { add: ['2.25.1'] }), communityUpdate(5, { add: ['2.25.2'] })],
];

it.each(SWAPS)(
  "does not take a manager's own request, under the same number, for %s by the apex",
  async (_what, real, swapped) => {
    const store = await withDesk();
    const request = signed(real, store.apex);
    const wrong = await replyTo(store, signed(swapped, desk));
    expect(() => verifyReply(wrong, [store.rig.certificate], outgoing(request))).toThrow(
      'it answers another request',
    );
    expect(() => fromPlainStore(wrong, request)).toThrow('it answers another request');
    const right = await replyTo(store, request);
    expect(verifyReply(right, [store.rig.certificate], outgoing(request)).matchedBy).toBe('hash');
    expect(fromPlainStore(right, request).matchedBy).toBe('contents');
  },
);

it("does not take last year's recovery confirm for this year's", async () => {
  const [apex, spare, nextSpare] = [new Key(), new Key(), new Key()];
  const [kit, nextKit] = [contingency(spare), contingency(nextSpare)];
  const store = await openStore({ apex, apexAnchor: info(apex, { exts: [kit.extension] }) });
  const old = await replyTo(
    store,
    signed(apexUpdate(0, info(new Key(), { exts: [nextKit.extension] })), spare, {
      unsigned: [reveal(kit.secret)],
    }),
  );
  const request = signed(apexUpdate(0, info(new Key())), nextSpare, { unsigned: [reveal(nextKit.secret)] });
  expect(() => verifyReply(old, [store.rig.certificate], outgoing(request))).toThrow(
    'it answers another request',
  );
  expect(() => fromPlainStore(old, request)).toThrow('another apex');
});

it.each([
  ['a terse confirm', update(5, [remove(root)], { terse: true })],
  ['the confirm of an adjust', adjust(5)],
])('says that nothing can be checked in %s without the hash', async (_what, message) => {
  const store = await withDesk();
  const request = signed(message, store.apex);
  expect(caveatsOn(fromPlainStore(await replyTo(store, request), request), readRequest(request))).toEqual([
    expect.stringContaining('only its number ties this reply to the request'),
  ]);
});

it.each([
  ['an approval rule', manager(new Key(), [UPDATE], rule(1, desk))],
  ['a distrust record', record(new Key())],
])('reports no success for %s from a store that does not show that it enforces it', async (what, anchor) => {
  const store = await openStore();
  const request = signed(update(5, [add(anchor)]), store.apex);
  const reply = await replyTo(store, request);
  expect(verifyReply(reply, [store.rig.certificate], outgoing(request)).reply.statuses).toEqual(['success']);
  expect(() => fromPlainStore(reply, request)).toThrow(
    `has taken ${what}, but does not show that it enforces it`,
  );
});

describe('a success', () => {
  const caveats = async (store, message) => {
    const request = signed(message, store.apex);
    return caveatsOn(
      verifyReply(await replyTo(store, request), [store.rig.certificate], outgoing(request)),
      readRequest(request),
    );
  };

  it('names the keys that were never held', async () => {
    const never = new Key();
    expect(await caveats(await withDesk(), update(1, [remove(root), remove(never)]))).toEqual([
      `the store did not hold ${never.hexId}, so there was nothing to remove`,
    ]);
  });

  it('says when a preset had no effect', async () => {
    const store = await withDesk();
    await store.send(query(900), desk);
    const preset = (number, value) =>
      update(number, [add(manager(desk, [ANY_CONTENT]))], { presets: [[desk, value]] });
    expect(await caveats(store, preset(1, 7))).toEqual([expect.stringContaining('its counter stays at 900')]);
    expect(await caveats(store, preset(2, 901))).toEqual([]);
  });
});

it.each([
  ['an update whose effect stands', update(5, [remove(root)]), true],
  ['an update that was never applied', update(5, [remove(desk)]), false],
  ['a community update whose effect stands', communityUpdate(5, { remove: ['2.25.1'] }), true],
  ['a community update that was never applied', communityUpdate(5, { add: ['2.25.1'] }), false],
  ['an apex update that was never applied', apexUpdate(5, info(new Key())), false],
  ['a query', query(5), false],
])('tells whether %s is in effect, when it refuses the number', async (_what, message, inEffect) => {
  const store = await withDesk();
  await store.send(update(5, [remove(root)]));
  const { outcome, remarks } = await store.send(message);
  expect(outcome).toBe('seqNumFailure');
  expect(remarks.inEffect ?? false).toEqual(inEffect);
});

it("does not take a plain store's terse confirm for a verbose request", async () => {
  const store = await withDesk();
  const wrong = await replyTo(store, signed(update(5, [remove(new Key())], { terse: true }), desk));
  expect(() => fromPlainStore(wrong, signed(update(5, [remove(root)]), store.apex))).toThrow('it is terse');
});
