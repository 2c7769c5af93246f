// A heartbeat says that one exact publication is still current. It rides on that publication as an unsigned attribute.
import { OwnAttr } from '../common/own-oids.js';
import { DerError, Tag } from '../der/read.js';
import { readTime } from '../der/values.js';
import { octets, sequence, time } from '../der/write.js';
import { type PublicKey, readPublicKey } from '../x509/public-key.js';
import { type SigningKey, signingScheme, type Verifier } from '../x509/signature.js';
import { encodeFeed, type Feed } from './feed.js';
import { withUnsigned } from './sign.js';

export interface Heartbeat {
  readonly der: Buffer;
  readonly key: PublicKey;
  readonly at: Date;
  readonly value: Buffer;
}

/** No certificate, CMS signature or approval covers bytes that begin so. */
const PREFIX = Buffer.from('tamp-hsm heartbeat 1\0');

/** The hash covers the update, its signer's key, its name and number, and every carried request. */
function beatBytes({ hash }: Feed, at: Date): Buffer {
  return Buffer.concat([PREFIX, sequence(octets(Buffer.from(hash, 'hex')), time(at))]);
}

export function signHeartbeat(feed: Feed, signer: SigningKey, at: Date): Buffer {
  return sequence(signer.key.der, time(at), octets(signer.sign(beatBytes(feed, at))));
}

/** It takes the place of any earlier one. */
export function withHeartbeat({ carried, last }: Feed, heartbeat: Buffer): Buffer {
  return encodeFeed(carried, withUnsigned(last, OwnAttr.heartbeat, [heartbeat]));
}

export function readHeartbeat({ signature: { heartbeats } }: Feed): Heartbeat | undefined {
  const [only, ...more] = heartbeats;
  if (more.length > 0) throw new DerError('there is more than one');
  return only?.sequence('the heartbeat', (f) => ({
    der: only.raw,
    key: readPublicKey(f.take(Tag.sequence, 'key')),
    at: readTime(f.any('time')),
    value: f.take(Tag.octetString, 'signature').body,
  }));
}

export function beatsFor({ at, value }: Heartbeat, feed: Feed, key: PublicKey, verify: Verifier): boolean {
  return verify(key, signingScheme(key), beatBytes(feed, at), value);
}
