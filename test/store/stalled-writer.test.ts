// A host stalls just before one write. Another does all its work, and only then does that write land.
import { afterEach, describe, expect, it, vi } from 'vitest';
import { hostCrypto } from '../../src/core/processor/host-crypto.js';
import { decide } from '../../src/core/processor/process.js';
import { loadStore } from '../../src/host/store/kinds.js';
import { ObjectStorage } from '../../src/host/store/objects/storage.js';
import { withToken } from '../../src/io/token/access.js';
import { attributeIn, binding, ckr, disguise, endFaults } from '../support/faults.js';
import { keepTokensInMemory, provisioned } from '../support/fixtures.js';
import { info, Key } from '../support/pki.js';
import { add, query, remove, signed, update } from '../support/tamp.js';

keepTokensInMemory();
afterEach(endFaults);

const [old, ours, theirs] = [new Key(), new Key(), new Key()];

/** A whole visit of one host. Gives the requests that it confirmed. */
function visit(token, rig, messages, alone = false) {
  const confirmed = [];
  try {
    const storage = new ObjectStorage(token, { warn() {}, spares: {}, alone });
    storage.recover();
    while (storage.hasGarbage) storage.sweep();
    for (const message of messages) {
      storage.takeTurn();
      const { state, signer, reply } = decide(
        storage.stored.state,
        { bytes: signed(message, rig.apex) },
        hostCrypto,
        new Date(),
      );
      storage.checkCurrent();
      if (reply.type === 'error') continue;
      storage.commit(state, signer.key.fingerprint);
      confirmed.push(message);
      while (storage.hasGarbage) storage.sweep();
    }
    storage.close();
  } catch (error) {
    if (!error.code?.startsWith('ERR_TOKEN_')) throw error;
  }
  return confirmed;
}

/** `room` is how many more objects the token takes. */
function beforeWrite(number, meanwhile, room = Infinity) {
  let writes = 0;
  for (const method of ['C_CreateObject', 'C_SetAttributeValue', 'C_DestroyObject']) {
    const real = binding[method];
    vi.spyOn(binding, method).mockImplementation(function (this: unknown, ...args) {
      if (++writes === number) meanwhile();
      const change = { C_CreateObject: -1, C_DestroyObject: 1 }[method] ?? 0;
      if (room + change < 0 && attributeIn(args[1], 'TOKEN')) throw ckr('DEVICE_MEMORY');
      const result = real.apply(this, args);
      room += change;
      return result;
    });
  }
}

const OTHER_NUMBERS = [10, 11];
const QUERIES = { stalled: [query(5)], other: [query(OTHER_NUMBERS[0])] };
const UPDATES = {
  stalled: [update(5, [remove(old), add(info(ours))])],
  other: [...QUERIES.other, update(OTHER_NUMBERS[1], [add(info(theirs)), add(info(old))])],
};

describe.each([
  ['a query, on a token with room', QUERIES, Infinity],
  ['a query, on a full token', QUERIES, 0],
  ['a query, on a token with room for one object', QUERIES, 1],
  ['an update, on a token with room', UPDATES, Infinity],
  ['an update that only a query overtakes', { ...UPDATES, other: QUERIES.other }, Infinity],
  ['an update, on a nearly full token', UPDATES, 4],
])('%s', (_, { stalled, other }, room) => {
  it('leaves a store that opens, with all that the other host confirmed', async () => {
    for (let write = 1; ; write++) {
      let reached = false;
      disguise();
      const rig = await provisioned({ anchors: [info(old)] });
      await withToken(rig.config, (token) => {
        let confirmed = [];
        const meanwhile = () => {
          reached = true;
          confirmed = visit(token, rig, other);
        };
        beforeWrite(write, meanwhile, room);
        visit(token, rig, stalled);
        const { anchors, counters } = loadStore(token, {}).state;
        const [{ last = 0n }] = counters.values();
        const lastConfirmed = OTHER_NUMBERS[confirmed.length - 1] ?? 0;
        expect(last, `write ${write}`).toBeGreaterThanOrEqual(lastConfirmed);
        const held = anchors.map(({ der }) => der);
        expect(held, `write ${write}`).toEqual(
          expect.arrayContaining(confirmed.length === 2 ? [info(theirs), info(old)] : []),
        );
        // With room, a stalled host holds nobody up.
        expect(confirmed.length).toBeGreaterThanOrEqual(room === Infinity && reached ? other.length : 0);
      });
      endFaults();
      if (!reached) break;
    }
  });
});

it("a full token's leftovers are cleared only once the operator says that their writer is dead", async () => {
  disguise();
  const rig = await provisioned();
  await withToken(rig.config, (token) => {
    const die = () => {
      throw ckr('DEVICE_REMOVED');
    };
    const five = Array.from({ length: 5 }, () => add(info(new Key())));
    // The mark, the claim twice and five anchors, which fill the token. The ninth write is the manifest.
    beforeWrite(9, die, 6);
    expect(visit(token, rig, [update(1, five)])).toEqual([]);
    expect(visit(token, rig, [query(2)])).toEqual([]);
    visit(token, rig, [], true);
    expect(visit(token, rig, [query(3)])).toEqual([query(3)]);
  });
});
