import { keysOf } from '../common/collections.js';
import { TampHsmError } from '../common/errors.js';
import { type Der, DerError, ifDecodable, splitDer, Tag } from '../der/read.js';
import { readCount, readOid } from '../der/values.js';
import { NULL, oid, sequence } from '../der/write.js';

export interface Algorithm {
  readonly id: string;
  readonly parameters: Buffer | undefined;
}

export function readAlgorithm(value: Der): Algorithm {
  return value.fields('an algorithm identifier', (f) => ({
    id: readOid(f.any('algorithm')),
    parameters: f.next()?.raw,
  }));
}

/** Something that cannot be verified here. TAMP has a status for each part (RFC 5934 §5). */
export class Unsupported extends TampHsmError {
  readonly part: 'digest' | 'algorithm' | 'parameters' | 'keySize' | 'unwrap';

  constructor(part: Unsupported['part'], message: string) {
    super('ERR_UNSUPPORTED', message);
    this.part = part;
  }
}

export const RSA = '1.2.840.113549.1.1.1';
export const RSA_PSS = '1.2.840.113549.1.1.10';
export const ED25519 = '1.3.101.112';
export const ED448 = '1.3.101.113';
const MGF1 = '1.2.840.113549.1.1.8';

/** RFC 5754. */
const HASHES = {
  sha224: { id: '2.16.840.1.101.3.4.2.4', pkcs1: '1.2.840.113549.1.1.14', ecdsa: '1.2.840.10045.4.3.1' },
  sha256: { id: '2.16.840.1.101.3.4.2.1', pkcs1: '1.2.840.113549.1.1.11', ecdsa: '1.2.840.10045.4.3.2' },
  sha384: { id: '2.16.840.1.101.3.4.2.2', pkcs1: '1.2.840.113549.1.1.12', ecdsa: '1.2.840.10045.4.3.3' },
  sha512: { id: '2.16.840.1.101.3.4.2.3', pkcs1: '1.2.840.113549.1.1.13', ecdsa: '1.2.840.10045.4.3.4' },
} as const;

export type Hash = keyof typeof HASHES;

/** A way of signing. For Ed25519, `hash` is only the digest that CMS pairs with it (RFC 8419 §3.1). */
export type Scheme = PlainScheme | { readonly kind: 'pss'; readonly hash: Hash; readonly saltLength: number };

export interface PlainScheme {
  readonly kind: 'pkcs1' | 'ecdsa' | 'ed25519';
  readonly hash: Hash;
}

const HASH_BY_ID = new Map<string, Hash>(keysOf(HASHES).map((hash) => [HASHES[hash].id, hash]));
const SCHEME_BY_ID = new Map<string, PlainScheme>([
  [ED25519, { kind: 'ed25519', hash: 'sha512' }],
  ...keysOf(HASHES).flatMap((hash): [string, PlainScheme][] => [
    [HASHES[hash].pkcs1, { kind: 'pkcs1', hash }],
    [HASHES[hash].ecdsa, { kind: 'ecdsa', hash }],
  ]),
]);

/** RFC 4055 §2.1, §5: absent and NULL mean the same. */
function isBare({ parameters }: Algorithm): boolean {
  return parameters?.equals(NULL) ?? true;
}

export function hashOf(algorithm: Algorithm): Hash {
  const hash = HASH_BY_ID.get(algorithm.id);
  if (!hash || !isBare(algorithm))
    throw new Unsupported('digest', `the digest algorithm ${algorithm.id} is not supported`);
  return hash;
}

/** CMS may name plain RSA, and leave the hash to its digest algorithm (RFC 3370 §3.2). */
export function schemeOf(algorithm: Algorithm, cmsDigest?: Hash): Scheme {
  if (algorithm.id === RSA_PSS) return pssScheme(algorithm.parameters);
  const scheme: PlainScheme | undefined =
    algorithm.id === RSA && cmsDigest ? { kind: 'pkcs1', hash: cmsDigest } : SCHEME_BY_ID.get(algorithm.id);
  if (!scheme) throw new Unsupported('algorithm', `the signature algorithm ${algorithm.id} is not supported`);
  if (scheme.kind === 'pkcs1' ? !isBare(algorithm) : algorithm.parameters) {
    throw new Unsupported('parameters', `the signature algorithm ${algorithm.id} takes no parameters`);
  }
  return scheme;
}

/** RFC 4055 §3.1. Its default hash is SHA-1, so the first two fields must be there. */
export function pssScheme(parameters: Buffer | undefined): Scheme & { kind: 'pss' } {
  const read = (encoded: Buffer): Scheme & { kind: 'pss' } =>
    splitDer(encoded).sequence('the PSS parameters', (f) => {
      const hash = readAlgorithm(f.take(0xa0, 'hash').inner('the hash'));
      const mask = readAlgorithm(f.take(0xa1, 'mask').inner('the mask'));
      const saltLength =
        f.maybe(0xa2, (field) => readCount(field.inner('the salt').expect(Tag.integer, 'the salt'))) ?? 20;
      const known = HASH_BY_ID.get(hash.id);
      const sameHash =
        mask.id === MGF1 && mask.parameters && readAlgorithm(splitDer(mask.parameters)).id === hash.id;
      if (!known || !isBare(hash) || !sameHash || saltLength > 2048) throw new DerError('unsupported');
      return { kind: 'pss', hash: known, saltLength };
    });
  const scheme = parameters && ifDecodable(() => read(parameters));
  if (!scheme) throw new Unsupported('parameters', 'RSA-PSS needs a SHA-2 hash, and MGF1 with the same hash');
  return scheme;
}

export function encodeHash(hash: Hash, parameters?: Buffer): Buffer {
  return sequence(oid(HASHES[hash].id), parameters);
}

export function encodeScheme({ kind, hash }: PlainScheme): Buffer {
  if (kind === 'ed25519') return sequence(oid(ED25519));
  return sequence(oid(HASHES[hash][kind]), kind === 'pkcs1' ? NULL : undefined);
}
