import { ECDH } from 'node:crypto';
import { expect, it } from 'vitest';
import { parseAnchor } from '../../src/anchor/anchor.js';
import { splitDer } from '../../src/der/read.js';
import { bitString, integer, NULL, octets, oid, sequence, tlv } from '../../src/der/write.js';
import { OK, ok, openStore } from '../support/fixtures.js';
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
  const entries = [
    add(first),
    add(first),
    add(second),
    remove(two),
    changeInfo(two),
    remove(one),
    add(second),
  ];
  expect(await store.outcome(update(1, entries, { terse: true }))).toEqual([
    'success',
    'success',
    'improperTAAddition',
    'success',
    'trustAnchorNotFound',
    'success',
    'success',
  ]);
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
  const cases: [string, Buffer][] = [
    ['unsupportedTrustAnchorFormat', tlv(0xa3, NULL)],
    ['unsupportedTrustAnchorFormat', tlv(0xa2, sequence(integer(2), key.spki, octets(key.id)))],
    ['missingPolicySet', named(key, { flags: FLAGS.explicit })],
    ['insufficientMemory', info(key, { exts: [extension(RED, Buffer.alloc(66_000))] })],
    ['unsupportedTAKeySize', named(new Key('rsa1024'), {}, QUERY)],
    ['unsupportedTAAlgorithm', named(new Key('secp256k1'), {}, QUERY)],
    ...[
      info(key, { title: '' }),
      info(key, { title: 'x'.repeat(65) }),
      info(key, { path: controls(sequence()) }),
      info(key, { id: Buffer.alloc(0) }),
      info(key, { path: controls(dn('Other'), { cert: certificate(key) }) }),
      info(key, { id: other.id, path: controls(key.name, { cert: certificate(key) }) }),
      info(key, { path: controls(other.name, { cert: certificate(other) }) }),
      info(key, { path: sequence(key.name, tlv(0xa1, sequence(oid(GOLD), sequence(NULL)))) }),
      info(key, { exts: [wrapped] }),
      named(key, { cert: certificate(key, key, { exts: [wrapped] }) }),
      info(key, { exts: [ext.maySign(QUERY), ext.maySign(QUERY)] }),
      named(key, {}, QUERY, QUERY),
      named(key, {}, '1.2.840.113549.1.7.2'),
      certificate(key, key, { exts: [extension('2.5.29.30', NULL)] }),
    ].map((anchor): [string, Buffer] => ['improperTAAddition', anchor]),
  ];
  const store = await openStore();
  expect(
    await store.outcome(
      update(
        1,
        cases.map(([, anchor]) => add(anchor)),
      ),
    ),
  ).toEqual(cases.map(([status]) => status));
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
