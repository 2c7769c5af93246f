// The key that signs a store's replies: made at `init`, or on the token before it.
import { randomBytes } from 'node:crypto';
import * as z from 'zod/mini';
import { TampHsmError, usageError } from '../../core/common/errors.js';
import { hex } from '../../core/common/text.js';
import { matches } from '../../io/token/discovery.js';
import { isDeclined } from '../../io/token/errors.js';
import {
  findPrivateKeys,
  findSigningKey,
  generateKeyPair,
  type KeyNaming,
  type KeyPair,
  type ReplyKeyType,
  type TokenKey,
  tokenSigningKey,
} from '../../io/token/signing.js';
import { CKA, type Token, type TokenObject } from '../../io/token/token.js';
import type { TokenUri } from '../../io/token/uri.js';
import { type Certificate, parseCertificate } from '../../core/x509/certificate.js';
import { signingScheme, verifyOnHost } from '../../core/x509/signature.js';
import { corrupt, type ReplyKeyChoice } from './storage.js';

export const REPLY_KEY_LABEL = 'tamp-hsm reply key';

/** How to find the key again, and its certificate in base64. */
export const keyNameSchema = z.object({ id: z.string(), label: z.string(), certificate: z.string() });
export type KeyName = z.infer<typeof keyNameSchema>;

/** P-256 signs far faster, so RSA is only for a token that has no P-256. */
function generateReplyKey(token: Token, type: ReplyKeyType | undefined, naming: KeyNaming): KeyPair {
  try {
    return generateKeyPair(token, type ?? 'p256', naming);
  } catch (error) {
    if (!isDeclined(error) || error.code === 'ERR_TOKEN_FULL') throw error;
    if (!type) return generateReplyKey(token, 'rsa', naming);
    const hint = 'try another --reply-key: p256, rsa, or the URI of a key that is on the token already';
    throw new TampHsmError(error.code, error.message, { hint, cause: error });
  }
}

export function findGivenKey(token: Token, uri: TokenUri): TokenKey {
  if (!matches(token.found, uri))
    throw usageError("--reply-key names a key on another token than the store's");
  return findSigningKey(token, uri);
}

/** `id` goes on a key that is made. */
export function obtainReplyKey(token: Token, choice: ReplyKeyChoice, id: Buffer): TokenKey {
  if (typeof choice === 'object') return findGivenKey(token, choice);
  return generateReplyKey(token, choice, { token: true, label: REPLY_KEY_LABEL, id });
}

export function nameOfKey(token: Token, privateKey: TokenObject, { der }: Certificate): KeyName {
  const [id] = token.read(privateKey, CKA.ID) ?? [];
  return {
    id: id ? hex(id) : '',
    label: token.labelOf(privateKey) ?? '',
    certificate: der.toString('base64'),
  };
}

/** A name proves nothing, so the key has to sign a nonce that the certificate verifies. */
export function findNamedKey(
  token: Token,
  name: KeyName,
): { replyKey: TokenObject; certificate: Certificate } {
  const certificate = parseCertificate(Buffer.from(name.certificate, 'base64'));
  const { key } = certificate;
  const challenge = Buffer.concat([Buffer.from('tamp-hsm key check '), randomBytes(32)]);
  const replyKey = findPrivateKeys(token, name.id ? { id: name.id } : { object: name.label }).find((object) =>
    verifyOnHost(key, signingScheme(key), challenge, tokenSigningKey(token, object, key).sign(challenge)),
  );
  if (!replyKey)
    throw corrupt(
      'its reply key is not on this token',
      'check that this is the token that the store was made on',
    );
  return { replyKey, certificate };
}
