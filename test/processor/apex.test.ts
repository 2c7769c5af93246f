import { describe, expect, it } from 'vitest';
import { octets, oid, sequence } from '../../src/core/der/write.js';
import { OK, openStore } from '../support/fixtures.js';
import { ANY_CONTENT, certificate, contingency, extension, info, Key, named, RED } from '../support/pki.js';
import { apexUpdate, query, reveal } from '../support/tamp.js';

const wrappedKey = (...fields) => extension('1.3.6.1.5.5.7.1.20', sequence(...fields));

it.each([false, true])('replaces the apex, clearing the rest: %s', async (clear) => {
  const [root, next] = [certificate(new Key()), new Key('rsa')];
  const anchor = certificate(next);
  const store = await openStore({ anchors: [root], communities: [RED] });
  expect(await store.send(apexUpdate(900, anchor, { clear, preset: 40 }))).toMatchObject({
    outcome: OK,
    anchors: clear ? [anchor] : [anchor, root],
    communities: clear ? [] : [RED],
    seqNums: [{ keyId: next.id, seqNum: 40n }],
  });
  expect(await store.outcome(query(40), next)).toBe('seqNumFailure');
  await store.reopen();
  expect(await store.outcome(query(901))).toBe('noTrustAnchor');
  expect(await store.outcome(query(41), next)).toBe('answered');
});

it('keeps the counter of a key that stays, or becomes, the apex', async () => {
  const manager = new Key();
  const store = await openStore({ anchors: [named(manager, {}, ANY_CONTENT)] });
  const same = apexUpdate(9, info(store.apex, { title: 'Renamed' }), { preset: 1 });
  expect(await store.outcome(same)).toEqual(OK);
  expect(await store.outcome(same)).toBe('seqNumFailure');
  await store.send(query(30), manager);
  expect(await store.outcome(apexUpdate(10, info(manager), { clear: true }))).toEqual(OK);
  expect(await store.outcome(query(30), manager)).toBe('seqNumFailure');
});

it('refuses an apex that could not be used, and then clears nothing', async () => {
  const [key, held] = [new Key(), new Key()];
  const offCurve = { id: key.id, spki: Buffer.concat([key.spki.subarray(0, -8), Buffer.alloc(8)]) };
  const store = await openStore({ anchors: [info(held)], communities: [RED] });
  const cases = [
    ['unsupportedTAKeySize', info(new Key('rsa1024'))],
    ['unsupportedTAAlgorithm', info(offCurve)],
    [
      'unsupportedContinPubKeyDecryptAlg',
      info(key, { exts: [wrappedKey(sequence(oid('2.16.840.1.101.3.4.1.45')), octets(Buffer.alloc(104)))] }),
    ],
    ['improperTAAddition', info(key, { exts: [wrappedKey(contingency(key).algorithm)] })],
  ];
  for (const [status, anchor] of cases) {
    const reply = await store.send(apexUpdate(store.rig.next(), anchor, { clear: true }));
    expect(reply).toMatchObject({
      outcome: [status],
      anchors: [store.rig.apexAnchor, info(held)],
      communities: [RED],
    });
  }
  expect(await store.outcome(apexUpdate(store.rig.next(), certificate(held)))).toEqual([
    'improperTAAddition',
  ]);
  expect(await store.outcome(apexUpdate(store.rig.next(), info(key, { exts: [wrappedKey()] })))).toEqual(OK);
});

describe('the contingency key', () => {
  async function lostApex(size = 32, kind = 'p256') {
    const [apex, spare] = [new Key(), new Key(kind)];
    const wrapped = contingency(spare, size);
    const store = await openStore({ apex, apexAnchor: info(apex, { exts: [wrapped.extension] }) });
    return { store, spare, wrapped, proof: { unsigned: [reveal(wrapped.secret)] } };
  }

  it.each([
    [32, 'p256'],
    [24, 'ed25519'],
    [16, 'rsa'],
  ])('under a secret of %i bytes, of type %s, replaces the apex once', async (size, kind) => {
    const { store, spare, wrapped, proof } = await lostApex(size, kind);
    const next = new Key();
    const recovery = apexUpdate(0, info(next));
    expect(await store.send(query(2n ** 63n - 1n))).toMatchObject({ wrapAlgorithm: wrapped.algorithm });
    expect(await store.outcome(recovery, spare)).toBe('noTrustAnchor');
    for (const length of [size, 5])
      expect(await store.outcome(recovery, spare, { unsigned: [reveal(Buffer.alloc(length))] })).toBe(
        'contingencyPublicKeyDecrypt',
      );
    expect(await store.outcome(recovery, store.apex, proof)).toBe('signatureFailure');
    expect(await store.outcome(apexUpdate(1, info(next)), spare, proof)).toBe('seqNumFailure');
    expect(await store.outcome(recovery, spare, proof)).toEqual(OK);
    expect(await store.outcome(recovery, spare, proof)).toBe('contingencyPublicKeyDecrypt');
    expect((await store.send(query(0), next)).anchors).toEqual([info(next)]);
  });

  it('cannot reinstall itself, or be replayed once it is the apex', async () => {
    const { store, spare, wrapped, proof } = await lostApex();
    const before = (await store.store.read()).state;
    expect(
      await store.outcome(apexUpdate(0, info(new Key(), { exts: [wrapped.extension] })), spare, proof),
    ).toEqual(['improperTAAddition']);
    expect((await store.store.read()).state).toEqual(before);
    const promotion = apexUpdate(0, info(spare), { clear: true });
    expect(await store.outcome(promotion, spare, proof)).toEqual(OK);
    expect(await store.outcome(promotion, spare)).toBe('seqNumFailure');
  });
});
