// Java blocks a certificate by the hash of all its bytes, and a thief can change some of those with no key.
import type { Anchor } from '../anchor/anchor.js';
import { certificatesOf, formerIds } from '../anchor/former-ids.js';
import { sha256Hex } from '../common/bytes.js';
import { hex } from '../common/text.js';
import { ifDecodable, splitDer } from '../der/read.js';
import { bitString, integer, NULL, sequence } from '../der/write.js';
import type { Certificate } from '../x509/certificate.js';
import { bindsEverywhere } from './rejection.js';

/** Of P-256, P-384 and P-521 (SP 800-186 §3.2.1). */
const ORDERS = [
  0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n,
  0xffffffffffffffffffffffffffffffffffffffffffffffffc7634d81f4372ddf581a0db248b0a77aecec196accc52973n,
  0x1fffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffa51868783bf2f966b7fcc0148f709a5d03bb5c9b8899c47aebb6fb71e91386409n,
];

/** With and without NULL parameters, and for ECDSA with either s. Java takes them all for the same certificate. */
function encodingsOf({ der }: Certificate): Buffer[] {
  const [body, algorithm, signature] = splitDer(der).items('a certificate');
  if (!body || !algorithm || !signature) return [der];
  const id = algorithm.child()?.raw;
  const numbers = ifDecodable(() => splitDer(signature.body.subarray(1)).items('a signature'));
  const [r, s] = numbers?.length === 2 ? numbers : [];
  const value = s?.body.length ? BigInt(`0x${hex(s.body)}`) : 0n;
  const flipped = ORDERS.flatMap((order) =>
    r && value < order ? bitString(sequence(r.raw, integer(order - value))) : [],
  );
  return [algorithm.raw, sequence(id), sequence(id, NULL)].flatMap((named) =>
    [signature.raw, ...flipped].map((bits) => sequence(body.raw, named, bits)),
  );
}

/** The lines of blocked.certs. */
export function blockedHashes(records: readonly Anchor[]): string[] {
  const hashes = records.filter(bindsEverywhere).flatMap((record) => [
    ...certificatesOf(record).flatMap(encodingsOf).map(sha256Hex),
    // A record of release 0.3 has only these.
    ...formerIds(record).filter(({ length }) => length === 64),
  ]);
  return [...new Set(hashes)].map((hash) => hash.toUpperCase()).toSorted();
}
