import { constants, createPublicKey, type KeyObject, sign, verify } from 'node:crypto';
import { withoutLeadingZeros } from '../common/bytes.js';
import { memoize } from '../common/collections.js';
import { readDer } from '../der/check.js';
import { type Der, ifDecodable, Tag } from '../der/read.js';
import { readWholeOctets } from '../der/values.js';
import { sequence, unsigned } from '../der/write.js';
import {
  type PlainScheme,
  pssScheme,
  readAlgorithm,
  RSA_PSS,
  type Scheme,
  schemeOf,
  Unsupported,
} from './algorithm.js';
import {
  type Curve,
  defaultKeyId,
  keyMaterial,
  parsePublicKey,
  type PublicKey,
  publicKeyFrom,
} from './public-key.js';

/** Checks one signature, on a token or on the host. Throws `Unsupported` where it cannot tell. */
export type Verifier = (key: PublicKey, scheme: Scheme, data: Buffer, signature: Buffer) => boolean;

/** A private key, on a token or on the host. It signs under `signingScheme(key)`. */
export interface SigningKey {
  readonly key: PublicKey;
  readonly keyId: Buffer;
  sign(data: Buffer): Buffer;
}

/** What certificates and CRLs have in common. */
export interface Signed {
  readonly tbs: Der;
  readonly algorithm: Der;
  readonly signature: Buffer | undefined;
}

export function readSigned(value: Der, what: string): Signed {
  return value.fields(what, (f) => ({
    tbs: f.take(Tag.sequence, 'contents'),
    algorithm: f.take(Tag.sequence, 'signature algorithm'),
    signature: readWholeOctets(f.take(Tag.bitString, 'signature')),
  }));
}

export function isSignedBy(
  { tbs, algorithm, signature }: Signed,
  key: PublicKey,
  verifier: Verifier,
): boolean {
  return signature !== undefined && verifier(key, schemeOf(readAlgorithm(algorithm)), tbs.raw, signature);
}

export function signingScheme(key: PublicKey): PlainScheme {
  const material = keyMaterial(key);
  if (material.type === 'ec') return { kind: 'ecdsa', hash: material.curve.hash };
  return material.type === 'rsa' ? { kind: 'pkcs1', hash: 'sha256' } : { kind: 'ed25519', hash: 'sha512' };
}

/** The signature in the fixed-width form of PKCS#11, or undefined if this key cannot have made it. */
export function rawSignature(key: PublicKey, scheme: Scheme, signature: Buffer): Buffer | undefined {
  const material = keyMaterial(key);
  if (material.type === 'ec')
    return scheme.kind === 'ecdsa' ? rawEcdsa(signature, material.curve) : undefined;
  const fits =
    material.type === 'rsa'
      ? rsaKeyAllows(key, scheme) && signature.length === material.modulus.length
      : scheme.kind === 'ed25519' && signature.length === 64;
  return fits ? signature : undefined;
}

/** RFC 4055 §1.2, §3.3: a key may be limited to PSS, and to one set of parameters. This is a scheme that it allows. */
export function pssLimit({
  algorithm: { id, parameters },
}: PublicKey): (Scheme & { kind: 'pss' }) | undefined {
  if (id !== RSA_PSS) return undefined;
  return parameters ? pssScheme(parameters) : { kind: 'pss', hash: 'sha256', saltLength: 32 };
}

function rsaKeyAllows(key: PublicKey, scheme: Scheme): boolean {
  const least = pssLimit(key);
  if (scheme.kind !== 'pss') return scheme.kind === 'pkcs1' && !least;
  return (
    !least ||
    !key.algorithm.parameters ||
    (scheme.hash === least.hash && scheme.saltLength >= least.saltLength)
  );
}

function rawEcdsa(signature: Buffer, { bytes }: Curve): Buffer | undefined {
  if (signature.length > 2 * bytes + 9) return undefined;
  const halves = ifDecodable(() =>
    readDer(signature).sequence('a signature', (f) => [
      f.take(Tag.integer, 'r').body,
      f.take(Tag.integer, 's').body,
    ]),
  );
  if (!halves) return undefined;
  const raw = Buffer.alloc(2 * bytes);
  for (const [index, half] of halves.entries()) {
    const digits = withoutLeadingZeros(half);
    if (half.readInt8(0) < 0 || digits.length === 0 || digits.length > bytes) return undefined;
    raw.set(digits, (index + 1) * bytes - digits.length);
  }
  return raw;
}

export function encodeEcdsa(raw: Buffer): Buffer {
  return sequence(unsigned(raw.subarray(0, raw.length / 2)), unsigned(raw.subarray(raw.length / 2)));
}

const hostKey = memoize((key: PublicKey): KeyObject =>
  createPublicKey({ key: publicKeyFrom(keyMaterial(key)).der, format: 'der', type: 'spki' }),
);

/** Throws `Unsupported` for a key that `verifyOnHost` cannot use. */
export function checkUsableOnHost(key: PublicKey): void {
  pssLimit(key);
  hostKey(key);
}

export const verifyOnHost: Verifier = (key, scheme, data, signature) => {
  const raw = rawSignature(key, scheme, signature);
  if (!raw) return false;
  if (scheme.kind === 'pkcs1') return verify(scheme.hash, data, hostKey(key), raw);
  const pss = scheme.kind === 'pss' && {
    padding: constants.RSA_PKCS1_PSS_PADDING,
    saltLength: scheme.saltLength,
  };
  const hash = scheme.kind === 'ed25519' ? null : scheme.hash;
  return verify(hash, data, { key: hostKey(key), dsaEncoding: 'ieee-p1363', ...pss }, raw);
};

export function hostSigningKey(privateKey: KeyObject): SigningKey {
  const key = parsePublicKey(createPublicKey(privateKey).export({ format: 'der', type: 'spki' }));
  if (key.algorithm.id === RSA_PSS)
    throw new Unsupported('algorithm', 'a key that is limited to RSA-PSS cannot sign here');
  const { kind, hash } = signingScheme(key);
  return {
    key,
    keyId: defaultKeyId(key),
    sign: (data) => sign(kind === 'ed25519' ? null : hash, data, privateKey),
  };
}
