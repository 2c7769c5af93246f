// Signatures checked by the token. A fault of the token must never pass for a verdict.
import { type ITemplate, Key } from 'graphene-pk11';
import { hex } from '../../core/common/text.js';
import { ED25519, type Scheme, Unsupported } from '../../core/x509/algorithm.js';
import { describeKey, keyMaterial, type PublicKey } from '../../core/x509/public-key.js';
import {
  pssLimit,
  rawSignature,
  signingScheme,
  type Verifier,
  verifyOnHost,
} from '../../core/x509/signature.js';
import { call, CKR, isClearRefusal, isDeclined, returned, TokenError } from './errors.js';
import { operationFor, publicKeyTemplate } from './keys.js';
import { type Sample, sampleLike, sampleOf } from './samples.js';
import type { Token, TokenObject } from './token.js';

/** Tokens leak a little for each session key, so the keys of recent signers stay imported. */
const CACHED_KEYS = 16;
const SESSION_KEY_LABEL = 'tamp-hsm session key';

export class TokenVerifier {
  /** How many session keys this connection has made. */
  sessionKeysMade = 0;
  readonly #token: Token;
  #apex: { readonly fingerprint: string; readonly object: TokenObject } | undefined;
  #rawEdwardsPoint: boolean | undefined;

  constructor(token: Token) {
    this.#token = token;
  }

  /** The apex's signatures are checked with its token object. */
  useApexKey({ fingerprint }: PublicKey, object: TokenObject | undefined): void {
    this.#apex = object && { fingerprint, object };
  }

  /** A public key that outlasts the session. */
  createKeyObject(key: PublicKey, id: Buffer, subject: Buffer): TokenObject {
    return this.#token.create({ ...this.#templateFor(key), token: true, label: hex(id), id, subject });
  }

  /** tpm2-pkcs11 stores session keys for good, so a process that was killed leaves its own behind. */
  removeStaleKeys(): void {
    if (this.#token.directory) return;
    try {
      for (const key of this.#token.find({ label: SESSION_KEY_LABEL })) this.#token.destroy(key);
    } catch (error) {
      if (!isDeclined(error)) throw error;
    }
  }

  readonly verify: Verifier = (key, scheme, data, signature) =>
    rawSignature(key, scheme, signature) !== undefined &&
    this.#judge(this.#objectFor(key), { key, scheme, data, signature });

  readonly verifyOnce: Verifier = (key, scheme, data, signature) =>
    rawSignature(key, scheme, signature) !== undefined &&
    this.using(this.#import(key), (object) => this.#judge(object, { key, scheme, data, signature }));

  /** Lists of mechanisms mislead. So this tries a good signature of a like key, and a wrong one of the key itself. */
  checkCanVerify(key: PublicKey): void {
    const scheme = pssLimit(key) ?? signingScheme(key);
    const sample = sampleLike(key, scheme);
    const wrong = (of: PublicKey): boolean | TokenError =>
      this.using(this.#import(of), (object) => this.#ask(object, scheme, sample.data, wrongSignature(of)));
    const answer = wrong(key);
    if (answer === true || !this.#accepts(sample))
      throw new Unsupported('algorithm', `the token gives wrong verdicts for a ${describeKey(key)} key`);
    if (answer === false) return;
    // An error counts as "no" only if the token words its "no" so for a key that it can use.
    const usual = wrong(sample.key);
    if (typeof usual === 'boolean' || usual.returnValue !== answer.returnValue)
      throw unsupported(answer, `use this ${describeKey(key)} key`);
  }

  using<T>(sessionKey: TokenObject, use: (object: TokenObject) => T): T {
    try {
      return use(sessionKey);
    } finally {
      this.#discard(sessionKey);
    }
  }

  #discard(sessionKey: TokenObject): void {
    this.sessionKeysMade++;
    this.#token.destroy(sessionKey);
  }

  /**
   * Some tokens, such as NSS, word a real "no" as an error. It is a fault if the signature is known to be good,
   * which the host can tell. Only the token says "yes", and a forger cannot force a reconnect.
   */
  #judge(object: TokenObject, { key, scheme, data, signature }: Sample): boolean {
    const raw = rawSignature(key, scheme, signature);
    if (!raw) return false;
    const answer = this.#ask(object, scheme, data, raw);
    if (typeof answer === 'boolean') return answer;
    if (!verifyOnHost(key, scheme, data, signature)) return false;
    throw answer;
  }

  /** Throws the token's fault, if it has one. */
  #accepts({ key, scheme, data, signature }: Sample, template = this.#templateFor(key)): boolean {
    const raw = rawSignature(key, scheme, signature);
    const answer =
      raw && this.using(this.#import(key, template), (object) => this.#ask(object, scheme, data, raw));
    if (answer instanceof TokenError) throw answer;
    return answer === true;
  }

  /** An error is returned if it may be the token's way of saying "no". */
  #ask(object: TokenObject, scheme: Scheme, data: Buffer, raw: Buffer): boolean | TokenError {
    const { mechanism, input } = operationFor(scheme, data);
    let operation;
    try {
      operation = call('verify', () => this.#token.session.createVerify(mechanism, new Key(object)));
    } catch (error) {
      throw unsupported(error, `verify ${scheme.kind} with ${scheme.hash}`);
    }
    try {
      return call('verify', () => operation.once(input, raw));
    } catch (error) {
      if (returned(error, CKR.SIGNATURE_LEN_RANGE)) return false;
      if (isDeclined(error) || returned(error, CKR.DEVICE_ERROR)) return error;
      throw error;
    }
  }

  #objectFor(key: PublicKey): TokenObject {
    const { fingerprint } = key;
    if (this.#apex?.fingerprint === fingerprint) return this.#apex.object;
    // Least recently used first.
    const { imported } = this.#token;
    const object = imported.get(fingerprint) ?? this.#import(key);
    imported.delete(fingerprint);
    imported.set(fingerprint, object);
    for (const [oldest, unused] of imported) {
      if (imported.size <= CACHED_KEYS) break;
      imported.delete(oldest);
      this.#discard(unused);
    }
    return object;
  }

  #import(key: PublicKey, template = this.#templateFor(key)): TokenObject {
    try {
      return this.#token.create({ ...template, token: false, label: SESSION_KEY_LABEL });
    } catch (error) {
      throw unsupported(error, `import the ${describeKey(key)} key`);
    }
  }

  #templateFor(key: PublicKey): ITemplate {
    return publicKeyTemplate(
      key,
      key.algorithm.id === ED25519 && (this.#rawEdwardsPoint ??= this.#wantsRawPoint()),
    );
  }

  /** A token may import a point in the wrong form without complaint, and then refuse every signature. */
  #wantsRawPoint(): boolean {
    const sample = sampleOf('ed25519');
    const failures: unknown[] = [];
    for (const raw of [false, true]) {
      try {
        if (this.#accepts(sample, publicKeyTemplate(sample.key, raw))) return raw;
      } catch (error) {
        failures.push(error);
      }
    }
    throw failures[0] ?? new Unsupported('algorithm', 'the token refuses a good Ed25519 signature');
  }
}

function wrongSignature(key: PublicKey): Buffer {
  const material = keyMaterial(key);
  if (material.type === 'rsa') return Buffer.alloc(material.modulus.length, 1);
  return Buffer.alloc(material.type === 'ec' ? 2 * material.curve.bytes : 64, 1);
}

function unsupported(error: unknown, action: string): unknown {
  if (!isClearRefusal(error)) return error;
  let part: Unsupported['part'] = 'algorithm';
  if (returned(error, CKR.KEY_SIZE_RANGE)) part = 'keySize';
  if (returned(error, CKR.MECHANISM_PARAM_INVALID, CKR.CURVE_NOT_SUPPORTED)) part = 'parameters';
  return new Unsupported(part, `the token cannot ${action}: ${error.detail}`);
}
