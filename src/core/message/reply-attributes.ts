// What a store signs beside each reply. A reference alone does not say which request was answered, or whose.
import type { AttributeValues } from '../anchor/content-constraints.js';
import { OwnAttr, OwnExt } from '../common/own-oids.js';
import { type Der, DerError, Tag } from '../der/read.js';
import { readCount, readOid, readTime } from '../der/values.js';
import { integer, listOf, NULL, octets, oid, sequence, time } from '../der/write.js';
import type { SigningKey } from '../x509/signature.js';
import type { Tally } from './approval.js';
import { attributeValues } from './envelope.js';
import { encodeHealth, readHealth } from './health.js';
import { encodeReply, type Remarks, type Reply } from './reply.js';
import { attribute, signMessage } from './sign.js';

/** RFC 5652 §11.3. */
const SIGNING_TIME = '1.2.840.113549.1.9.5';
const ENFORCES = attribute(
  OwnAttr.enforces,
  oid(OwnExt.distrusted),
  oid(OwnExt.approvalRule),
  oid(OwnExt.sets),
  oid(OwnAttr.moveToFeed),
);

/** A store of another make, or of release 0.1, gives none of these. */
export interface ReplyAttributes {
  /** SHA-256 of the request as the store received it. */
  readonly requestHash: Buffer | undefined;
  /** The anchor extensions that the store enforces, where an earlier one would hold them and do nothing. */
  readonly enforces: readonly string[];
  /** By the store's clock. Only an update confirm has it, which may serve as a receipt. */
  readonly signedAt: Date | undefined;
}

export function signReply(reply: Reply, requestHash: Buffer, signer: SigningKey): Buffer {
  const { inEffect, notHeld = [], tally, health } = reply.remarks ?? {};
  const attributes = [attribute(OwnAttr.requestHash, octets(requestHash)), ENFORCES];
  if (reply.type === 'updateConfirm') attributes.push(attribute(SIGNING_TIME, time(new Date())));
  if (inEffect) attributes.push(attribute(OwnAttr.inEffect, NULL));
  if (notHeld.length > 0) attributes.push(attribute(OwnAttr.notHeld, octets(toBitmap(notHeld))));
  if (tally) attributes.push(attribute(OwnAttr.tally, encodeTally(tally)));
  if (health) attributes.push(attribute(OwnAttr.health, encodeHealth(health)));
  return signMessage(reply.type, encodeReply(reply), signer, { attributes });
}

export function readReplyAttributes(attributes: AttributeValues): ReplyAttributes & { remarks: Remarks } {
  const read = <T>(type: string, decode: (value: Der) => T): T | undefined => {
    const [value, ...more] = attributeValues(attributes, type);
    if (more.length > 0) throw new DerError(`the attribute ${type} has several values`);
    return value && decode(value);
  };
  return {
    requestHash: read(
      OwnAttr.requestHash,
      (value) => value.expect(Tag.octetString, "the request's hash").body,
    ),
    enforces: attributeValues(attributes, OwnAttr.enforces).map(readOid),
    signedAt: read(SIGNING_TIME, readTime),
    remarks: {
      inEffect: read(OwnAttr.inEffect, () => true),
      notHeld: read(OwnAttr.notHeld, ({ body }) => fromBitmap(body)),
      tally: read(OwnAttr.tally, readTally),
      health: read(OwnAttr.health, readHealth),
    },
  };
}

/** A list of numbers would not fit among the attributes for the largest update. `indexes` must rise. */
function toBitmap(indexes: readonly number[]): Buffer {
  const bitmap = Buffer.alloc(((indexes.at(-1) ?? 0) >> 3) + 1);
  for (const index of indexes) bitmap[index >> 3] = bitmap.readUInt8(index >> 3) | (0x80 >> (index & 7));
  return bitmap;
}

function fromBitmap(bitmap: Buffer): number[] {
  const indexes = Array.from({ length: bitmap.length * 8 }, (_, index) => index);
  return indexes.filter((index) => bitmap.readUInt8(index >> 3) & (0x80 >> (index & 7)));
}

function encodeTally({ needed, approved, missing }: Tally): Buffer {
  return sequence(
    integer(needed),
    ...[approved, missing].map((ids) => listOf(Tag.sequence, ids.map(octets))),
  );
}

function readTally(value: Der): Tally {
  return value.sequence('the tally of approvals', (f) => {
    const ids = (what: string): Buffer[] =>
      f
        .take(Tag.sequence, what)
        .items(what)
        .map(({ body }) => body);
    return {
      needed: readCount(f.take(Tag.integer, 'number')),
      approved: ids('approvers'),
      missing: ids('approvers'),
    };
  });
}
