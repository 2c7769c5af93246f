// The apex's wrapped contingency key (RFC 5934 §9).
import { createCipheriv, createDecipheriv } from 'node:crypto';
import { DerError, splitDer, Tag } from '../der/read.js';
import { octets, oid, sequence } from '../der/write.js';
import { readAlgorithm } from '../x509/algorithm.js';
import { decodeExtension, Ext, type Extension, type Extensions } from '../x509/extensions.js';
import type { PublicKey } from '../x509/public-key.js';

export interface WrappedKey {
  /** An encoded AlgorithmIdentifier. */
  readonly algorithm: Buffer;
  readonly wrapped: Buffer;
}

const AES_256_WRAP_PAD = '2.16.840.1.101.3.4.1.48';
/** AES key wrap with padding (RFC 5649 §5). Without padding it cannot hold most keys. */
const SECRET_BYTES = new Map([
  ['2.16.840.1.101.3.4.1.8', 16],
  ['2.16.840.1.101.3.4.1.28', 24],
  [AES_256_WRAP_PAD, 32],
]);
/** RFC 5649 §3. */
const WRAP_IV = Buffer.from('a65959a6', 'hex');

/** The extension may be empty, only marking the apex. */
export function wrappedKeyOf(extensions: Extensions): WrappedKey | undefined {
  return decodeExtension(extensions, Ext.contingencyKey, Tag.sequence, (value) =>
    value.fields('its value', (f) => {
      const algorithm = f.optional(Tag.sequence);
      const wrapped = f.optional(Tag.octetString);
      if (!algorithm && !wrapped) return undefined;
      if (!algorithm || !wrapped) throw new DerError('it needs both of its fields, or neither');
      readAlgorithm(algorithm);
      return { algorithm: algorithm.raw, wrapped: wrapped.body };
    }),
  );
}

/** The size of the secret, or undefined if the algorithm is not supported. */
export function secretLength({ algorithm }: WrappedKey): number | undefined {
  const { id, parameters } = readAlgorithm(splitDer(algorithm));
  return parameters ? undefined : SECRET_BYTES.get(id);
}

export function wrapWithPadding(secret: Buffer, plaintext: Buffer): Buffer {
  const cipher = createCipheriv(`id-aes${secret.length * 8}-wrap-pad`, secret, WRAP_IV);
  return Buffer.concat([cipher.update(plaintext), cipher.final()]);
}

/** Undefined if the secret is wrong. */
export function unwrapWithPadding(secret: Buffer, wrapped: Buffer): Buffer | undefined {
  try {
    const cipher = createDecipheriv(`id-aes${secret.length * 8}-wrap-pad`, secret, WRAP_IV);
    return Buffer.concat([cipher.update(wrapped), cipher.final()]);
  } catch {
    return undefined;
  }
}

export function contingencyExtension(key: PublicKey, aes256Secret: Buffer): Extension {
  const value = sequence(sequence(oid(AES_256_WRAP_PAD)), octets(wrapWithPadding(aes256Secret, key.der)));
  return { critical: false, value };
}
