// A SPIFFE trust bundle: a JWK set, in which the keys for "x509-svid" carry the X.509 authorities.
import { checkEntryCount, type ListEntry, refusal } from '../entries.js';
import { decodeBase64 } from '../pem.js';
import { type DocumentRecord, isRecord } from './tree.js';

/** RFC 7517 §4 and RFC 7518 §6, and the members that SPIFFE adds to a set. */
const KEY_MEMBER = /^(?:kty|use|alg|kid|x5[cut]|x5t#S256|crv|[xyne])$/;
const SET_MEMBER = /^(?:keys|spiffe_sequence|spiffe_refresh_hint)$/;

const keysOf = ({ keys }: DocumentRecord): unknown[] => (Array.isArray(keys) ? keys : []);
const isAuthority = (key: unknown): key is DocumentRecord => isRecord(key) && key.use === 'x509-svid';

export function isJwkSet(value: unknown): value is DocumentRecord {
  return isRecord(value) && keysOf(value).some((key) => isRecord(key) && ('kty' in key || 'x5c' in key));
}

export function spiffeEntries(bundle: DocumentRecord): ListEntry[] {
  checkEntryCount(keysOf(bundle).length);
  const entries = keysOf(bundle).flatMap((key, index): ListEntry[] => {
    if (!isAuthority(key)) return [];
    const place = `key ${index + 1}`;
    // Any further certificate is the first one's issuer (RFC 7517 §4.7), and no authority.
    const first: unknown = Array.isArray(key.x5c) ? key.x5c[0] : undefined;
    const der = typeof first === 'string' ? decodeBase64(first) : undefined;
    return [
      der
        ? { kind: 'offer', place, der }
        : { kind: 'unreadable', place, problem: 'its x5c holds no certificate' },
    ];
  });
  if (entries.length > 0) return entries;
  throw refusal(
    'it is a JWK set with no key for "x509-svid", so no SPIFFE bundle of X.509 authorities',
    'keys that sign tokens are not roots',
  );
}

interface SpiffePart {
  readonly record: DocumentRecord;
  readonly path: string;
  readonly distance: 'entry' | 'beside';
}

/** What the set and its authorities say beyond their standard members. */
export function spiffeRecords(bundle: DocumentRecord, path: string): SpiffePart[] {
  const without = (members: RegExp, record: DocumentRecord): DocumentRecord =>
    Object.fromEntries(Object.entries(record).filter(([name]) => !members.test(name)));
  const keys = `${path}${path && '.'}keys`;
  return [
    { record: without(SET_MEMBER, bundle), path, distance: 'beside' },
    ...keysOf(bundle).flatMap((key, index): SpiffePart[] =>
      isAuthority(key)
        ? [{ record: without(KEY_MEMBER, key), path: `${keys}[${index}]`, distance: 'entry' }]
        : [],
    ),
  ];
}
