// Ways in which one signer could make the store forget, or use up, another's numbers.
import { expect, it } from 'vitest';
import { tlv } from '../../src/core/der/write.js';
import { OK, openStore } from '../support/fixtures.js';
import { ANY_CONTENT, ext, info, Key, leaf, named } from '../support/pki.js';
import { add, apexUpdate, QUERY, query, remove, UPDATE, update } from '../support/tamp.js';

const [manager, key] = [new Key(), new Key()];
const withManager = (...others) => openStore({ anchors: [named(manager, {}, ANY_CONTENT), ...others] });

/** Neither the certificates nor the key id are signed, so anyone can put these on a request of `key`. */
function viaCertificate(...types) {
  const alias = Object.assign(Object.create(key), { id: Buffer.from('alias') });
  return { sid: tlv(0x80, alias.id), certs: [leaf(manager, { exts: [ext.maySign(...types)] }, alias)] };
}

it("a certificate does not revive a removed anchor's requests", async () => {
  const store = await withManager(named(key, {}, QUERY));
  await store.send(query(5), key);
  await store.send(update(1, [remove(key)]));
  await store.reopen();
  const outcome = (number) => store.outcome(query(number), key, viaCertificate(QUERY));
  expect(await outcome(5)).toBe('seqNumFailure');
  expect(await outcome(6)).toBe('answered');
});

it("a weaker certificate does not spoil the apex's request, or get round its preset", async () => {
  const store = await withManager();
  await store.send(apexUpdate(1, info(key), { preset: 10 }));
  const outcome = (number) =>
    store.outcome(update(number, [add(named(new Key(), {}, QUERY))]), key, viaCertificate(UPDATE));
  expect(await outcome(10)).toBe('seqNumFailure');
  expect(await outcome(11)).toEqual(OK);
});

it('a manager cannot use up the numbers of the next apex', async () => {
  const store = await withManager();
  await store.send(update(1, [add(named(key, {}, QUERY))], { presets: [[key, 2n ** 63n - 1n]] }), manager);
  expect(await store.outcome(apexUpdate(1, info(key), { clear: true }))).toEqual(OK);
  expect(await store.outcome(query(1), key)).toBe('answered');
});

it('clearing the anchors under the same apex keeps the counters of certified signers', async () => {
  const store = await withManager();
  await store.send(query(5), key, viaCertificate(QUERY));
  await store.send(apexUpdate(1, info(store.apex), { clear: true }));
  await store.send(update(2, [add(named(manager, {}, ANY_CONTENT))]));
  expect(await store.outcome(query(5), key, viaCertificate(QUERY))).toBe('seqNumFailure');
});
