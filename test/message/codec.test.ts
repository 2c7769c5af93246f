import * as fc from 'fast-check';
import { ContentInfo, SignedData } from 'pkijs';
import { expect, it } from 'vitest';
import { oid, sequence } from '../../src/core/der/write.js';
import { readEnvelope, readSignature, verifies } from '../../src/core/message/envelope.js';
import { decodeReply, encodeReply, type Reply } from '../../src/core/message/reply.js';
import { decodeRequest, encodeRequest, type Request } from '../../src/core/message/request.js';
import { signMessage } from '../../src/core/message/sign.js';
import { parsePublicKey } from '../../src/core/x509/public-key.js';
import { hostSigningKey, verifyOnHost } from '../../src/core/x509/signature.js';
import { certificate, controls, ext, GOLD, info, Key, RED, tbsAnchor } from '../support/pki.js';

const seeded = { seed: 5934, numRuns: 400 };
const owner = new Key();
const key = fc.constant(parsePublicKey(owner.spki));
const record = (model) => fc.record(model, { noNullPrototype: true });
const is = fc.constant;
const some = (item) => fc.array(item, { minLength: 1, maxLength: 3 });
const maybe = (item) => fc.option(item, { nil: undefined });
const bytes = (length = undefined) =>
  fc.uint8Array({ minLength: length, maxLength: length ?? 24 }).map((array) => Buffer.from(array));
const anyOid = fc.bigInt(0n, 2n ** 128n).map((arc) => `2.25.${arc}`);
const oids = fc.array(anyOid, { maxLength: 3 });
const seqNum = fc.oneof(fc.bigInt(0n, 2n ** 63n - 1n), is(0n), is(2n ** 63n - 1n));
const seqNums = fc.array(record({ keyId: bytes(), seqNum }), { maxLength: 2 });
const anchor = fc.constantFrom(certificate(owner), tbsAnchor(owner), info(owner));
const status = fc.constantFrom(
  'success',
  'decodeFailure',
  'seqNumFailure',
  'unsupportedTargetIdentifier',
  'other',
);
const serial = fc.oneof(
  is({ kind: 'all' }),
  record({ kind: is('single'), serial: bytes() }),
  record({ kind: is('block'), low: bytes(3), high: bytes(3) }),
);
const target = fc.oneof(
  is({ kind: 'all' }),
  record({ kind: is('uri'), uri: fc.webUrl() }),
  record({ kind: is('communities'), communities: oids }),
  record({
    kind: is('hardware'),
    modules: record({ type: anyOid, serials: some(serial) }).map((module) => [module]),
  }),
  record({ kind: is('otherName'), type: anyOid, value: anchor }),
);
const ref = record({ target, seqNum });
const extensions = maybe(is(sequence(ext.policies(GOLD))));
const encoded = maybe(is(sequence(oid(RED))));
const change = fc.oneof(
  record({
    form: is('taInfo'),
    key,
    keyId: maybe(bytes()),
    title: maybe(fc.string({ unit: 'grapheme' })),
    certPath: maybe(is(controls(owner.name))),
    extensions,
  }),
  record({
    form: is('tbsCert'),
    key,
    serialNumber: maybe(is(Buffer.of(2, 1, 7))),
    signatureAlgorithm: encoded,
    issuer: encoded,
    validity: encoded,
    subject: encoded,
    extensions,
  }),
);
const entry = fc.oneof(
  record({ action: is('add'), anchor }),
  record({ action: is('remove'), key }),
  record({ action: is('change'), change }),
);
const message = (type, terse, fields = {}) => record({ type: is(type), ref, terse, ...fields });
const [either, TERSE, VERBOSE] = [fc.boolean(), is(true), is(false)];
const one = status.map((only) => [only]);

it('round-trips every request', () => {
  const requests = fc.oneof(
    message('statusQuery', either),
    message('seqNumAdjust', VERBOSE),
    message('update', either, { entries: some(entry), seqNums }),
    message('apexUpdate', either, {
      clearAnchors: either,
      clearCommunities: either,
      apexSeqNum: maybe(seqNum),
      apex: anchor,
    }),
    message('communityUpdate', either, { remove: fc.oneof(is('all'), some(anyOid)), add: oids }),
    message('communityUpdate', either, { remove: is([]), add: some(anyOid) }),
  ) as fc.Arbitrary<Request>;
  fc.assert(
    fc.property(requests, (request) => {
      expect(decodeRequest(request.type, encodeRequest(request))).toEqual(request);
    }),
    seeded,
  );
});

it('round-trips every reply', () => {
  const anchors = some(anchor);
  const replies = fc.oneof(
    message('statusResponse', TERSE, {
      statuses: is([]),
      keyIds: some(bytes()),
      communities: oids,
      usesApex: either,
    }),
    message('statusResponse', VERBOSE, {
      statuses: is([]),
      anchors,
      wrapAlgorithm: encoded,
      communities: oids,
      seqNums,
      usesApex: either,
    }),
    message('updateConfirm', TERSE, { statuses: some(status) }),
    message('updateConfirm', VERBOSE, { statuses: some(status), anchors, seqNums, usesApex: either }),
    message('apexUpdateConfirm', TERSE, { statuses: one }),
    message('apexUpdateConfirm', VERBOSE, { statuses: one, anchors, communities: oids, seqNums }),
    message('communityUpdateConfirm', TERSE, { statuses: one }),
    message('communityUpdateConfirm', VERBOSE, { statuses: one, communities: oids }),
    message('seqNumAdjustConfirm', VERBOSE, { statuses: one }),
    record({ type: is('error'), about: anyOid, statuses: one, ref: maybe(ref) }),
  ) as fc.Arbitrary<Reply>;
  fc.assert(
    fc.property(replies, (reply) => {
      expect(decodeReply(reply.type, encodeReply(reply))).toEqual(reply);
    }),
    seeded,
  );
});

// Worked out by hand from RFC 5934 appendix A, with A2 00 standing for an anchor.
const REF = '30058300020101';
const ALL = {
  anchors: [Buffer.of(0xa2, 0)],
  keyIds: [Buffer.of(9)],
  communities: ['1.2'],
  seqNums: [{ keyId: Buffer.of(9), seqNum: 2n }],
  wrapAlgorithm: sequence(oid('1.3')),
};
it.each([
  ['statusResponse', true, 'a00a3003040109300306012a'],
  ['statusResponse', false, 'a1183002a200a00306012ba10306012aa2083006040109020102'],
  ['updateConfirm', true, 'a0030a0115'],
  ['updateConfirm', false, 'a11330030a01153002a20030083006040109020102'],
  ['apexUpdateConfirm', true, '800115'],
  ['apexUpdateConfirm', false, 'a1160a01153002a200a00306012aa1083006040109020102'],
  ['communityUpdateConfirm', true, '800115'],
  ['communityUpdateConfirm', false, 'a1080a0115300306012a'],
  ['seqNumAdjustConfirm', false, '0a0115'],
] as const)('lays out %s, terse %s, as the ASN.1 module says', (type, terse, body) => {
  const reply = encodeReply({
    type,
    terse,
    ref: { target: { kind: 'all' }, seqNum: 1n },
    statuses: ['seqNumFailure'],
    ...ALL,
  });
  expect(reply.toString('hex', 2)).toBe(REF + body);
});

it.each(['p256', 'p521', 'rsa', 'ed25519'])(
  'signs with %s an envelope that it and pkijs both read',
  (kind) => {
    const signer = hostSigningKey(new Key(kind).privateKey);
    const signed = signMessage('statusQuery', Buffer.from(`3007${REF}`, 'hex'), signer);
    expect(verifies(readSignature(readEnvelope(signed)), signer.key, verifyOnHost)).toBe(true);
    const { version, encapContentInfo, signerInfos } = new SignedData({
      schema: ContentInfo.fromBER(signed).content,
    });
    expect(version).toBe(3);
    expect(encapContentInfo.eContentType).toBe('2.16.840.1.101.2.1.2.77.1');
    expect(signerInfos[0].version).toBe(3);
  },
);
