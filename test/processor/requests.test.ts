// Sequence numbers, targets and communities.
import { describe, expect, it } from 'vitest';
import { NULL, octets, oid, sequence, tlv, utf8 } from '../../src/core/der/write.js';
import { OK, ok, openStore } from '../support/fixtures.js';
import { BLUE, GOLD, Key, named, RED } from '../support/pki.js';
import {
  add,
  adjust,
  changeInfo,
  communityUpdate,
  QUERY,
  query,
  remove,
  UPDATE,
  update,
} from '../support/tamp.js';

describe('sequence numbers', () => {
  it('only rise, across restarts, up to 63 bits', async () => {
    const store = await openStore();
    const steps = [
      [query(0), 'answered'],
      [query(0), 'seqNumFailure'],
      [query(9), 'answered'],
      [update(9, [remove(new Key())]), 'seqNumFailure'],
      [adjust(9), OK],
      [adjust(20), OK],
      [adjust(19), 'seqNumFailure'],
      [query(20), 'seqNumFailure'],
      [query(2n ** 53n), 'answered'],
      [query(2n ** 53n + 1n), 'answered'],
      [query(2n ** 63n - 1n), 'answered'],
      [query(2n ** 63n - 1n), 'seqNumFailure'],
    ];
    for (const [message, outcome] of steps) {
      expect(await store.outcome(message)).toEqual(outcome);
      await store.reopen();
    }
  });

  it('are used up by a confirm, even of nothing but failures, and never by an error', async () => {
    const store = await openStore();
    expect(await store.outcome(query(50, { target: tlv(0xa2) }))).toBe('incorrectTarget');
    expect(await store.outcome(update(7, [changeInfo(new Key())]))).toEqual(['trustAnchorNotFound']);
    expect(await store.outcome(query(7))).toBe('seqNumFailure');
  });

  it('are kept for each signer, and can be preset but never lowered', async () => {
    const [fresh, preset, zero] = [new Key(), new Key(), new Key()];
    const anchors = [fresh, preset, zero].map((key) => add(named(key, {}, QUERY)));
    const store = await openStore();
    await store.send(
      update(500, anchors, {
        presets: [
          [preset, 70],
          [zero, 0],
          [store.apex, 2n ** 62n],
        ],
      }),
    );
    await store.send(
      update(501, [anchors[1]], {
        presets: [
          [preset, 60],
          [fresh, 99],
        ],
      }),
    );
    await store.reopen();
    expect(await store.outcome(query(0), zero)).toBe('seqNumFailure');
    expect(await store.outcome(query(70), preset)).toBe('seqNumFailure');
    expect((await store.send(query(0), fresh)).seqNums).toEqual([
      { keyId: store.apex.id, seqNum: 501n },
      { keyId: fresh.id, seqNum: 0n },
      { keyId: preset.id, seqNum: 70n },
      { keyId: zero.id, seqNum: 0n },
    ]);
  });

  it('survive a signer that removes and adds itself, and are freed with the anchor', async () => {
    const key = new Key();
    const anchor = named(key, {}, UPDATE);
    const store = await openStore({ anchors: [anchor] });
    const trick = update(5, [remove(key), add(anchor)]);
    expect(await store.outcome(trick, key)).toEqual(ok(2));
    expect(await store.outcome(trick, key)).toBe('seqNumFailure');
    await store.send(update(1, [remove(key)]));
    await store.send(update(2, [add(anchor)]));
    await store.reopen();
    expect(await store.outcome(trick, key)).toEqual(ok(2));
  });
});

it('acts only when it is targeted', async () => {
  const hex = (text) => octets(Buffer.from(text, 'hex'));
  const block = (low, high) => sequence(hex(low), hex(high));
  const module = (type, ...entries) => sequence(oid(type), sequence(...entries));
  const hardware = (...entries) => tlv(0xa1, module(GOLD, ...entries));
  const store = await openStore({
    name: { uri: 'urn:example:one', hardware: { type: GOLD, serial: Buffer.of(0x80, 0xff) } },
    communities: [RED],
  });
  const targets = {
    answered: [
      hardware(NULL),
      hardware(hex('01'), hex('80ff')),
      hardware(block('7f00', '8100')),
      hardware(block('80ff', '80ff')),
      tlv(0xa2, oid(BLUE), oid(RED)),
      utf8('urn:example:one', 0x84),
    ],
    incorrectTarget: [
      tlv(0xa1, module(RED, NULL)),
      hardware(hex('0080ff')),
      hardware(block('000000', 'ffffff')),
      hardware(block('8100', 'ffff')),
      tlv(0xa2, oid(BLUE)),
      tlv(0xa2),
      utf8('URN:example:one', 0x84),
    ],
    decodeFailure: [
      hardware(block('00', 'ffff')),
      hardware(),
      tlv(0xa1),
      tlv(0xa1, module(GOLD, NULL), module(GOLD, NULL)),
      tlv(0x83, NULL),
      tlv(0x86),
    ],
    unsupportedTargetIdentifier: [tlv(0xa5, oid(RED), tlv(0xa0, NULL))],
  };
  for (const [outcome, list] of Object.entries(targets)) {
    for (const target of list)
      expect(
        await store.outcome(query(store.rig.next(), { target })),
        `target ${target.toString('hex')}`,
      ).toBe(outcome);
  }
});

it('leaves and joins communities, removals first, all or nothing', async () => {
  const UUID = '2.25.329800735698586629295641978511506172918';
  const store = await openStore({ communities: [RED] });
  const after = (lists) => store.send(communityUpdate(store.rig.next(), lists));
  expect((await after({ add: [BLUE, UUID, RED] })).communities).toEqual([RED, BLUE, UUID]);
  expect((await after({ remove: [RED, BLUE, GOLD], add: [BLUE] })).communities).toEqual([UUID, BLUE]);
  await store.reopen();
  const many = Array.from({ length: 1001 }, (_, arc) => `${RED}.${arc}`);
  expect(await after({ remove: [], add: many })).toMatchObject({
    outcome: ['insufficientMemory'],
    communities: [UUID, BLUE],
  });
  for (const lists of [{}, { add: [] }]) expect((await after(lists)).outcome).toBe('decodeFailure');
  expect((await after({ remove: [] })).communities).toEqual([]);
});
