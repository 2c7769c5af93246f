// A key is known by what it is, however it is spelled.
import { createPublicKey, ECDH } from 'node:crypto';
import { expect, it } from 'vitest';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { splitDer } from '../../src/core/der/read.js';
import { bitString, integer, NULL, oid, sequence, tlv } from '../../src/core/der/write.js';
import { TrustAnchor, validatePath } from '../../src/index.js';
import { reconcile } from '../../src/core/processor/counters.js';
import { provisionFolder } from '../../src/host/store/file/provision.js';
import { withToken } from '../../src/io/token/access.js';
import { parsePublicKey } from '../../src/core/x509/public-key.js';
import { blankRig, expectStatuses, ok, OK, OpenStore, openStore } from '../support/fixtures.js';
import { manager, record } from '../support/own.js';
import { certificate, controls, ext, info, Key, leaf, named, names, pem, subtrees } from '../support/pki.js';
import { add, apexUpdate, QUERY, query, remove, UPDATE, update } from '../support/tamp.js';

const [rsa, ec] = [new Key('rsa'), new Key()];
const bitsOf = ({ spki }) => parsePublicKey(spki).bits;
const bytes = (...parts) =>
  Buffer.concat(parts.map((part) => (typeof part === 'string' ? Buffer.from(part, 'hex') : part)));
const spelled = (key, algorithm, bits = bitsOf(key)) =>
  Object.assign(Object.create(Key.prototype), key, { spki: sequence(algorithm, bitString(bits)) });

const [modulus, exponent] = splitDer(bitsOf(rsa)).items('');
const [RSA, X500] = ['1.2.840.113549.1.1.1', '2.5.8.1.1'].map((id) => sequence(oid(id), NULL));
const P256 = oid('1.2.840.10045.3.1.7');
const [EC, ECDH_ONLY] = ['1.2.840.10045.2.1', '1.3.132.1.12'].map((id) => sequence(oid(id), P256));
const point = (form) => Buffer.from(ECDH.convertKey(bitsOf(ec), 'prime256v1', undefined, undefined, form));
const twin = spelled(rsa, X500);
const otherExponent = spelled(rsa, RSA, sequence(modulus.raw, integer(3)));

const BER = {
  'a padded modulus': sequence(tlv(2, bytes('0000', modulus.body)), exponent.raw),
  'a negative modulus': sequence(tlv(2, modulus.body.subarray(1)), exponent.raw),
  'a padded length': sequence(bytes('028400000101', modulus.body), exponent.raw),
  'an indefinite length': bytes('3080', modulus.raw, exponent.raw, '0000'),
  'a padded tag': sequence(bytes('1f8002', modulus.raw.subarray(1)), exponent.raw),
  'trailing bytes': bytes(bitsOf(rsa), '00'),
};
const SPELLINGS = {
  'the X.500 identifier': twin,
  'a key size as parameter': spelled(rsa, sequence(oid('2.5.8.1.1'), integer(2048))),
  PSS: spelled(rsa, sequence(oid('1.2.840.113549.1.1.10'))),
  OAEP: spelled(rsa, sequence(oid('1.2.840.113549.1.1.7'), sequence())),
  "a signature's identifier": spelled(rsa, sequence(oid('1.2.840.113549.1.1.11'), NULL)),
  'another exponent': otherExponent,
  ...Object.fromEntries(Object.entries(BER).map(([what, bits]) => [what, spelled(rsa, X500, bits)])),
  'a compressed point': spelled(ec, EC, point('compressed')),
  'a hybrid point': spelled(ec, EC, point('hybrid')),
  'explicit parameters': spelled(ec, sequence(oid('1.2.840.10045.2.1'), sequence(integer(1)))),
  'id-ecDH': spelled(ec, ECDH_ONLY),
  'id-ecDH and a compressed point': spelled(ec, ECDH_ONLY, point('compressed')),
};

it.each(Object.entries(BER))('OpenSSL does read the same key from %s', (_, bits) => {
  const key = createPublicKey({ key: spelled(rsa, RSA, bits).spki, format: 'der', type: 'spki' });
  expect(key.export({ format: 'der', type: 'spki' })).toEqual(rsa.spki);
});

it.each([
  ['distrusted', (key) => record(key)],
  ['held', (key) => named(key)],
])('a key that is %s is not added in any other spelling', async (_, anchor) => {
  const negated = point('compressed');
  negated[0] ^= 1;
  await expectStatuses(await openStore({ anchors: [rsa, ec].map(anchor) }), [
    ...Object.entries(SPELLINGS).map(([what, key]) => [what, add(certificate(key)), 'improperTAAddition']),
    ['another RSA key', add(named(new Key('rsa'))), 'success'],
    ['another point with the same x', add(named(spelled(ec, EC, negated))), 'success'],
  ]);
});

it.each([
  ['a removal', [remove(rsa)], []],
  ['a distrust', [remove(rsa), add(record(rsa))], [record(rsa, { byApex: true })]],
  ['a bare record', [add(record(rsa))], [record(rsa, { byApex: true })]],
  ['a removal after its addition', [add(named(twin)), remove(rsa)], [named(twin)]],
])('%s of a key that is held in another spelling', async (_, entries, held) => {
  const store = await openStore({ anchors: [named(twin)] });
  expect(await store.outcome(update(store.rig.next(), entries))).toEqual(ok(entries.length));
  expect(await store.held()).toEqual(held);
});

it('gives a manager no way round its limits, nor at the apex', async () => {
  const desk = new Key();
  const limits = { names: subtrees([names.dns('example.com')]) };
  const limited = info(desk, { path: controls(desk.name, limits), exts: [ext.maySign(UPDATE)] });
  const store = await openStore({ apex: ec, anchors: [limited, named(rsa)] });
  const rows = [
    ['a removal', remove(twin), 'notAuthorized'],
    ['a record', add(record(twin)), 'notAuthorized'],
    ['a record for the apex', add(record(SPELLINGS['id-ecDH'])), 'apexTAMPAnchor'],
  ];
  await expectStatuses(store, rows, desk);
});

it('makes no apex of a distrusted key', async () => {
  const store = await openStore({ anchors: [record(twin)] });
  expect(await store.outcome(apexUpdate(1, info(rsa)))).toEqual(['improperTAAddition']);
});

it('bars every spelling from a path', async () => {
  const root = new Key();
  const anchors = (...ders) => ders.map((der) => TrustAnchor.fromDer(der));
  const [target, intermediates] = [leaf(rsa), [certificate(rsa, root)]];
  const validate = (...ders) => validatePath(target, { intermediates, anchors: anchors(...ders) });
  expect(await validate(certificate(root))).toMatchObject({ valid: true });
  for (const start of [root, rsa])
    expect(await validate(certificate(start), record(twin))).toMatchObject({
      valid: false,
      rule: 'distrusted',
    });
});

it('opens whole a store from 0.2 with a record and its twin, and relies on no twin', async () => {
  const [rig, apex, desk] = [blankRig('state-dir'), new Key(), new Key()];
  const others = [
    record(twin),
    certificate(rsa),
    record(spelled(desk, ECDH_ONLY)),
    manager(desk, [QUERY]),
    certificate(ec),
  ];
  const state = reconcile({
    name: {},
    anchors: [parseAnchor(info(apex)), ...others.map((der) => parseAnchor(der))],
    communities: [],
    counters: new Map(),
    retired: new Map(),
  });
  await withToken(rig.config, (token) =>
    provisionFolder(token, rig.stateDir, { state, crypto: 'token', replyKey: undefined }),
  );
  expect((await rig.ok('export', '--format', 'pem-bundle')).stdout.match(/BEGIN/g)).toHaveLength(1);
  expect((await rig.cli(['verify', rig.file(pem(leaf(rsa)))])).code).toBe(1);

  const store = await OpenStore.on(Object.assign(rig, { apex }));
  rig.certificate = (await store.store.read()).certificate;
  expect(await store.held()).toEqual(others);
  expect(await store.outcome(query(1), desk)).toBe('notAuthorized');
  expect(await store.outcome(update(rig.next(), [remove(rsa)]))).toEqual(OK);
  expect(await store.held()).toEqual(others.toSpliced(1, 1));
});
