// Reads the CMS profile of RFC 5934 §2. Nothing here is verified.
import { SIGNED_DATA } from '../formats/containers.js';
import type { AttributeValues } from '../anchor/content-constraints.js';
import { digest } from '../common/bytes.js';
import { MAX_ANCHOR_BYTES, MAX_MESSAGE_CERTIFICATES } from '../common/limits.js';
import { OwnAttr } from '../common/own-oids.js';
import { hex } from '../common/text.js';
import { checkDer, checkSetOrder } from '../der/check.js';
import { Der, DerError, ifDecodable, splitDer, Tag } from '../der/read.js';
import { readInteger, readOid } from '../der/values.js';
import { retag } from '../der/write.js';
import {
  type Algorithm,
  type Hash,
  hashOf,
  readAlgorithm,
  type Scheme,
  schemeOf,
} from '../x509/algorithm.js';
import { type Certificate, parseCertificate } from '../x509/certificate.js';
import type { PublicKey } from '../x509/public-key.js';
import type { Verifier } from '../x509/signature.js';
import { decoding, Refusal } from './status.js';
import { type MessageType, messageTypeOf } from './types.js';

export const CONTENT_TYPE = '1.2.840.113549.1.9.3';
export const MESSAGE_DIGEST = '1.2.840.113549.1.9.4';
export const CONTINGENCY_SECRET = '2.16.840.1.101.2.1.5.63';

/** A message, and the SignedData around it with its signer still unread. */
export interface Envelope {
  readonly contentType: string;
  readonly payload: Buffer;
  readonly signedData: SignedData | undefined;
}

interface SignedData {
  readonly version: Der;
  readonly digestAlgorithms: Der;
  readonly certificates: Der | undefined;
  readonly crls: Der | undefined;
  readonly signerInfos: Der;
}

/** Who is said to have signed, and what it takes to find out. */
export interface Signature {
  readonly keyId: Buffer;
  readonly scheme: Scheme;
  readonly signedBytes: Buffer;
  readonly value: Buffer;
  /** The signed attributes that content constraints apply to. */
  readonly attributes: AttributeValues;
  readonly contingencySecret: Buffer | undefined;
  /** Still encoded: they are looked at only if a rule asks for them. */
  readonly approvals: readonly Der[];
  readonly heartbeats: readonly Der[];
  readonly certificates: readonly Buffer[];
  readonly crls: readonly Buffer[];
}

/** The outermost content type, which can often be told even of a message that is cut short. */
export function peekContentType(bytes: Buffer): string | undefined {
  const [tag, length = 0] = bytes;
  const start = 2 + (length > 0x80 ? length & 0x7f : 0);
  return tag === Tag.sequence ? ifDecodable(() => readOid(new Der(bytes, start, bytes.length))) : undefined;
}

export function readEnvelope(bytes: Buffer): Envelope {
  const { type, content } = decoding('badContentInfo', () =>
    splitDer(bytes).sequence('the ContentInfo', (f) => ({
      type: readOid(f.any('content type')),
      content: f.take(0xa0, 'content').inner('the content'),
    })),
  );
  if (type === SIGNED_DATA) return decoding('badSignedData', () => readSignedData(content));
  if (!messageTypeOf(type)) throw new Refusal('badContentInfo', `the content type ${type} is unknown`);
  // The sketch in §2 wraps an unsigned message in an OCTET STRING, and the ASN.1 module does not.
  return {
    contentType: type,
    payload: content.tag === Tag.octetString ? content.body : content.raw,
    signedData: undefined,
  };
}

/** Undefined for anything that is not a TAMP message. */
export function tampTypeOf(bytes: Buffer): MessageType | undefined {
  try {
    return messageTypeOf(readEnvelope(bytes).contentType);
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

function readSignedData(content: Der): Envelope {
  return content.sequence('the SignedData', (f) => {
    const version = f.take(Tag.integer, 'version');
    const digestAlgorithms = f.take(Tag.set, 'digest algorithms');
    const encapsulated = f.any('content');
    const [certificates, crls] = [f.optional(0xa0), f.optional(0xa1)];
    const signedData = {
      version,
      digestAlgorithms,
      certificates,
      crls,
      signerInfos: f.take(Tag.set, 'signers'),
    };
    return { signedData, ...decoding('badEncapContent', () => readEncapsulated(encapsulated)) };
  });
}

export class ContentInPieces extends Refusal {}

function readContent(field: Der): Buffer {
  const content = field.inner('the content');
  if (content.tag === (Tag.octetString | 0x20))
    throw new ContentInPieces('badEncapContent', 'the content is in pieces, which is BER and not DER');
  return content.expect(Tag.octetString, 'the content').body;
}

function readEncapsulated(value: Der): Omit<Envelope, 'signedData'> {
  const { contentType, payload } = value.sequence('the encapsulated content', (f) => ({
    contentType: readOid(f.any('content type')),
    payload: f.maybe(0xa0, readContent),
  }));
  if (!payload) throw new MissingContent(contentType);
  return { contentType, payload };
}

export class MissingContent extends Refusal {
  readonly contentType: string;

  constructor(contentType: string) {
    super('missingContent', 'the signature is detached from its content');
    this.contentType = contentType;
  }
}

/** Holds the envelope to the profile, and its signed attributes to the payload. */
export function readSignature(envelope: Envelope): Signature {
  const { signedData } = envelope;
  if (!signedData) throw new Refusal('missingSignature', 'the message is not signed');
  const { listedDigest, signerInfo } = decoding('badSignedData', () => {
    if (readInteger(signedData.version) !== 3n) throw new DerError('the SignedData version is not 3');
    return {
      listedDigest: readAlgorithm(
        checkDer(signedData.digestAlgorithms.inner('the set of exactly one digest algorithm')),
      ),
      signerInfo: signedData.signerInfos.inner('the set of exactly one signer'),
    };
  });
  const certificates = decoding('badCertificate', () => readBag(signedData.certificates, 'certificates'));
  const crls = decoding('badSignedData', () => readBag(signedData.crls, 'CRLs'));
  const signer = decoding('badSignerInfo', () => readSignerInfo(signerInfo));

  const hash = hashOf(signer.digestAlgorithm);
  if (hashOf(listedDigest) !== hash)
    throw new Refusal('malformed', "the signer's digest algorithm is not the one listed");
  const { signedAttrs } = signer;
  if (!signedAttrs) throw new Refusal('badSignedAttrs', 'there are no signed attributes');
  const attributes = decoding('badSignedAttrs', () => readSignedAttributes(signedAttrs, envelope, hash));
  const unsigned = decoding('badUnsignedAttrs', () => readUnsignedAttributes(signer.unsignedAttrs));
  const scheme = schemeOf(signer.algorithm, hash);
  if (scheme.hash !== hash)
    throw new Refusal(
      'badSignatureAlgorithm',
      `the signature algorithm goes with ${scheme.hash}, not ${hash}`,
    );

  const signedBytes = retag(Tag.set, signedAttrs.raw);
  return {
    keyId: signer.keyId,
    scheme,
    signedBytes,
    value: signer.value,
    attributes,
    ...unsigned,
    certificates,
    crls,
  };
}

export function verifies(
  { scheme, signedBytes, value }: Signature,
  key: PublicKey,
  verify: Verifier,
): boolean {
  return verify(key, scheme, signedBytes, value);
}

/** The certificates that came with a signature, but for any that do not decode. */
export function attachedCertificates({ certificates }: Pick<Signature, 'certificates'>): Certificate[] {
  return certificates.flatMap((der) => ifDecodable(() => parseCertificate(der)) ?? []);
}

/** Published messages put OCSP responses among their CRLs, so the items are not looked into here. */
function readBag(bag: Der | undefined, what: string): Buffer[] {
  return bag?.items(`the set of ${what}`, { max: MAX_MESSAGE_CERTIFICATES }).map((item) => item.raw) ?? [];
}

interface SignerInfo {
  readonly keyId: Buffer;
  readonly digestAlgorithm: Algorithm;
  readonly signedAttrs: Der | undefined;
  readonly algorithm: Algorithm;
  readonly value: Buffer;
  readonly unsignedAttrs: Der | undefined;
}

function readSignerInfo(value: Der): SignerInfo {
  return value.sequence('the SignerInfo', (f) => {
    const version = readInteger(f.take(Tag.integer, 'version'));
    // §5 names this case, and its version is 1, so it is tested first.
    if (f.optional(Tag.sequence))
      throw new Refusal('noTrustAnchor', 'the signer is named by issuer and serial number');
    if (version !== 3n) throw new DerError('the SignerInfo version is not 3');
    return {
      keyId: f.take(0x80, 'key identifier').body,
      digestAlgorithm: readAlgorithm(checkDer(f.take(Tag.sequence, 'digest algorithm'))),
      signedAttrs: f.optional(0xa0),
      algorithm: readAlgorithm(checkDer(f.take(Tag.sequence, 'signature algorithm'))),
      value: f.take(Tag.octetString, 'signature').body,
      unsignedAttrs: f.optional(0xa1),
    };
  });
}

function readAttributes(set: Der, ordered: boolean): Map<string, Der[]> {
  if (set.body.length > MAX_ANCHOR_BYTES)
    throw new DerError(`the attributes are larger than ${MAX_ANCHOR_BYTES} bytes`);
  const items = checkDer(set).items('the set of attributes', { min: 1 });
  const attributes = new Map<string, Der[]>();
  for (const item of items) {
    item.sequence('an attribute', (f) => {
      const type = readOid(f.any('type'));
      const values = f.take(Tag.set, 'values').items('the set of values');
      if (attributes.has(type)) throw new Refusal('malformed', `the attribute ${type} occurs twice`);
      if (ordered && values.length > 1) checkSetOrder(values, 'a set of values');
      attributes.set(type, values);
    });
  }
  if (ordered) checkSetOrder(items, 'the set of signed attributes');
  return attributes;
}

function onlyValue(values: readonly Der[] | undefined, tag: number, what: string): Der {
  const [value] = values ?? [];
  if (!value || values?.length !== 1) throw new DerError(`the ${what} attribute needs exactly one value`);
  return value.expect(tag, `the ${what} attribute`);
}

function readSignedAttributes(set: Der, { contentType, payload }: Envelope, hash: Hash): AttributeValues {
  const attributes = readAttributes(set, true);
  const signedType = readOid(onlyValue(attributes.get(CONTENT_TYPE), Tag.oid, 'content type'));
  const signedDigest = onlyValue(attributes.get(MESSAGE_DIGEST), Tag.octetString, 'message digest').body;
  if (signedType !== contentType)
    throw new Refusal('cmsError', 'the content type is not the one that was signed');
  if (!signedDigest.equals(digest(hash, payload)))
    throw new Refusal('cmsError', 'the content is not what was signed');
  attributes.delete(CONTENT_TYPE);
  attributes.delete(MESSAGE_DIGEST);
  return new Map([...attributes].map(([type, values]) => [type, new Set(values.map(({ raw }) => hex(raw)))]));
}

function readUnsignedAttributes(
  set: Der | undefined,
): Pick<Signature, 'contingencySecret' | 'approvals' | 'heartbeats'> {
  const attributes = set && readAttributes(set, false);
  const secret = attributes?.get(CONTINGENCY_SECRET);
  return {
    contingencySecret: secret && onlyValue(secret, Tag.octetString, 'contingency secret').body,
    approvals: attributes?.get(OwnAttr.approval) ?? [],
    heartbeats: attributes?.get(OwnAttr.heartbeat) ?? [],
  };
}

/** The values of one signed attribute. */
export function attributeValues(attributes: AttributeValues, type: string): Der[] {
  return [...(attributes.get(type) ?? [])].map((value) => splitDer(Buffer.from(value, 'hex')));
}
