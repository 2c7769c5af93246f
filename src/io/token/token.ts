import {
  type ITemplate,
  ObjectClass,
  type Session,
  SessionObject,
  Template,
  TokenFlag,
  UserType,
} from 'graphene-pk11';
import { TampHsmError } from '../../core/common/errors.js';
import { NO_LOGIN, type Pin, type TokenConfig } from './config.js';
import { type FoundToken, identityOf, selectToken } from './discovery.js';
import { call, CKR, isClearRefusal, isDeclined, returned } from './errors.js';
import { logIn, openSession, pinFor } from './login.js';
import { leaseModule, type ModuleLease } from './module.js';
import { isTpm2 } from './quirks.js';
import { SoftHsmDirectory } from './softhsm.js';

/** A handle, good only for the connection that it came from. */
export type TokenObject = SessionObject;

export const CKA = {
  CLASS: 0x0,
  LABEL: 0x3,
  APPLICATION: 0x10,
  VALUE: 0x11,
  KEY_TYPE: 0x100,
  SUBJECT: 0x101,
  ID: 0x102,
  MODULUS: 0x120,
  PUBLIC_EXPONENT: 0x122,
  EC_PARAMS: 0x180,
  EC_POINT: 0x181,
  ALWAYS_AUTHENTICATE: 0x202,
} as const;

/** Each batch is one call to the watchdog, however many objects a slow token has. */
const FIND_BATCH = 64;

/** One session, logged in. After any failure it is closed, and all its handles are dropped with it. */
export class Token {
  session: Session;
  readonly found: FoundToken;
  readonly directory: SoftHsmDirectory | undefined;
  /** Keys imported to be used again. tpm2-pkcs11 would keep them for good, so they are destroyed at `close`. */
  readonly imported = new Map<string, TokenObject>();
  readonly #lease: ModuleLease;
  readonly #pin: Pin;
  #hasNoRandom = false;

  private constructor(lease: ModuleLease, found: FoundToken, pin: Pin) {
    this.#lease = lease;
    this.#pin = pin;
    this.found = found;
    this.directory = SoftHsmDirectory.of(found.attributes);
    this.session = openSession(found);
  }

  /** `identity` is that of the token whose lock the caller holds. */
  static async open(config: TokenConfig, identity: string): Promise<Token> {
    const lease = leaseModule(config.uri);
    let token: Token | undefined;
    try {
      const found = selectToken(lease.module, config.uri);
      if (identityOf(found, config).name !== identity)
        throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', 'another token has taken the place of this one');
      const pin = await pinFor(config, found);
      token = new Token(lease, found, pin);
      token.directory?.checkMayLogIn();
      if (pin.source !== NO_LOGIN.source) await logIn(token.session, found, UserType.USER, pin);
      return token;
    } catch (error) {
      token?.close();
      lease.release();
      throw error;
    }
  }

  close(): void {
    try {
      try {
        for (const key of this.imported.values()) this.destroy(key);
      } finally {
        call('close a session', () => this.session.close());
      }
    } catch {
      // It has ended already, with its token.
    }
    this.#lease.release();
  }

  /** tpm2-pkcs11 unloads a key only when it ends, and the kernel gives it room for three. All handles are lost. */
  unloadKeys(): void {
    if (!isTpm2(this.found)) return;
    for (const key of this.imported.values()) this.destroy(key);
    this.imported.clear();
    this.#lease.restart();
    this.session = openSession(this.found);
    call('log in', () => this.session.login(this.#pin.value, UserType.USER));
  }

  /** Its cost grows with everything on the token, so callers keep the handles. */
  find(template: ITemplate): TokenObject[] {
    const { session } = this;
    const { lib, handle } = session;
    const objects: TokenObject[] = [];
    call('list its objects', () => lib.C_FindObjectsInit(handle, Template.toPkcs11(template)));
    try {
      for (;;) {
        const batch = call('list its objects', () => lib.C_FindObjects(handle, FIND_BATCH));
        if (batch.length === 0) return objects;
        objects.push(...batch.map((found) => new SessionObject(found, session, lib)));
      }
    } finally {
      call('list its objects', () => lib.C_FindObjectsFinal(handle));
    }
  }

  /** PKCS#11 v2.40 §4.9: a key with CKA_ALWAYS_AUTHENTICATE wants the PIN again after each C_SignInit. */
  confirmPin(): void {
    call('take the PIN for this signature', () =>
      this.session.login(this.#pin.value, UserType.CONTEXT_SPECIFIC),
    );
  }

  get wantsNewPin(): boolean {
    return (this.found.flags & TokenFlag.USER_PIN_TO_BE_CHANGED) !== 0;
  }

  /**
   * Asks for random bytes, which a module cannot have cached as it has attributes. Throws if the token has gone.
   * False after a vague failure: a dead TPM answers so, but so might a token that has no generator.
   */
  ping(): boolean {
    if (this.#hasNoRandom) return true;
    try {
      // Google's KMS module gives no fewer.
      call('answer', () => this.session.generateRandom(8));
      return true;
    } catch (error) {
      if (!isDeclined(error)) throw error;
      // A token may log each refusal.
      return (this.#hasNoRandom = isClearRefusal(error));
    }
  }

  has(object: TokenObject): boolean {
    return this.read(object, CKA.CLASS) !== undefined;
  }

  /** Undefined if the object is gone, or lacks one of the attributes. */
  read(object: TokenObject, ...types: number[]): Buffer[] | undefined {
    try {
      const { lib, handle } = this.session;
      // Graphene reads several attributes only by name, through a linear search of its table.
      const values = call('read an object', () =>
        lib.C_GetAttributeValue(
          handle,
          object.handle,
          types.map((type) => ({ type })),
        ),
      );
      return values.every(({ value }) => Buffer.isBuffer(value))
        ? values.map(({ value }) => value)
        : undefined;
    } catch (error) {
      const unreadable = [
        CKR.OBJECT_HANDLE_INVALID,
        CKR.ATTRIBUTE_TYPE_INVALID,
        CKR.ATTRIBUTE_VALUE_INVALID,
        CKR.ATTRIBUTE_SENSITIVE,
      ];
      if (returned(error, ...unreadable)) return undefined;
      throw error;
    }
  }

  labelOf(object: TokenObject): string | undefined {
    return this.read(object, CKA.LABEL)?.[0]?.toString();
  }

  /** What outlasts the session is private: anyone could change or destroy a public object without the PIN. */
  create(template: ITemplate): TokenObject {
    const privacy = template.token === false ? {} : { private: true };
    return call('create an object', () => this.session.create({ ...privacy, ...template }));
  }

  /** Creates a data object, and reads its value back. */
  createData(application: string, label: string, value: Buffer): TokenObject {
    let object: TokenObject;
    try {
      object = this.create({ class: ObjectClass.DATA, token: true, application, label, value });
    } catch (error) {
      if (!returned(error, CKR.ATTRIBUTE_VALUE_INVALID, CKR.DATA_LEN_RANGE)) throw error;
      const hint = '`tamp-hsm doctor` shows what this token can hold';
      throw new TampHsmError(
        'ERR_TOKEN_FULL',
        `the token refuses a data object of ${value.length} bytes: ${error.detail}`,
        { hint },
      );
    }
    if (this.read(object, CKA.VALUE)?.[0]?.equals(value)) return object;
    throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', 'the token did not keep a new object as it was given');
  }

  /** A kill inside this call can destroy the whole object, so it is only for spare ones. */
  relabel(object: TokenObject, label: string): void {
    call('change a label', () => object.setAttribute(CKA.LABEL, label));
    // SoftHSM keeps labels whole, and reads a write that it has lost back from its cache.
    if (!this.directory && this.labelOf(object) !== label)
      throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', 'the token did not keep a label as it was given');
  }

  destroy(object: TokenObject): void {
    try {
      call('destroy an object', () => object.destroy());
    } catch (error) {
      if (!returned(error, CKR.OBJECT_HANDLE_INVALID)) throw error;
    }
  }
}
