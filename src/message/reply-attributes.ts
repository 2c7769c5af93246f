// What a store signs beside each reply. A reference alone does not say which request was answered, or whose.
import type { AttributeValues } from '../anchor/content-constraints.js';
import { digest } from '../common/bytes.js';
import { OwnAttr, OwnExt } from '../common/own-oids.js';
import { readDer } from '../der/check.js';
import { type Der, DerError, Tag } from '../der/read.js';
import { readOid, readTime } from '../der/values.js';
import { octets, oid, time } from '../der/write.js';
import type { SigningKey } from '../x509/signature.js';
import { encodeReply, type Reply } from './reply.js';
import { attribute, signMessage } from './sign.js';

/** RFC 5652 §11.3. */
const SIGNING_TIME = '1.2.840.113549.1.9.5';
const ENFORCES = attribute(OwnAttr.enforces, oid(OwnExt.distrusted), oid(OwnExt.approvalRule));

/** A store of another make, or of release 0.1, gives none of these. */
export interface ReplyAttributes {
  /** SHA-256 of the request as the store received it. */
  readonly requestHash: Buffer | undefined;
  /** The anchor extensions that the store enforces, where an earlier one would hold them and do nothing. */
  readonly enforces: readonly string[];
  /** By the store's clock. Only an update confirm has it, which may serve as a receipt. */
  readonly signedAt: Date | undefined;
}

export function signReply(reply: Reply, request: Buffer, signer: SigningKey): Buffer {
  const attributes = [attribute(OwnAttr.requestHash, octets(digest('sha256', request))), ENFORCES];
  if (reply.type === 'updateConfirm') attributes.push(attribute(SIGNING_TIME, time(new Date())));
  return signMessage(reply.type, encodeReply(reply), signer, { attributes });
}

export function attributeValues(attributes: AttributeValues, type: string): Der[] {
  return [...(attributes.get(type) ?? [])].map((value) => readDer(Buffer.from(value, 'hex')));
}

export function readReplyAttributes(attributes: AttributeValues): ReplyAttributes {
  const [hash, ...more] = attributeValues(attributes, OwnAttr.requestHash);
  if (more.length > 0) throw new DerError('it names several requests');
  const [signedAt] = attributeValues(attributes, SIGNING_TIME);
  return {
    requestHash: hash?.expect(Tag.octetString, "the request's hash").body,
    enforces: attributeValues(attributes, OwnAttr.enforces).map(readOid),
    signedAt: signedAt && readTime(signedAt),
  };
}
