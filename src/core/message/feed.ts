// A feed: ordinary TAMP requests in a content collection (RFC 4073 §2). Nothing here is verified.
import { digest, sha256Hex } from '../common/bytes.js';
import { MAX_MESSAGE_BYTES } from '../common/limits.js';
import { OwnAttr } from '../common/own-oids.js';
import { type Der, DerError, type Fields, splitDer, Tag } from '../der/read.js';
import { readTime } from '../der/values.js';
import { listOf, octets, oid, sequence, time, tlv } from '../der/write.js';
import { type PublicKey, readPublicKey } from '../x509/public-key.js';
import {
  attributeValues,
  type Envelope,
  peekContentType,
  readEnvelope,
  readSignature,
  type Signature,
} from './envelope.js';
import { decodeRequest, type Request, type Update } from './request.js';
import { type FeedPosition, positionOf } from './request-attributes.js';
import { attribute } from './sign.js';
import { messageTypeOf } from './types.js';

const CONTENT_COLLECTION = '1.2.840.113549.1.9.16.1.19';
export const MAX_FEED_BYTES: number = 2 * MAX_MESSAGE_BYTES;
/** Their hashes have to fit among the signed attributes of the last. */
export const MAX_CARRIED_REQUESTS = 1000;

export interface Feed {
  /** The requests before the last, in order. */
  readonly carried: readonly Buffer[];
  /** The update that says what the feed holds now. */
  readonly last: Buffer;
  readonly envelope: Envelope;
  readonly signature: Signature;
  readonly update: Request & Update;
  readonly publishedAt: Date;
  /** Undefined for a feed with no name. */
  readonly position: FeedPosition | undefined;
  /** Of all that the last update's signature covers. */
  readonly hash: string;
  /** The key that the feed says it is signed with. A store goes by its own anchors. */
  readonly publisher: PublicKey;
}

/** True too of one that is cut short. An InstallRoot stream has no content type. */
export function isFeed(der: Buffer): boolean {
  return peekContentType(der) === CONTENT_COLLECTION;
}

export function encodeFeed(carried: readonly Buffer[], last: Buffer): Buffer {
  return sequence(oid(CONTENT_COLLECTION), tlv(0xa0, listOf(Tag.sequence, [...carried, last])));
}

/** The signed attribute of the last update. It names the other requests, so that none can be dropped or moved. */
export function publicationAttribute({
  carried,
  publishedAt,
  publisher,
}: Pick<Feed, 'carried' | 'publishedAt' | 'publisher'>): Buffer {
  return attribute(OwnAttr.publication, sequence(time(publishedAt), publisher.der, hashesOf(carried)));
}

function hashesOf(carried: readonly Buffer[]): Buffer {
  return listOf(
    Tag.sequence,
    carried.map((message) => octets(digest('sha256', message))),
  );
}

export function readFeed(der: Buffer): Feed {
  if (!isFeed(der)) throw new DerError('it is not a feed');
  if (der.length > MAX_FEED_BYTES) throw new DerError(`it is larger than ${MAX_FEED_BYTES} bytes`);
  const carried = splitDer(der)
    .sequence('the feed', readCollection)
    .map(({ raw }) => raw);
  const last = carried.pop();
  if (!last || [last, ...carried].some(({ length }) => length > MAX_MESSAGE_BYTES))
    throw new DerError(`a request in it is larger than ${MAX_MESSAGE_BYTES} bytes`);
  const envelope = readEnvelope(last);
  const signature = readSignature(envelope);
  const update =
    messageTypeOf(envelope.contentType) === 'update' ? decodeRequest('update', envelope.payload) : undefined;
  const [publication, ...more] = attributeValues(signature.attributes, OwnAttr.publication);
  if (update?.type !== 'update' || !publication || more.length > 0)
    throw new DerError('its last request is not the update of a publication');
  return publication.sequence('the publication', (f) => {
    const publishedAt = readTime(f.any('time'));
    const publisher = readPublicKey(f.take(Tag.sequence, 'key'));
    if (!f.any('hashes').raw.equals(hashesOf(carried)))
      throw new DerError(
        'its requests are not those that its last update names: one was dropped, added, moved or changed',
      );
    return {
      carried,
      last,
      envelope,
      signature,
      update,
      publishedAt,
      publisher,
      position: positionOf(signature),
      hash: publicationHash(signature),
    };
  });
}

function readCollection(f: Fields): Der[] {
  f.any('content type');
  const collection = f.take(0xa0, 'content').inner('the content').expect(Tag.sequence, 'the collection');
  return collection.items('the feed', { min: 1, max: MAX_CARRIED_REQUESTS + 1 });
}

export function publicationHash({ signedBytes }: Signature): string {
  return sha256Hex(signedBytes);
}
