import { digest } from '../common/bytes.js';
import { hex } from '../common/text.js';
import { defaultKeyId } from '../x509/public-key.js';
import type { Anchor } from './anchor.js';
import { formerIds } from './former-ids.js';

/** In hex, all that we or other tools print for an anchor: its key id, and hashes of it, its certificate and its key. */
export function idsOf(anchor: Anchor): string[] {
  const { keyId, hash, key, certificate } = anchor;
  const hashed = certificate ? [key.der, certificate.der] : [key.der];
  const digests = hashed.flatMap((der) => [digest('sha256', der), digest('sha1', der)]);
  return [hash, key.fingerprint, ...[keyId, defaultKeyId(key), ...digests].map(hex), ...formerIds(anchor)];
}

export function isIdentifiedBy(anchor: Anchor, id: Buffer): boolean {
  return idsOf(anchor).includes(hex(id));
}

/** Tables cut a key id short. Fewer digits than these could match by chance. */
const SHORTEST_KEY_ID = 8;

/** The digits of an id as OpenSSL, a browser or our own tables print it. Undefined for other text. */
export function typedId(text: string): string | undefined {
  const digits = text.replace(/^sha\d+ fingerprint=|(?:…|\.{3})$|[\s:]/gi, '').toLowerCase();
  return /^[\da-f]{2,}$/.test(digits) ? digits : undefined;
}

/** The anchors that have this id, or a key id that begins with it. A fingerprint counts only in full. */
export function namedBy(anchors: readonly Anchor[], id: string): Anchor[] {
  return anchors.filter(
    (anchor) =>
      idsOf(anchor).includes(id) || (id.length >= SHORTEST_KEY_ID && hex(anchor.keyId).startsWith(id)),
  );
}

/** The anchors that `others` lacks, or holds in another version. */
export function onlyIn(anchors: readonly Anchor[], others: readonly Anchor[]): Anchor[] {
  const known = new Set(others.map(({ hash }) => hash));
  return anchors.filter(({ hash }) => !known.has(hash));
}
