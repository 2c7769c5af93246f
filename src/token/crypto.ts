import { Key, KeyType, ObjectClass, type Session, type Verify } from 'graphene-pk11';
import { wrapWithPadding } from '../anchor/contingency.js';
import type { Crypto } from '../processor/state.js';
import { type Scheme, Unsupported } from '../x509/algorithm.js';
import { describeKey, keyMaterial, type PublicKey } from '../x509/public-key.js';
import { pssLimit, rawSignature, signingScheme, type Verifier } from '../x509/signature.js';
import { call, CKR, isDeclined, OUT_OF_MEMORY, returned, VAGUE_FAILURES } from './errors.js';
import { type Operation, operationFor, publicKeyTemplate } from './keys.js';
import { CKA, type Token, type TokenObject } from './token.js';

/** Tokens leak a little for each session key, so the keys of recent signers stay imported. */
const CACHED_KEYS = 16;

/** The numbers under which tokens offer RFC 5649: the standard's, SoftHSM's, CloudHSM's and Luna's. */
const UNWRAP_MECHANISMS = [0x210b, 0x210a, 0x8000216f, 0x80000171];

/** The processor's cryptography, all of it done by the token. */
export class TokenCrypto implements Crypto {
  /** How many session keys this connection has made. */
  sessionKeysMade = 0;
  readonly #token: Token;
  /** By fingerprint, least recently used first. */
  readonly #imported = new Map<string, TokenObject>();
  #apex: { readonly fingerprint: string; readonly object: TokenObject } | undefined;
  #unwrapMechanism: number | undefined;

  constructor(token: Token) {
    this.#token = token;
  }

  /** The apex's signatures are checked with its token object. */
  useApexKey({ fingerprint }: PublicKey, object: TokenObject): void {
    this.#apex = { fingerprint, object };
  }

  readonly verify: Verifier = (key, scheme, data, signature) => {
    const raw = rawSignature(key, scheme, signature);
    if (!raw) return false;
    const object = this.#objectFor(key);
    const { mechanism, input } = operationFor(scheme, data);
    const start = {
      name: `${key.fingerprint} ${JSON.stringify(scheme)}`,
      begin: (session: Session): Verify => session.createVerify(mechanism, new Key(object)),
    };
    return (
      this.#token.nextVerify.finish(start, (operation) => operation.once(input, raw)) ??
      this.#verify(object, { mechanism, input }, scheme, raw)
    );
  };

  readonly verifyOnce: Verifier = (key, scheme, data, signature) => {
    const raw = rawSignature(key, scheme, signature);
    return (
      raw !== undefined &&
      this.#using(this.#import(key), (object) =>
        this.#verify(object, operationFor(scheme, data), scheme, raw),
      )
    );
  };

  /** Lists of mechanisms mislead, so this tries one, with a signature that is sure to be wrong. */
  checkCanVerify(key: PublicKey): void {
    const material = keyMaterial(key);
    const length =
      material.type === 'rsa'
        ? material.modulus.length
        : material.type === 'ec'
          ? 2 * material.curve.bytes
          : 64;
    const scheme = pssLimit(key) ?? signingScheme(key);
    this.#using(this.#import(key), (object) =>
      this.#verify(object, operationFor(scheme, Buffer.of(0)), scheme, Buffer.alloc(length, 1)),
    );
  }

  checkCanUnwrap(): void {
    this.#unwrapMechanism ??= this.#findUnwrapMechanism();
  }

  unwrap(secret: Buffer, wrapped: Buffer): Buffer | undefined {
    return this.#unwrap((this.#unwrapMechanism ??= this.#findUnwrapMechanism()), secret, wrapped);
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
      return this.#using(
        token.create({ ...secretKey, keyType: KeyType.AES, unwrap: true, value: secret }),
        (key) => {
          const result = call('unwrap', () =>
            token.session.unwrapKey({ name: mechanism, params: null }, new Key(key), wrapped, readable),
          );
          return this.#using(result, () => token.read(result, CKA.VALUE)?.[0]);
        },
      );
    } catch (error) {
      // For a wrong secret SoftHSM gives CKR_GENERAL_ERROR, and each other token something else.
      if (isDeclined(error) && !returned(error, ...OUT_OF_MEMORY)) return undefined;
      throw error;
    }
  }

  #using<T>(sessionKey: TokenObject, use: (object: TokenObject) => T): T {
    this.sessionKeysMade++;
    try {
      return use(sessionKey);
    } finally {
      this.#token.destroy(sessionKey);
    }
  }

  #objectFor(key: PublicKey): TokenObject {
    const { fingerprint } = key;
    if (this.#apex?.fingerprint === fingerprint) return this.#apex.object;
    const object = this.#imported.get(fingerprint) ?? this.#import(key);
    this.#imported.delete(fingerprint);
    this.#imported.set(fingerprint, object);
    for (const [oldest, unused] of this.#imported) {
      if (this.#imported.size <= CACHED_KEYS) break;
      this.#imported.delete(oldest);
      this.#using(unused, () => {});
    }
    return object;
  }

  #import(key: PublicKey): TokenObject {
    const template = publicKeyTemplate(key);
    try {
      return this.#token.create({ ...template, token: false });
    } catch (error) {
      // As a verdict on the key, a passing fault would use up the request's number.
      if (returned(error, ...VAGUE_FAILURES)) throw error;
      throw unsupported(error, `import the ${describeKey(key)} key`);
    }
  }

  #verify(object: TokenObject, { mechanism, input }: Operation, scheme: Scheme, raw: Buffer): boolean {
    let operation;
    try {
      operation = call('verify', () => this.#token.session.createVerify(mechanism, new Key(object)));
    } catch (error) {
      throw unsupported(error, `verify ${scheme.kind} with ${scheme.hash}`);
    }
    try {
      return call('verify', () => operation.once(input, raw));
    } catch (error) {
      // The sender chose these bytes, so however the token words its "no", it is no reason to reconnect.
      if (isDeclined(error)) return false;
      throw error;
    }
  }
}

function unsupported(error: unknown, action: string): unknown {
  if (!isDeclined(error) || returned(error, CKR.OBJECT_HANDLE_INVALID, ...OUT_OF_MEMORY)) return error;
  let part: Unsupported['part'] = 'algorithm';
  if (returned(error, CKR.KEY_SIZE_RANGE)) part = 'keySize';
  if (returned(error, CKR.MECHANISM_PARAM_INVALID, CKR.CURVE_NOT_SUPPORTED)) part = 'parameters';
  return new Unsupported(part, `the token cannot ${action}: ${error.detail}`);
}
