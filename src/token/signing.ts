// Private keys that stay on their token.
import {
  type ITemplate,
  type Key,
  KeyGenMechanism,
  ObjectClass,
  type Session,
  type Sign,
} from 'graphene-pk11';
import { TampHsmError } from '../common/errors.js';
import { ifDecodable } from '../der/read.js';
import { parseCertificate } from '../x509/certificate.js';
import { defaultKeyId, P256, type PublicKey } from '../x509/public-key.js';
import { encodeEcdsa, type SigningKey, signingScheme } from '../x509/signature.js';
import { call } from './errors.js';
import { operationFor, readPublicKeyObject } from './keys.js';
import { CKA, type Token, type TokenObject } from './token.js';
import type { TokenUri } from './uri.js';

export type ReplyKeyType = 'p256' | 'rsa';

export interface KeyPair {
  readonly signer: SigningKey;
  readonly objects: readonly TokenObject[];
}

export function tokenSigningKey(token: Token, privateKey: TokenObject, key: PublicKey): SigningKey {
  const scheme = signingScheme(key);
  const typed = call('read a key', () => privateKey.toType<Key>());
  const sign = (data: Buffer): Buffer => {
    const { mechanism, input } = operationFor(scheme, data);
    const begin = (session: Session): Sign => session.createSign(mechanism, typed);
    const signature =
      token.nextSign.finish({ name: key.fingerprint, begin }, (operation) => operation.once(input)) ??
      call('sign', () => begin(token.session).once(input));
    return scheme.kind === 'ecdsa' ? encodeEcdsa(signature) : signature;
  };
  return { key, keyId: defaultKeyId(key), sign };
}

/** `naming` goes on both halves, and says whether they outlast the session. */
export function generateKeyPair(
  token: Token,
  type: ReplyKeyType,
  naming: { token: boolean; label: string; id: Buffer; subject: Buffer },
): KeyPair {
  const [mechanism, size]: [KeyGenMechanism, ITemplate] =
    type === 'rsa'
      ? [KeyGenMechanism.RSA, { modulusBits: 3072, publicExponent: Buffer.of(1, 0, 1) }]
      : [KeyGenMechanism.EC, { paramsEC: P256.parameters }];
  const { publicKey, privateKey } = call('generate a key', () =>
    token.session.generateKeyPair(
      mechanism,
      { ...naming, ...size, private: true, verify: true, encrypt: false, wrap: false },
      {
        ...naming,
        private: true,
        sensitive: true,
        extractable: false,
        sign: true,
        decrypt: false,
        unwrap: false,
      },
    ),
  );
  const key = readPublicKeyObject(token, publicKey);
  if (!key)
    throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', 'the token made a key whose public half cannot be read');
  return { signer: tokenSigningKey(token, privateKey, key), objects: [privateKey, publicKey] };
}

/** The one private key that a URI names, with the public key or certificate that shares its id. */
export function findSigningKey(token: Token, { object, id }: TokenUri): SigningKey {
  const named = {
    ...(object !== undefined && { label: object }),
    ...(id !== undefined && { id: Buffer.from(id, 'hex') }),
  };
  const [privateKey, ...others] = token.find({ class: ObjectClass.PRIVATE_KEY, ...named });
  if (!privateKey || others.length > 0) {
    const labels = token.find({ class: ObjectClass.PRIVATE_KEY }).map((key) => `"${token.labelOf(key)}"`);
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
  return tokenSigningKey(token, privateKey, key);
}
