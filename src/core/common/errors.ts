/** What went wrong, for programs. Later releases may add codes. */
export type ErrorCode =
  | 'ERR_USAGE'
  | 'ERR_FILE'
  | 'ERR_ENCODING'
  | 'ERR_INVALID_NAME'
  | 'ERR_INVALID_ANCHOR'
  | 'ERR_UNSUPPORTED'
  | 'ERR_PIN_REFUSED'
  | 'ERR_TOKEN_UNAVAILABLE'
  | 'ERR_TOKEN_BUSY'
  | 'ERR_TOKEN_FULL'
  | 'ERR_STORE_MISSING'
  | 'ERR_STORE_EXISTS'
  | 'ERR_STORE_CORRUPT'
  | 'ERR_STORE_VERSION'
  | 'ERR_STORE_UNREACHABLE'
  | 'ERR_REFUSED';

/**
 * Every error that this package throws on purpose.
 *
 * @example
 * ```ts
 * try {
 *   TrustAnchor.fromDer(bytes);
 * } catch (error) {
 *   if (error instanceof TampHsmError) console.error(error.code, error.message);
 * }
 * ```
 */
export class TampHsmError extends Error {
  override readonly name: string = 'TampHsmError';
  readonly code: ErrorCode;
  /** What to do next, where that is known. */
  readonly hint: string | undefined;

  constructor(code: ErrorCode, message: string, options: { hint?: string; cause?: unknown } = {}) {
    super(message, 'cause' in options ? { cause: options.cause } : {});
    this.code = code;
    this.hint = options.hint;
  }
}

export function usageError(message: string, hint?: string): TampHsmError {
  return new TampHsmError('ERR_USAGE', message, { hint });
}

/** A verdict of no. */
export function refusedError(message: string, hint?: string): TampHsmError {
  return new TampHsmError('ERR_REFUSED', message, { hint });
}

/** Undefined if the input is at fault. A bug is still thrown. */
export function unlessFaulty<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof TampHsmError) return undefined;
    throw error;
  }
}

export type Warn = (text: string) => void;

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is TampHsmError & { code: ErrorCode } {
  return error instanceof TampHsmError && codes.includes(error.code);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of one of Node's own errors, such as ENOENT. */
export function systemCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

/** An error as plain data, to cross a thread or a socket. */
export interface Failure {
  readonly code: ErrorCode | undefined;
  readonly message: string;
  readonly hint: string | undefined;
}

export function toFailure(error: unknown): Failure {
  const known = error instanceof TampHsmError ? error : undefined;
  return { code: known?.code, message: messageOf(error), hint: known?.hint };
}

export function fromFailure({ code, message, hint }: Failure): Error {
  return code ? new TampHsmError(code, message, { hint }) : new Error(message);
}
