import { ECDH } from 'node:crypto';
import { expect, it } from 'vitest';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { splitDer } from '../../src/core/der/read.js';
import { bitString, integer, NULL, octets, oid, sequence, tlv } from '../../src/core/der/write.js';
import { expectStatuses, OK, ok, openStore } from '../support/fixtures.js';
import {
  certificate,
  contingency,
  controls,
  dn,
  ext,
  extension,
  FLAGS,
  GOLD,
  info,
  Key,
  named,
  RED,
  tbsAnchor,
} from '../support/pki.js';
import { add, changeInfo, changeTbs, QUERY, query, remove, update } from '../support/tamp.js';

it('stores all three forms, with any type of key, byte for byte', async () => {
  const key = new Key();
  const unknownKey = { spki: sequence(sequence(oid(RED)), bitString(Buffer.from('key'))), id: Buffer.of(1) };
  const anchors = [
    certificate(new Key('rsa1024')),
    tbsAnchor(new Key('ed25519')),
    info(unknownKey),
    info(key, {
      title: '根'.repeat(64),
      language: 'ja',
      path: controls(key.name, {
        cert: certificate(key),
        policies: [GOLD],
        flags: FLAGS.explicit,
        pathLength: 0,
      }),
    }),
  ];
  const store = await openStore();
  expect(await store.send(update(1, anchors.map(add)))).toMatchObject({
    outcome: ok(4),
    anchors: [store.rig.apexAnchor, ...anchors],
  });
  await store.reopen();
  expect(await store.held()).toEqual(anchors);
  expect((await store.send(query(store.rig.next(), { terse: true }))).keyIds).toEqual(
    [store.rig.apexAnchor, ...anchors].map((der) => parseAnchor(der).keyId),
  );
});

it('applies entries in order, and each on its own', async () => {
  const [one, two] = [new Key(), new Key()];
  const [first, second] = [certificate(one), info(one)];
  const store = await openStore();
  await expectStatuses(
    store,
    [
      ['an addition', add(first), 'success'],
      ['the same again', add(first), 'success'],
      ['another anchor with that key', add(second), 'improperTAAddition'],
      ['removing a key that is not held', remove(two), 'success'],
      ['changing it', changeInfo(two), 'trustAnchorNotFound'],
      ['removing the first', remove(one), 'success'],
      ['the other anchor, now that its key is free', add(second), 'success'],
    ],
    store.apex,
    { terse: true },
  );
  expect(await store.held()).toEqual([second]);
});

it('never lets an update touch the apex', async () => {
  const store = await openStore();
  const entries = [
    remove(store.apex),
    changeInfo(store.apex, { title: 'x' }),
    add(certificate(store.apex)),
    add(store.rig.apexAnchor),
  ];
  expect(await store.outcome(update(1, entries))).toEqual(Array(4).fill('apexTAMPAnchor'));
});

it('knows a key however it is encoded, and tolerates shared key ids', async () => {
  const [key, twin] = [new Key('p256', { id: Buffer.of(7) }), new Key('p256', { id: Buffer.of(7) })];
  const [algorithm, bits] = splitDer(key.spki).items('');
  const point = Buffer.from(
    ECDH.convertKey(bits.body.subarray(1), 'prime256v1', undefined, undefined, 'compressed'),
  );
  const compressed = { id: key.id, spki: sequence(algorithm.raw, bitString(point)) };
  const store = await openStore({ anchors: [info(key), info(twin)] });
  expect(await store.outcome(update(1, [add(info(compressed)), remove(compressed)]))).toEqual([
    'improperTAAddition',
    'success',
  ]);
  await store.reopen();
  expect(await store.held()).toEqual([info(twin)]);
});

it('refuses each improper anchor with its status', async () => {
  const [key, other] = [new Key(), new Key()];
  const wrapped = contingency(other).extension;
  const improper = {
    'an empty title': info(key, { title: '' }),
    'a title of 65 characters': info(key, { title: 'x'.repeat(65) }),
    'an empty name': info(key, { path: controls(sequence()) }),
    'an empty key id': info(key, { id: Buffer.alloc(0) }),
    "a name that is not its certificate's": info(key, {
      path: controls(dn('Other'), { cert: certificate(key) }),
    }),
    "a key id that is not its certificate's": info(key, {
      id: other.id,
      path: controls(key.name, { cert: certificate(key) }),
    }),
    "a key that is not its certificate's": info(key, {
      path: controls(other.name, { cert: certificate(other) }),
    }),
    'a policy with qualifiers': info(key, {
      path: sequence(key.name, tlv(0xa1, sequence(oid(GOLD), sequence(NULL)))),
    }),
    'a contingency key': info(key, { exts: [wrapped] }),
    'one in its certificate': named(key, { cert: certificate(key, key, { exts: [wrapped] }) }),
    'an extension twice': info(key, { exts: [ext.maySign(QUERY), ext.maySign(QUERY)] }),
    'a content type twice': named(key, {}, QUERY, QUERY),
    'SignedData as a content type': named(key, {}, '1.2.840.113549.1.7.2'),
    'malformed name constraints': certificate(key, key, { exts: [extension('2.5.29.30', NULL)] }),
  };
  const store = await openStore();
  await expectStatuses(store, [
    ['an unknown form', add(tlv(0xa3, NULL)), 'unsupportedTrustAnchorFormat'],
    [
      'version 2',
      add(tlv(0xa2, sequence(integer(2), key.spki, octets(key.id)))),
      'unsupportedTrustAnchorFormat',
    ],
    ['an explicit policy, and no set', add(named(key, { flags: FLAGS.explicit })), 'missingPolicySet'],
    ['66 KB', add(info(key, { exts: [extension(RED, Buffer.alloc(66_000))] })), 'insufficientMemory'],
    ['a manager with RSA-1024', add(named(new Key('rsa1024'), {}, QUERY)), 'unsupportedTAKeySize'],
    ['a manager on secp256k1', add(named(new Key('secp256k1'), {}, QUERY)), 'unsupportedTAAlgorithm'],
    ...Object.entries(improper).map(([what, anchor]) => [what, add(anchor), 'improperTAAddition']),
  ]);
  expect(await store.held()).toEqual([]);
});

it('refuses the whole message if an anchor in it is not DER', async () => {
  const key = new Key();
  const store = await openStore();
  for (const anchor of [
    tlv(0xa2, sequence(integer(1), key.spki, octets(key.id))),
    named(key, { flags: Buffer.of(0, 0x80) }),
    sequence(NULL),
  ]) {
    expect(await store.outcome(update(1, [add(info(new Key())), add(anchor)]))).toBe('decodeFailure');
  }
  expect(await store.held()).toEqual([]);
});

it('deletes the absent fields of a TrustAnchorInfo, and keeps the language only with its title', async () => {
  const key = new Key();
  const note = extension(RED, NULL);
  const store = await openStore({
    anchors: [info(key, { title: 'Alt', language: 'de', path: controls(key.name), exts: [note] })],
  });
  const after = async (fields) =>
    (await store.send(update(store.rig.next(), [changeInfo(key, fields)]))).anchors[1];
  expect(await after({ title: 'Alt' })).toEqual(info(key, { title: 'Alt', language: 'de' }));
  expect(await after({ title: 'New', id: Buffer.of(1), exts: [note] })).toEqual(
    info(key, { title: 'New', id: Buffer.of(1), exts: [note] }),
  );
  expect(await after({})).toEqual(info(key, { id: Buffer.of(1) }));
});

it('keeps the absent fields of a TBSCertificate, but not its extensions', async () => {
  const key = new Key('p256', { id: Buffer.of(1) });
  const store = await openStore({ anchors: [tbsAnchor(key)] });
  expect(await store.outcome(update(1, [changeTbs(key, { serial: 77, subject: dn('Renamed') })]))).toEqual(
    OK,
  );
  const fields = splitDer(tbsAnchor(key))
    .inner('')
    .items('')
    .map(({ raw }) => raw);
  const [changed] = await store.held();
  expect(changed).toEqual(
    tlv(0xa1, sequence(...fields.with(1, integer(77)).with(5, dn('Renamed')).slice(0, 7))),
  );
  expect(parseAnchor(changed).keyId).toHaveLength(20);
});

it('leaves an anchor as it was when a change does not fit it', async () => {
  const [one, two, three] = [new Key(), new Key(), new Key()];
  const anchors = [certificate(one), tbsAnchor(two), info(three)];
  const store = await openStore({ anchors });
  const entries = [
    changeInfo(one),
    changeTbs(one),
    changeInfo(two),
    changeTbs(three),
    changeInfo(three, { exts: [contingency(one).extension] }),
    changeInfo(three, { path: controls(sequence()) }),
  ];
  expect(await store.outcome(update(1, entries))).toEqual(Array(6).fill('improperTAChange'));
  expect(await store.held()).toEqual(anchors);
});

it('takes as a signer no Ed25519 key that anyone could sign for', async () => {
  const key = new Key('ed25519');
  const neutral = {
    id: key.id,
    name: key.name,
    spki: Buffer.concat([key.spki.subarray(0, -32), Buffer.of(1), Buffer.alloc(31)]),
  };
  const entries = [neutral, key].map((signer) => add(named(signer, {}, QUERY)));
  expect(await (await openStore()).outcome(update(1, entries))).toEqual([
    'unsupportedTAAlgorithm',
    'success',
  ]);
});
