import {
  type ITemplate,
  ObjectClass,
  type Session,
  SessionFlag,
  type SessionObject,
  type Sign,
  TokenFlag,
  UserType,
  type Verify,
} from 'graphene-pk11';
import { TampHsmError } from '../common/errors.js';
import type { Pin, TokenConfig } from './config.js';
import { type FoundToken, identityOf, selectToken } from './discovery.js';
import { call, CKR, isDeclined, OUT_OF_MEMORY, returned, VAGUE_FAILURES } from './errors.js';
import { HeadStart } from './head-start.js';
import { leaseModule, type ModuleLease } from './module.js';
import { shieldedFromSignals, SoftHsmDirectory } from './softhsm.js';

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
} as const;

/** One session, logged in. After any failure it is closed, and all its handles are dropped with it. */
export class Token {
  readonly session: Session;
  readonly found: FoundToken;
  readonly directory: SoftHsmDirectory | undefined;
  readonly nextSign = new HeadStart<Sign>(() => openSession(this.found));
  readonly nextVerify = new HeadStart<Verify>(() => openSession(this.found));
  readonly #lease: ModuleLease;

  private constructor(lease: ModuleLease, found: FoundToken) {
    this.#lease = lease;
    this.found = found;
    this.directory = SoftHsmDirectory.of(found.attributes);
    this.session = openSession(found);
  }

  /** `identity` is that of the token whose lock the caller holds. */
  static async open(config: TokenConfig, identity: string): Promise<Token> {
    const pin = await config.pin();
    const lease = leaseModule(config.uri);
    let token: Token | undefined;
    try {
      const found = selectToken(lease.module, config.uri);
      if (identityOf(found) !== identity)
        throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', 'another token has taken the place of this one');
      token = new Token(lease, found);
      token.directory?.checkMayLogIn();
      await logIn(token.session, found.flags, UserType.USER, pin);
      return token;
    } catch (error) {
      token?.close();
      lease.release();
      throw error;
    }
  }

  /** For idle time. */
  workAhead(): void {
    this.nextVerify.prepare();
    this.nextSign.prepare();
  }

  close(): void {
    this.nextVerify.close();
    this.nextSign.close();
    try {
      call('close a session', () => this.session.close());
    } catch {
      // It has ended already, with its token.
    }
    this.#lease.release();
  }

  /** Its cost grows with everything on the token, so callers keep the handles. */
  find(template: ITemplate): TokenObject[] {
    const objects = call('list its objects', () => this.session.find(template));
    return Array.from({ length: objects.length }, (_, index) => objects.items(index));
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

  /** Everything is private: anyone could create, change or destroy a public object without the PIN. */
  create(template: ITemplate): TokenObject {
    return call('create an object', () => this.session.create({ private: true, ...template }));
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
    if (this.labelOf(object) !== label)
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

export function openSession({ slot }: FoundToken): Session {
  return call('open a session', () => slot.open(SessionFlag.SERIAL_SESSION | SessionFlag.RW_SESSION));
}

/** Tokens lock after a few wrong PINs, so the last try is left to a person, and a refusal is final. */
export async function logIn(session: Session, flags: number, user: UserType, pin: Pin): Promise<void> {
  const officer = user === UserType.SO;
  const refused = (problem: string, hint: string): TampHsmError =>
    new TampHsmError('ERR_PIN_REFUSED', `the ${officer ? 'SO PIN' : 'PIN'} ${problem}`, { hint });
  if (flags & (officer ? TokenFlag.SO_PIN_LOCKED : TokenFlag.USER_PIN_LOCKED)) {
    throw refused('is locked', "unlock it with the token's own tools");
  }
  if (flags & (officer ? TokenFlag.SO_PIN_FINAL_TRY : TokenFlag.USER_PIN_FINAL_TRY)) {
    throw refused(
      'has one try left, which is not used here',
      "log in once with the token's own tools to reset the count",
    );
  }
  try {
    await shieldedFromSignals(() => call('log in', () => session.login(pin.value, user)));
  } catch (error) {
    if (returned(error, CKR.USER_ALREADY_LOGGED_IN)) return;
    // A vague failure is no refusal, unless the token has counted a wrong PIN.
    const counted = flags & (officer ? TokenFlag.SO_PIN_COUNT_LOW : TokenFlag.USER_PIN_COUNT_LOW);
    if (!isDeclined(error) || (!counted && returned(error, ...VAGUE_FAILURES, ...OUT_OF_MEMORY))) throw error;
    throw refused(
      `from ${pin.source} was refused: ${error.detail}`,
      'check it before trying again: wrong PINs can lock the token',
    );
  }
}
