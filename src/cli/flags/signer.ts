// The key that signs, and what it takes to use one.
import { usageError } from '../../core/common/errors.js';
import { withSigningKey } from '../../desk/keys/access.js';
import { isFarAhead } from '../../core/message/fields.js';
import { MAX_WHY_CHARACTERS } from '../../core/message/request-attributes.js';
import type { SigningKey } from '../../core/x509/signature.js';
import { warn } from '../ui/output.js';
import { needed, one, type Values } from './flag.js';
import { hexValue, pathValue, seqNumValue, withoutPin } from './values.js';

export const SECRETS = {
  passphraseFile: one(
    'file',
    pathValue,
    'file with the passphrase of a key file (default: $TAMP_HSM_PASSPHRASE)',
  ),
  pinFile: one(
    'file',
    pathValue,
    'file with the PIN, for a key on a token (default: $TAMP_HSM_PIN, or a prompt)',
  ),
};

export const SIGNER = {
  key: needed('key', withoutPin, 'PKCS#8 file or PKCS#11 URI of the signing key'),
  ...SECRETS,
  keyId: one('hex', hexValue, "the signer's key id (default: the SHA-1 of its key bits)"),
  seq: one('number', counterValue, 'sequence number (default: the clock, in microseconds)'),
};

export function withSigner<T>(
  flags: Values<typeof SIGNER>,
  use: (signer: SigningKey) => T | Promise<T>,
): Promise<T> {
  return withSigningKey(flags.key, flags, (signer) => use({ ...signer, keyId: flags.keyId ?? signer.keyId }));
}

/** For --seq and --preset. */
export function counterValue(name: string, text: string): bigint {
  const number = seqNumValue(name, text);
  if (isFarAhead(number))
    warn(
      `${name} ${number} is far ahead of the clock. Once a store takes it, that key works there only with a higher --seq, or not at all`,
    );
  return number;
}

function whyValue(name: string, text: string): string {
  if (text.trim() !== '' && Array.from(text).length <= MAX_WHY_CHARACTERS) return text;
  throw usageError(`${name} must have 1 to ${MAX_WHY_CHARACTERS} characters`);
}

export const WHY = {
  why: one('text', whyValue, "the reason, which is signed, and shown to approvers and in each store's log"),
};
