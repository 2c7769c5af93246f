import { type ErrorCode, messageOf, TampHsmError } from '../../core/common/errors.js';

/** Return values (PKCS#11 v2.40 §5.1). The binding misnames those it does not know, so numbers are compared. */
export const CKR = {
  HOST_MEMORY: 0x02,
  SLOT_ID_INVALID: 0x03,
  GENERAL_ERROR: 0x05,
  FUNCTION_FAILED: 0x06,
  ATTRIBUTE_SENSITIVE: 0x11,
  ATTRIBUTE_TYPE_INVALID: 0x12,
  ATTRIBUTE_VALUE_INVALID: 0x13,
  DATA_LEN_RANGE: 0x21,
  DEVICE_ERROR: 0x30,
  DEVICE_MEMORY: 0x31,
  DEVICE_REMOVED: 0x32,
  KEY_HANDLE_INVALID: 0x60,
  KEY_SIZE_RANGE: 0x62,
  MECHANISM_PARAM_INVALID: 0x71,
  OBJECT_HANDLE_INVALID: 0x82,
  OPERATION_ACTIVE: 0x90,
  PIN_INCORRECT: 0xa0,
  PIN_INVALID: 0xa1,
  PIN_LEN_RANGE: 0xa2,
  PIN_EXPIRED: 0xa3,
  PIN_LOCKED: 0xa4,
  SESSION_CLOSED: 0xb0,
  SESSION_HANDLE_INVALID: 0xb3,
  SIGNATURE_INVALID: 0xc0,
  SIGNATURE_LEN_RANGE: 0xc1,
  TOKEN_NOT_PRESENT: 0xe0,
  TOKEN_NOT_RECOGNIZED: 0xe1,
  TOKEN_WRITE_PROTECTED: 0xe2,
  USER_ALREADY_LOGGED_IN: 0x100,
  USER_NOT_LOGGED_IN: 0x101,
  USER_PIN_NOT_INITIALIZED: 0x102,
  CURVE_NOT_SUPPORTED: 0x140,
  CRYPTOKI_NOT_INITIALIZED: 0x190,
  CRYPTOKI_ALREADY_INITIALIZED: 0x191,
  TOKEN_RESOURCE_EXCEEDED: 0x201,
} as const;

/** After these, nothing more will work until the module is started again. */
const CONNECTION_LOST: readonly number[] = [
  CKR.SLOT_ID_INVALID,
  CKR.DEVICE_ERROR,
  CKR.DEVICE_REMOVED,
  CKR.OPERATION_ACTIVE,
  CKR.SESSION_CLOSED,
  CKR.SESSION_HANDLE_INVALID,
  CKR.TOKEN_NOT_PRESENT,
  CKR.TOKEN_NOT_RECOGNIZED,
  CKR.USER_NOT_LOGGED_IN,
  CKR.CRYPTOKI_NOT_INITIALIZED,
  CKR.KEY_HANDLE_INVALID,
];

/** The token has judged the PIN, and would judge it so again. A key that wants the PIN at each use can say this too. */
export const WRONG_PIN: readonly number[] = [CKR.PIN_INCORRECT, CKR.PIN_INVALID, CKR.PIN_LEN_RANGE];
/** Any call can end so, and none of them says what the token can do. */
const PIN_FAULTS: readonly number[] = [...WRONG_PIN, CKR.PIN_EXPIRED, CKR.PIN_LOCKED];
export const EXPIRED_PIN_HINT = "change it with the token's own tools, and then give the new one";

/** These say nothing of what was asked, and may pass. */
const VAGUE_FAILURES: readonly number[] = [CKR.GENERAL_ERROR, CKR.FUNCTION_FAILED];

export const OUT_OF_MEMORY: readonly number[] = [
  CKR.HOST_MEMORY,
  CKR.DEVICE_MEMORY,
  CKR.TOKEN_RESOURCE_EXCEEDED,
];

function codeFor(returnValue: number): ErrorCode {
  if (WRONG_PIN.includes(returnValue)) return 'ERR_PIN_REFUSED';
  return OUT_OF_MEMORY.includes(returnValue) ? 'ERR_TOKEN_FULL' : 'ERR_TOKEN_UNAVAILABLE';
}

export class TokenError extends TampHsmError {
  /** Undefined if the binding failed, and not the module. */
  readonly returnValue: number | undefined;
  /** The name of the return value, or the binding's own words. */
  readonly detail: string;

  constructor(action: string, cause: unknown) {
    // Some calls throw "CKR_NAME:16", and others an error with a numeric code.
    const [, name, inText] = /(CKR_\w+)(?::(\d+))?/.exec(messageOf(cause)) ?? [];
    const returnValue =
      name && cause instanceof Error ? Number(inText ?? ('code' in cause ? cause.code : 0)) : undefined;
    const detail = name
      ? `${name} (0x${returnValue?.toString(16)})`
      : (messageOf(cause).split('\n')[0] ?? '');
    const failure = `the token failed to ${action}: ${detail}`;
    // PKCS#11 v2.40 §5.6: with an expired PIN the login can succeed, and whatever needs it then fails.
    if (returnValue === CKR.PIN_EXPIRED)
      super('ERR_PIN_REFUSED', `the PIN has expired, so ${failure}`, { cause, hint: EXPIRED_PIN_HINT });
    else super(codeFor(returnValue ?? 0), failure, { cause });
    this.returnValue = returnValue;
    this.detail = detail;
  }
}

export function returned(error: unknown, ...values: number[]): error is TokenError & { returnValue: number } {
  return error instanceof TokenError && values.includes(error.returnValue ?? 0);
}

/** The token is there, and said no to this one operation. */
export function isDeclined(error: unknown): error is TokenError {
  return error instanceof TokenError && !returned(error, ...CONNECTION_LOST, ...PIN_FAULTS);
}

export function isPinFault(error: unknown): boolean {
  return returned(error, ...PIN_FAULTS);
}

/** The token has said that it cannot do this. A vague code, or a vendor's own, may be a fault that passes. */
export function isClearRefusal(error: unknown): error is TokenError {
  const VENDOR_DEFINED = 0x8000_0000;
  return (
    isDeclined(error) &&
    (error.returnValue ?? 0) >>> 0 < VENDOR_DEFINED &&
    !returned(error, CKR.OBJECT_HANDLE_INVALID, ...VAGUE_FAILURES, ...OUT_OF_MEMORY)
  );
}

let onCall = (_step: number): void => {};
let depth = 0;

/**
 * The listener runs before and after each call, so that a watchdog can tell many calls from one that hangs.
 * The sum of its steps is odd exactly while a call is under way, however they nest.
 */
export function watchTokenCalls(listener: (step: number) => void): void {
  onCall = listener;
}

/** Every call into the module goes through here. */
export function call<T>(action: string, run: () => T): T {
  const step = depth++ === 0 ? 1 : 2;
  onCall(step);
  try {
    return run();
  } catch (error) {
    throw error instanceof TampHsmError ? error : new TokenError(action, error);
  } finally {
    depth--;
    onCall(step);
  }
}
