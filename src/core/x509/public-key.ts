import { ECDH } from 'node:crypto';
import { digest, sha256Hex, withoutLeadingZeros } from '../common/bytes.js';
import { memoize } from '../common/collections.js';
import { hex } from '../common/text.js';
import { readDer } from '../der/check.js';
import { type Der, DerError, ifDecodable, splitDer, Tag } from '../der/read.js';
import { readWholeOctets } from '../der/values.js';
import { bitString, NULL, oid, retag, sequence, unsigned } from '../der/write.js';
import { type Algorithm, ED25519, type Hash, readAlgorithm, RSA, RSA_PSS, Unsupported } from './algorithm.js';
import { keyIdentity } from './key-identity.js';

export const EC = '1.2.840.10045.2.1';
const RSA_BITS = { min: 2048, max: 16_384 };
const MAX_EXPONENT_BYTES = 8;

export interface Curve {
  readonly name: string;
  readonly opensslName: string;
  readonly parameters: Buffer;
  /** Of a coordinate, and of each half of a signature. */
  readonly bytes: number;
  readonly hash: Hash;
}

export const P256: Curve = {
  name: 'P-256',
  opensslName: 'prime256v1',
  parameters: oid('1.2.840.10045.3.1.7'),
  bytes: 32,
  hash: 'sha256',
};
const CURVES: readonly Curve[] = [
  P256,
  { name: 'P-384', opensslName: 'secp384r1', parameters: oid('1.3.132.0.34'), bytes: 48, hash: 'sha384' },
  { name: 'P-521', opensslName: 'secp521r1', parameters: oid('1.3.132.0.35'), bytes: 66, hash: 'sha512' },
];

/** A SubjectPublicKeyInfo of any algorithm. */
export interface PublicKey {
  readonly der: Buffer;
  readonly algorithm: Algorithm;
  readonly bits: Buffer;
  /** The same for the usual encodings of one key. Counters are stored under it, so it is part of the token format. */
  readonly fingerprint: string;
  /** The same for every spelling of one key, under any algorithm identifier. Distrust goes by it. It is never stored. */
  readonly identity: string;
}

/** A key that this package can verify with. */
export type KeyMaterial =
  | { readonly type: 'rsa'; readonly modulus: Buffer; readonly exponent: Buffer }
  | { readonly type: 'ec'; readonly curve: Curve; readonly point: Buffer }
  | { readonly type: 'ed25519'; readonly point: Buffer };

/** Most keys that are read, such as those of leaves, are never compared. */
class DecodedKey implements PublicKey {
  readonly der: Buffer;
  readonly algorithm: Algorithm;
  readonly bits: Buffer;
  #fingerprint: string | undefined;
  #identity: string | undefined;

  constructor(der: Buffer, algorithm: Algorithm, bits: Buffer) {
    this.der = der;
    this.algorithm = algorithm;
    this.bits = bits;
  }

  get fingerprint(): string {
    return (this.#fingerprint ??= sha256Hex(identifying(this.algorithm, this.bits)));
  }

  get identity(): string {
    return (this.#identity ??= keyIdentity(this.bits));
  }
}

/** Reads a SubjectPublicKeyInfo, under its own tag or an implicit one. */
export function readPublicKey(value: Der): PublicKey {
  return value.fields('a public key', (f) => {
    const algorithm = readAlgorithm(f.take(Tag.sequence, 'algorithm'));
    const bits = readWholeOctets(f.take(Tag.bitString, 'key'));
    if (!bits?.length) throw new DerError('a public key is empty, or not whole octets');
    const der = value.tag === Tag.sequence ? value.raw : retag(Tag.sequence, value.raw);
    return new DecodedKey(der, algorithm, bits);
  });
}

export function parsePublicKey(der: Buffer): PublicKey {
  return readPublicKey(readDer(der).expect(Tag.sequence, 'a public key'));
}

function identifying({ id }: Algorithm, bits: Buffer): Buffer {
  const rsa = id === RSA || id === RSA_PSS ? rsaNumbers(bits) : undefined;
  if (rsa) return Buffer.concat([Buffer.from('rsa:'), unsigned(rsa.modulus), unsigned(rsa.exponent)]);
  const uncompressed = id === EC && bits.readUInt8(0) >= 4;
  if (!uncompressed) return Buffer.concat([Buffer.from(`${id}:`), bits]);
  const parity = 2 + (bits.readUInt8(bits.length - 1) & 1);
  return Buffer.concat([Buffer.from(`${id}:`), Buffer.of(parity), bits.subarray(1, (bits.length + 1) >> 1)]);
}

function rsaNumbers(bits: Buffer): { modulus: Buffer; exponent: Buffer } | undefined {
  return ifDecodable(() =>
    splitDer(bits).sequence('an RSA key', (f) => ({
      modulus: withoutLeadingZeros(f.take(Tag.integer, 'modulus').body),
      exponent: withoutLeadingZeros(f.take(Tag.integer, 'exponent').body),
    })),
  );
}

/** Laxer readers might take such a key for one that is stored already. */
export function isMalformedRsa({ algorithm, bits }: PublicKey): boolean {
  return (algorithm.id === RSA || algorithm.id === RSA_PSS) && !rsaNumbers(bits);
}

/** RFC 5280 §4.2.1.2, method 1. */
export function defaultKeyId(key: PublicKey): Buffer {
  return digest('sha1', key.bits);
}

/** How messages name a key that has no anchor to give it an id. */
export function shownKeyId(key: PublicKey): string {
  return hex(defaultKeyId(key));
}

export function curveOf(parameters: Buffer | undefined): Curve | undefined {
  return CURVES.find((curve) => parameters?.equals(curve.parameters));
}

function bitLength(magnitude: Buffer): number {
  return magnitude.length * 8 - (Math.clz32(magnitude[0] ?? 0) - 24);
}

/** Tokens import weak keys and points off the curve without complaint, so both are refused here. */
export const keyMaterial = memoize(({ algorithm, bits }: PublicKey): KeyMaterial => {
  if (algorithm.id === RSA || algorithm.id === RSA_PSS) return rsaMaterial(bits);
  if (algorithm.id === ED25519) {
    if (algorithm.parameters || bits.length !== 32 || hasSmallOrder(bits))
      throw new Unsupported('parameters', 'the Ed25519 key is malformed');
    return { type: 'ed25519', point: bits };
  }
  if (algorithm.id !== EC)
    throw new Unsupported('algorithm', `keys of type ${algorithm.id} cannot verify here`);
  const curve = curveOf(algorithm.parameters);
  if (!curve) throw new Unsupported('parameters', 'the curve is none of P-256, P-384 and P-521');
  try {
    const point = Buffer.from(ECDH.convertKey(bits, curve.opensslName));
    if (point.length === 1 + 2 * curve.bytes) return { type: 'ec', curve, point };
  } catch {
    // Reported below.
  }
  throw new Unsupported('parameters', `the key is not a point of ${curve.name}`);
});

/** Anyone can sign for such a point. On this curve they have y = 0 or ±1, or else d·y⁴ + 2y² = 1, with d = -121665/121666. */
function hasSmallOrder(point: Buffer): boolean {
  const y = BigInt.asUintN(255, BigInt(`0x${Buffer.from(point.toReversed()).toString('hex')}`));
  const square = y * y;
  return (
    (y * (square - 1n) * (121_666n * (2n * square - 1n) - 121_665n * square * square)) %
      (2n ** 255n - 19n) ===
    0n
  );
}

function rsaMaterial(bits: Buffer): KeyMaterial {
  const numbers = rsaNumbers(bits);
  if (!numbers) throw new Unsupported('parameters', 'the RSA key is malformed');
  const { modulus, exponent } = numbers;
  const size = bitLength(modulus);
  if (size < RSA_BITS.min || size > RSA_BITS.max) {
    throw new Unsupported('keySize', `an RSA key needs ${RSA_BITS.min} to ${RSA_BITS.max} bits, not ${size}`);
  }
  const odd = (modulus.at(-1) ?? 0) & (exponent.at(-1) ?? 0) & 1;
  if (!odd || bitLength(exponent) < 2 || exponent.length > MAX_EXPONENT_BYTES) {
    throw new Unsupported('parameters', 'the RSA key has an unusable modulus or exponent');
  }
  return { type: 'rsa', modulus, exponent };
}

export function publicKeyFrom(material: KeyMaterial): PublicKey {
  if (material.type === 'rsa') {
    const numbers = sequence(unsigned(material.modulus), unsigned(material.exponent));
    return parsePublicKey(sequence(sequence(oid(RSA), NULL), bitString(numbers)));
  }
  const algorithm =
    material.type === 'ec' ? sequence(oid(EC), material.curve.parameters) : sequence(oid(ED25519));
  return parsePublicKey(sequence(algorithm, bitString(material.point)));
}

export function describeKey({ algorithm, bits }: PublicKey): string {
  const rsa = algorithm.id === RSA || algorithm.id === RSA_PSS ? rsaNumbers(bits) : undefined;
  if (rsa) return `RSA-${bitLength(rsa.modulus)}`;
  if (algorithm.id === EC) return curveOf(algorithm.parameters)?.name ?? 'EC';
  return algorithm.id === ED25519 ? 'Ed25519' : algorithm.id;
}
