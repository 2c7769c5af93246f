// Signatures in the paths that applications ask about. The host checks those, so it can take algorithms that
// tokens lack. None of these makes a key fit to sign a TAMP message.
import { createPublicKey, type KeyObject, verify } from 'node:crypto';
import { memoize } from '../common/collections.js';
import { oid } from '../der/write.js';
import { ED448, readAlgorithm, schemeOf, Unsupported } from './algorithm.js';
import { EC, keyMaterial, type PublicKey } from './public-key.js';
import { isSignedBy, type Signed, verifyOnHost } from './signature.js';

/** RFC 8410 and RFC 9881: one identifier names the key and its signatures, and takes no parameters. */
const PURE_SCHEMES = new Map([
  [ED448, 'Ed448'],
  ['2.16.840.1.101.3.4.3.17', 'ML-DSA-44'],
  ['2.16.840.1.101.3.4.3.18', 'ML-DSA-65'],
  ['2.16.840.1.101.3.4.3.19', 'ML-DSA-87'],
]);
/** RFC 5639 §4.1: the curves of 256, 320, 384 and 512 bits, and their twists. */
const BRAINPOOL = [7, 8, 9, 10, 11, 12, 13, 14].map((arc) => oid(`1.3.36.3.3.2.8.1.1.${arc}`));

/** Node's form of a key of one of the further types. Undefined for any other type. */
const furtherKey = memoize(
  ({ algorithm: { id, parameters }, bits, der }: PublicKey): KeyObject | undefined => {
    const brainpool = id === EC && BRAINPOOL.some((curve) => parameters?.equals(curve));
    const type = brainpool ? 'Brainpool' : PURE_SCHEMES.get(id);
    if (!type) return undefined;
    if (brainpool ? bits.length === 1 : (parameters ?? (id === ED448 && hasSmallOrder(bits))))
      throw new Unsupported('parameters', `the ${type} key is malformed`);
    try {
      return createPublicKey({ key: der, format: 'der', type: 'spki' });
    } catch {
      throw new Unsupported('algorithm', `Node ${process.version} cannot use this ${type} key`);
    }
  },
);

/** Anyone can sign for such a point. On Ed448 they have y = 0 or ±1. */
function hasSmallOrder(point: Buffer): boolean {
  const y = BigInt.asUintN(448, BigInt(`0x${Buffer.from(point.toReversed()).toString('hex')}`));
  return (y * (y * y - 1n)) % (2n ** 448n - 2n ** 224n - 1n) === 0n;
}

/** Throws `Unsupported` where it cannot tell. */
export function isSignedOnHost(signed: Signed, key: PublicKey): boolean {
  const { tbs, signature } = signed;
  const algorithm = readAlgorithm(signed.algorithm);
  const further = furtherKey(key);
  if (!signature) return false;
  if (PURE_SCHEMES.has(algorithm.id)) {
    if (algorithm.parameters)
      throw new Unsupported('parameters', `the signature algorithm ${algorithm.id} takes no parameters`);
    return (
      further !== undefined && key.algorithm.id === algorithm.id && verify(null, tbs.raw, further, signature)
    );
  }
  if (!further) return isSignedBy(signed, key, verifyOnHost);
  const { kind, hash } = schemeOf(algorithm);
  return kind === 'ecdsa' && key.algorithm.id === EC && verify(hash, tbs.raw, further, signature);
}

/** Why `isSignedOnHost` can check nothing that this key signs, if that is so. */
export function whyUnusableInPaths(key: PublicKey): string | undefined {
  try {
    if (!furtherKey(key)) keyMaterial(key);
    return undefined;
  } catch (error) {
    if (error instanceof Unsupported) return error.message;
    throw error;
  }
}
