// Writes the CMS profile of RFC 5934 §2.
import { digest } from '../common/bytes.js';
import { Der, splitDer, Tag } from '../der/read.js';
import { integer, listOf, octets, oid, retag, sequence, setOf, tlv } from '../der/write.js';
import { SIGNED_DATA } from '../formats/containers.js';
import { encodeHash, encodeScheme } from '../x509/algorithm.js';
import { type SigningKey, signingScheme } from '../x509/signature.js';
import { CONTENT_TYPE, CONTINGENCY_SECRET, MESSAGE_DIGEST } from './envelope.js';
import { contentTypeOf, type MessageType } from './types.js';

export interface Attachments {
  /** For a signer that is certified through a path. */
  readonly certificates?: readonly Buffer[];
  readonly crls?: readonly Buffer[];
  readonly contingencySecret?: Buffer;
  /** Further signed attributes, encoded. */
  readonly attributes?: readonly Buffer[];
}

const VERSION = integer(3);

export function attribute(type: string, ...values: Buffer[]): Buffer {
  return sequence(oid(type), setOf(values));
}

export function signMessage(
  type: MessageType,
  payload: Buffer,
  signer: SigningKey,
  attachments: Attachments = {},
): Buffer {
  const { certificates = [], crls = [], contingencySecret } = attachments;
  const scheme = signingScheme(signer.key);
  const digestAlgorithm = encodeHash(scheme.hash);
  const contentType = oid(contentTypeOf(type));
  const attributes = setOf([
    attribute(CONTENT_TYPE, contentType),
    attribute(MESSAGE_DIGEST, octets(digest(scheme.hash, payload))),
    ...(attachments.attributes ?? []),
  ]);
  const signerInfo = sequence(
    VERSION,
    tlv(0x80, signer.keyId),
    digestAlgorithm,
    retag(0xa0, attributes),
    encodeScheme(scheme),
    octets(signer.sign(attributes)),
    contingencySecret && tlv(0xa1, attribute(CONTINGENCY_SECRET, octets(contingencySecret))),
  );
  const signedData = sequence(
    VERSION,
    tlv(Tag.set, digestAlgorithm),
    sequence(contentType, tlv(0xa0, octets(payload))),
    certificates.length > 0 ? setOf(certificates, 0xa0) : undefined,
    crls.length > 0 ? setOf(crls, 0xa1) : undefined,
    tlv(Tag.set, signerInfo),
  );
  return sequence(oid(SIGNED_DATA), tlv(0xa0, signedData));
}

/** The same message, with this unsigned attribute in place of any of its type. `readSignature` must have passed it. */
export function withUnsigned(message: Buffer, id: string, values: readonly Buffer[]): Buffer {
  const type = oid(id);
  const rewriteSigner = (signer: Der): Buffer => {
    const fields = signer.items('the signer');
    const others = (fields.find(({ tag }) => tag === 0xa1)?.items('the attributes') ?? [])
      .filter((item) => !item.child()?.raw.equals(type))
      .map(({ raw }) => raw);
    const kept = fields.filter(({ tag }) => tag !== 0xa1).map(({ raw }) => raw);
    return sequence(...kept, setOf([...others, attribute(id, ...values)], 0xa1));
  };
  // The signer is the last value at every level: ContentInfo, its [0], SignedData and signerInfos.
  const descend = (value: Der, levels: number): Buffer => {
    if (levels === 0) return rewriteSigner(value);
    const parts = value.items('the envelope');
    return listOf(
      value.tag,
      parts.map((part) => (part === parts.at(-1) ? descend(part, levels - 1) : part.raw)),
    );
  };
  return descend(splitDer(message), 4);
}
