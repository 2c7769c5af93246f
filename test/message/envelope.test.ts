import { expect, it } from 'vitest';
import { splitDer } from '../../src/core/der/read.js';
import { integer, listOf, NULL, octets, oid, sequence, setOf, tlv } from '../../src/core/der/write.js';
import { openStore } from '../support/fixtures.js';
import { certificate, hashId, info, Key, pssParameters, RED } from '../support/pki.js';
import {
  add,
  attribute,
  CONTENT_TYPE,
  QUERY,
  query,
  reveal,
  signed,
  UPDATE,
  update,
} from '../support/tamp.js';

const deep = (depth) => (depth === 0 ? NULL : sequence(deep(depth - 1)));
const pss = (...parameters: [string, string, number]) =>
  sequence(oid('1.2.840.113549.1.1.10'), pssParameters(...parameters));

it.each(['p256', 'p384', 'p521', 'rsa', 'rsaBare', 'pss', 'ed25519'])(
  'the token verifies %s',
  async (kind) => {
    const store = await openStore({ apex: new Key(kind) });
    expect(await store.outcome(query(1), new Key(kind, { id: store.apex.id }))).toBe('signatureFailure');
    expect(
      await store.outcome(query(1), new Key(kind === 'p256' ? 'ed25519' : 'p256', { id: store.apex.id })),
    ).toBe('signatureFailure');
    expect(await store.outcome(query(1))).toBe('answered');
  },
);

it('pads an ECDSA signature whose integers are short', async () => {
  const store = await openStore();
  const found = { short: false, message: undefined };
  const signature = (bytes) => {
    found.short = splitDer(bytes)
      .items('')
      .some(({ body }) => body.length < 32);
    return bytes;
  };
  while (!found.short) found.message = signed(query(1), store.apex, { signature });
  expect((await store.raw(found.message)).outcome).toBe('answered');
});

it('gives each fault in the envelope its status, and writes nothing', async () => {
  const store = await openStore();
  const before = store.rig.objectFiles;
  const message = update(5, [add(info(new Key()))]);
  const [ecdsaSha256, ecdsaSha384] = [oid('1.2.840.10045.4.3.2'), oid('1.2.840.10045.4.3.3')];
  const stranger = tlv(0x80, Buffer.of(1));
  const faultsByStatus = {
    badSignedData: {
      'version 1': { version: 1 },
      'no digest algorithm': { digests: [] },
      'two digest algorithms': { digests: [hashId('sha256'), hashId('sha384')] },
      'no signer': { signers: 0 },
      'two signers': { signers: 2 },
      'too many CRLs': { crls: Array(65).fill(NULL) },
    },
    missingContent: { 'a detached signature': { content: undefined } },
    badEncapContent: { 'content that is no octet string': { content: tlv(0xa0, message.body) } },
    badCertificate: {
      'too many certificates': { certs: Array(65).fill(certificate(new Key())) },
      'a malformed certificate': { certs: [sequence(NULL)], sid: stranger },
    },
    badSignerInfo: { 'version 1 with a key id': { signerVersion: 1 } },
    noTrustAnchor: {
      'a signer named by issuer and serial': { sid: sequence(store.apex.name, integer(1)), signerVersion: 1 },
      'an unknown key id': { sid: stranger },
    },
    badDigestAlgorithm: { 'SHA-1': { digest: hashId('sha1') } },
    badSignedAttrs: {
      'no signed attributes': { attributes: () => undefined },
      'no message digest': { attributes: ([type]) => setOf([type]) },
      'attributes out of order': { attributes: (items) => listOf(0x31, items.toReversed()) },
      'two content types': {
        attributes: ([, digest]) => setOf([digest, attribute(CONTENT_TYPE, oid(UPDATE), oid(QUERY))]),
      },
      'an attribute nested too deep': { extra: [attribute(RED, deep(40))] },
      'an attribute that is too large': { extra: [attribute(RED, octets(Buffer.alloc(70_000)))] },
    },
    malformed: {
      "a digest algorithm that is not the signer's": { digests: [hashId('sha384')] },
      'a signed attribute twice': { extra: [attribute(RED, NULL), attribute(RED, integer(1))] },
      'an unsigned attribute twice': { unsigned: [attribute(RED, NULL), attribute(RED, NULL)] },
    },
    badUnsignedAttrs: {
      'an unsigned attribute that is none': { unsigned: [NULL] },
      'a contingency key in an update': { unsigned: [reveal(Buffer.alloc(32))] },
    },
    cmsError: {
      'signed as another type': { signedType: QUERY },
      'other content than was signed': { content: tlv(0xa0, octets(update(5, [add(info(new Key()))]).body)) },
    },
    badSignatureAlgorithm: {
      'an unknown algorithm': { algorithm: sequence(oid(RED)) },
      'an algorithm with another hash': { algorithm: sequence(ecdsaSha384) },
    },
    unsupportedParameters: {
      'parameters on ECDSA': { algorithm: sequence(ecdsaSha256, integer(1)) },
      'PSS with a mask from SHA-1': { algorithm: pss('sha256', 'sha1', 32) },
    },
    signatureFailure: {
      'an empty signature': { signature: () => Buffer.alloc(0) },
      'a signature of zeros': { signature: () => sequence(integer(0), integer(0)) },
      'bytes after the signature': { signature: (good) => Buffer.concat([good, NULL]) },
    },
  };
  for (const [outcome, faults] of Object.entries(faultsByStatus))
    for (const [fault, parts] of Object.entries(faults))
      expect(await store.send(message, store.apex, parts), `with ${fault}`).toMatchObject({
        type: 'error',
        outcome,
      });
  expect(store.rig.objectFiles).toEqual(before);
});

it('gives each fault in the message its status, with the type and the reference where they can be had', async () => {
  const store = await openStore();
  const { body } = query(5);
  expect(await store.raw(sequence(oid(QUERY), tlv(0xa0, body)))).toMatchObject({
    outcome: 'missingSignature',
    about: QUERY,
    ref: { seqNum: 5n },
  });
  expect(await store.raw(sequence(oid(RED), tlv(0xa0, body)))).toMatchObject({
    outcome: 'badContentInfo',
    about: RED,
    ref: undefined,
  });
  expect(await store.raw(signed(query(5), store.apex).subarray(0, 99), 'statusQuery')).toMatchObject({
    outcome: 'badContentInfo',
    about: QUERY,
  });
  expect(await store.raw(signed(query(5), store.apex), 'update')).toMatchObject({ outcome: 'decodeFailure' });
  expect(await store.send(query(5, { version: 1 }))).toMatchObject({
    outcome: 'versionNumberMismatch',
    ref: { seqNum: 5n },
  });
  for (const type of [RED, '2.16.840.1.101.2.1.2.77.2'])
    expect(await store.outcome({ type, body })).toBe('unsupportedTAMPMsgType');
  const verbose = sequence(integer(2, 0x81), body.subarray(2));
  const undecodable = [
    { type: UPDATE, body },
    { type: QUERY, body: Buffer.concat([body, NULL]) },
    { type: QUERY, body: verbose },
    query(5, { version: 2 }),
    query(2n ** 63n),
    update(5, []),
  ];
  for (const message of undecodable) expect(await store.outcome(message)).toBe('decodeFailure');
  await expect(store.raw(Buffer.from('hello'))).rejects.toMatchObject({ code: 'ERR_ENCODING' });
  expect(await store.outcome(query(0))).toBe('answered');
});

it('names a key that is too weak to verify with, and survives a salt that is too long', async () => {
  const [weak, odd] = [new Key('rsa1024'), new Key('secp256k1')];
  const store = await openStore({ apex: new Key('pss'), anchors: [info(weak), info(odd)] });
  expect(await store.outcome(query(1), weak)).toBe('unsupportedKeySize');
  expect(await store.outcome(query(1), odd)).toBe('unsupportedParameters');
  expect((await store.send(query(1), store.apex, { algorithm: pss('sha256', 'sha256', 2000) })).type).toBe(
    'error',
  );
  expect(await store.outcome(query(1))).toBe('answered');
});

it('ignores surplus certificates, unknown attributes and what it does not understand among CRLs', async () => {
  const store = await openStore();
  const extras = {
    certs: [certificate(new Key()), tlv(0xa2, NULL)],
    crls: [sequence(integer(0, 0x0a))],
    extra: [attribute(RED, NULL)],
    unsigned: [attribute(RED, NULL)],
  };
  expect(await store.outcome(query(1), store.apex, extras)).toBe('answered');
});
