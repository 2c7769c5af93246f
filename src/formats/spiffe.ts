// A SPIFFE trust bundle: a JWK set, in which the keys for "x509-svid" carry the X.509 authorities.
import { checkEntryCount, type Entry, type Format, refusal } from './entries.js';
import { decodeBase64 } from './pem.js';
import { isRecord, parseJson } from './tree.js';

export const readSpiffe: Format = ({ text }) =>
  /"(?:keys|trust_domains)"/.test(text) ? spiffeEntries(parseJson(text)) : undefined;

/** Undefined for a value that is no JWK set. */
export function spiffeEntries(bundle: unknown): Entry[] | undefined {
  if (!isRecord(bundle)) return undefined;
  if (isRecord(bundle.trust_domains)) return onlyDomain(Object.values(bundle.trust_domains));
  const keys: unknown[] = Array.isArray(bundle.keys) ? bundle.keys : [];
  if (!keys.some((key) => isRecord(key) && ('kty' in key || 'x5c' in key))) return undefined;
  checkEntryCount(keys.length);
  const entries = keys.flatMap((key, index): Entry[] => {
    if (!isRecord(key) || key.use !== 'x509-svid') return [];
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

function onlyDomain([bundle, ...others]: unknown[]): Entry[] | undefined {
  if (others.length === 0) return spiffeEntries(bundle);
  throw refusal(
    "it is a SPIFFE bundle map of several trust domains, and in one store each domain's roots would vouch for the others",
    'take one bundle out, as with `jq \'.trust_domains["example.org"]\' FILE`',
  );
}
