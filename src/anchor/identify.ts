import { digest } from '../common/bytes.js';
import { hex } from '../common/text.js';
import { defaultKeyId } from '../x509/public-key.js';
import type { Anchor } from './anchor.js';

/** In hex, all that we or other tools print for an anchor: its key id, and hashes of it, its certificate and its key. */
export function idsOf({ keyId, hash, key, certificate }: Anchor): string[] {
  const hashed = certificate ? [key.der, certificate.der] : [key.der];
  const digests = hashed.flatMap((der) => [digest('sha256', der), digest('sha1', der)]);
  return [hash, key.fingerprint, ...[keyId, defaultKeyId(key), ...digests].map(hex)];
}

export function isIdentifiedBy(anchor: Anchor, id: Buffer): boolean {
  return idsOf(anchor).includes(hex(id));
}

/** The anchors that `others` lacks, or holds in another version. */
export function onlyIn(anchors: readonly Anchor[], others: readonly Anchor[]): Anchor[] {
  const known = new Set(others.map(({ hash }) => hash));
  return anchors.filter(({ hash }) => !known.has(hash));
}
