// Private keys that stay on their token.
import { type ITemplate, Key, KeyGenMechanism, ObjectClass } from 'graphene-pk11';
import { TampHsmError } from '../../core/common/errors.js';
import { ifDecodable } from '../../core/der/read.js';
import { parseCertificate } from '../../core/x509/certificate.js';
import { defaultKeyId, P256, type PublicKey } from '../../core/x509/public-key.js';
import { encodeEcdsa, type SigningKey, signingScheme, verifyOnHost } from '../../core/x509/signature.js';
import { call, isClearRefusal, isDeclined } from './errors.js';
import { operationFor, readPublicKeyObject } from './keys.js';
import { isTpm2 } from './quirks.js';
import { CKA, type Token, type TokenObject } from './token.js';
import type { TokenUri } from './uri.js';

export type ReplyKeyType = 'p256' | 'rsa';

export interface TokenKey {
  readonly signer: SigningKey;
  readonly privateKey: TokenObject;
}

export interface KeyPair extends TokenKey {
  readonly publicKey: TokenObject;
}

/** What goes on both halves of a new pair. `token` says whether they outlast the session. */
export interface KeyNaming {
  readonly token: boolean;
  readonly label: string;
  readonly id: Buffer;
}

export function tokenSigningKey(token: Token, privateKey: TokenObject, key: PublicKey): SigningKey {
  const scheme = signingScheme(key);
  const wantsPin = token.read(privateKey, CKA.ALWAYS_AUTHENTICATE)?.[0]?.some(Boolean);
  const signRaw = (data: Buffer): Buffer => {
    const { mechanism, input } = operationFor(scheme, data);
    const { session } = token;
    call('sign', () => session.createSign(mechanism, new Key(privateKey)));
    if (wantsPin) token.confirmPin();
    // Graphene's own buffer is too small for RSA above 8,192 bits. No signature is longer than its key and 64 bytes.
    return call('sign', () => session.lib.C_Sign(session.handle, input, Buffer.alloc(key.bits.length + 64)));
  };
  const sign = (data: Buffer): Buffer => {
    try {
      return scheme.kind === 'ecdsa' ? ecdsaFrom(signRaw(data), key, data) : signRaw(data);
    } catch (error) {
      if (scheme.kind !== 'pkcs1' || !isClearRefusal(error)) throw error;
      const hint =
        'an RSA key must allow PKCS#1 v1.5 with SHA-256; in Cloud KMS that is RSA_SIGN_PKCS1_3072_SHA256, or use EC_SIGN_P256_SHA256';
      throw Object.assign(error, { hint });
    }
  };
  return { key, keyId: defaultKeyId(key), sign };
}

/** AWS's KMS module drops the leading zeros of r and s, so only a check tells where s begins. */
function ecdsaFrom(raw: Buffer, key: PublicKey, data: Buffer): Buffer {
  const width = (key.bits.length - 1) / (key.bits[0] === 4 ? 2 : 1);
  if (raw.length >= 2 * width) return encodeEcdsa(raw);
  const padded = (part: Buffer): Buffer => Buffer.concat([Buffer.alloc(width - part.length), part]);
  for (let split = Math.max(1, raw.length - width); split <= width && split < raw.length; split++) {
    const signature = encodeEcdsa(
      Buffer.concat([padded(raw.subarray(0, split)), padded(raw.subarray(split))]),
    );
    if (verifyOnHost(key, signingScheme(key), data, signature)) return signature;
  }
  throw new TampHsmError(
    'ERR_TOKEN_UNAVAILABLE',
    'the token gave a signature that is too short, and does not verify',
  );
}

export function generateKeyPair(token: Token, type: ReplyKeyType, naming: KeyNaming): KeyPair {
  const [mechanism, size]: [KeyGenMechanism, ITemplate] =
    type === 'rsa'
      ? [KeyGenMechanism.RSA, { modulusBits: 3072, publicExponent: Buffer.of(1, 0, 1) }]
      : [KeyGenMechanism.EC, { paramsEC: P256.parameters }];
  const secret = { ...naming, private: true, sensitive: true, extractable: false, sign: true, unwrap: false };
  const generate = (publicHalf: ITemplate, privateHalf: ITemplate): Omit<KeyPair, 'signer'> =>
    call('generate a key', () =>
      token.session.generateKeyPair(
        mechanism,
        { ...naming, ...size, verify: true, ...publicHalf },
        { ...secret, ...privateHalf },
      ),
    );
  const generateWith = (publicHalf: ITemplate): Omit<KeyPair, 'signer'> => {
    // tpm2-pkcs11 ties these two to signing and verifying. A try that fails would stay loaded, in room for three objects.
    if (isTpm2(token.found)) return generate(publicHalf, {});
    try {
      return generate({ ...publicHalf, encrypt: false }, { decrypt: false });
    } catch (error) {
      if (!isDeclined(error)) throw error;
      return generate(publicHalf, {});
    }
  };
  let pair;
  try {
    pair = generateWith({ private: true, wrap: false });
  } catch (error) {
    if (!isClearRefusal(error)) throw error;
    // A YubiHSM 2 has no private public keys. Nothing rests on that half: it is read once, here.
    pair = generateWith({});
  }
  const key = readPublicKeyObject(token, pair.publicKey);
  if (!key)
    throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', 'the token made a key whose public half cannot be read');
  return { ...pair, signer: tokenSigningKey(token, pair.privateKey, key) };
}

export function findPrivateKeys(
  token: Token,
  { object, id }: Pick<TokenUri, 'object' | 'id'>,
): TokenObject[] {
  return token.find({
    class: ObjectClass.PRIVATE_KEY,
    ...(object !== undefined && { label: object }),
    ...(id !== undefined && { id: Buffer.from(id, 'hex') }),
  });
}

/** The one private key that a URI names, with the public key or certificate that shares its id. */
export function findSigningKey(token: Token, uri: TokenUri): TokenKey {
  const [privateKey, ...others] = findPrivateKeys(token, uri);
  if (!privateKey || others.length > 0) {
    const labels = findPrivateKeys(token, {}).map((key) => `"${token.labelOf(key)}"`);
    const hint = `name one with object= or id=; private keys present: ${labels.join(', ') || 'none'}`;
    throw new TampHsmError(
      'ERR_TOKEN_UNAVAILABLE',
      `${privateKey ? 'more than one' : 'no'} private key fits the URI`,
      { hint },
    );
  }
  const [ownId] = token.read(privateKey, CKA.ID) ?? [];
  const sibling = ownId?.length ? { id: ownId } : { label: token.labelOf(privateKey) ?? '' };
  const [publicKey] = token.find({ class: ObjectClass.PUBLIC_KEY, ...sibling });
  const [certificate] = token
    .find({ class: ObjectClass.CERTIFICATE, ...sibling })
    .flatMap((item) => token.read(item, CKA.VALUE) ?? []);
  const key =
    (publicKey && readPublicKeyObject(token, publicKey)) ??
    (certificate && ifDecodable(() => parseCertificate(certificate).key));
  if (!key)
    throw new TampHsmError(
      'ERR_TOKEN_UNAVAILABLE',
      'the token has no usable public key or certificate for that private key',
    );
  return { privateKey, signer: checked(tokenSigningKey(token, privateKey, key)) };
}

/** Only a shared id says that two halves belong together. A card may ask for a touch, so nothing extra is signed. */
function checked(signer: SigningKey): SigningKey {
  const sign = (data: Buffer): Buffer => {
    const signature = signer.sign(data);
    if (verifyOnHost(signer.key, signingScheme(signer.key), data, signature)) return signature;
    throw new TampHsmError(
      'ERR_TOKEN_UNAVAILABLE',
      "the token's public key does not belong to its private key",
    );
  };
  return { ...signer, sign };
}
