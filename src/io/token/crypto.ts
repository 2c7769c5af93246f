import { Key, KeyType, ObjectClass } from 'graphene-pk11';
import { unwrapWithPadding, wrapWithPadding } from '../../core/anchor/contingency.js';
import { TampHsmError } from '../../core/common/errors.js';
import type { Crypto } from '../../core/processor/state.js';
import { Unsupported } from '../../core/x509/algorithm.js';
import { call, isDeclined, OUT_OF_MEMORY, returned } from './errors.js';
import { CKA, type Token } from './token.js';
import { TokenVerifier } from './verify.js';

/** The numbers under which tokens offer RFC 5649: the standard's, SoftHSM's, CloudHSM's and Luna's. */
const UNWRAP_MECHANISMS = [0x210b, 0x210a, 0x8000216f, 0x80000171];

/** The processor's cryptography, all of it done by the token. */
export class TokenCrypto extends TokenVerifier implements Crypto {
  readonly #token: Token;
  #unwrapMechanism: number | undefined;

  constructor(token: Token) {
    super(token);
    this.#token = token;
  }

  checkCanUnwrap(): void {
    this.#unwrapMechanism ??= this.#findUnwrapMechanism();
  }

  unwrap(secret: Buffer, wrapped: Buffer): Buffer | undefined {
    const mechanism = (this.#unwrapMechanism ??= this.#findUnwrapMechanism());
    const plaintext = this.#unwrap(mechanism, secret, wrapped);
    // A token words a wrong secret like a fault, so the host tells which it was.
    if (!plaintext && unwrapWithPadding(secret, wrapped))
      throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', 'the token failed to unwrap with the right secret');
    return plaintext;
  }

  /** One number means different things to different tokens, so only a known answer settles it. */
  #findUnwrapMechanism(): number {
    const secret = Buffer.alloc(32, 0x5a);
    const known = Buffer.from('not a multiple of eight bytes');
    const { lib, handle } = this.#token.found.slot;
    const listed = call('list its mechanisms', () => lib.C_GetMechanismList(handle)).map(
      (number) => number >>> 0,
    );
    const wrapped = wrapWithPadding(secret, known);
    const mechanism = UNWRAP_MECHANISMS.find(
      (number) => listed.includes(number) && this.#unwrap(number, secret, wrapped)?.equals(known),
    );
    if (mechanism === undefined)
      throw new Unsupported(
        'unwrap',
        'the token cannot unwrap a contingency key (AES key wrap with padding)',
      );
    return mechanism;
  }

  /** Tokens will not unwrap to a public key, so the result is a secret that may be read. */
  #unwrap(mechanism: number, secret: Buffer, wrapped: Buffer): Buffer | undefined {
    const token = this.#token;
    const secretKey = { class: ObjectClass.SECRET_KEY, token: false, private: true };
    const readable = { ...secretKey, keyType: KeyType.GENERIC_SECRET, sensitive: false, extractable: true };
    try {
      return this.using(
        token.create({ ...secretKey, keyType: KeyType.AES, unwrap: true, value: secret }),
        (key) => {
          const result = call('unwrap', () =>
            token.session.unwrapKey({ name: mechanism, params: null }, new Key(key), wrapped, readable),
          );
          return this.using(result, () => token.read(result, CKA.VALUE)?.[0]);
        },
      );
    } catch (error) {
      // For a wrong secret SoftHSM gives CKR_GENERAL_ERROR, and each other token something else.
      if (isDeclined(error) && !returned(error, ...OUT_OF_MEMORY)) return undefined;
      throw error;
    }
  }
}
