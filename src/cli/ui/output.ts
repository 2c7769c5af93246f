// Data goes to stdout and all else to stderr. Text from outside passes through `printable` on its way to either.
import { type ErrorCode, messageOf, TampHsmError, usageError } from '../../core/common/errors.js';
import { outline } from '../../core/common/outline.js';
import { printable, toJson } from '../../core/common/text.js';
import type { SideNotes, Report } from '../../core/explain/report.js';

export const Exit = { done: 0, no: 1, usage: 2, token: 3 } as const;
export type ExitCode = (typeof Exit)[keyof typeof Exit];

const EXIT_CODES: Readonly<Record<ErrorCode, ExitCode>> = {
  ERR_REFUSED: Exit.no,
  ERR_USAGE: Exit.usage,
  ERR_FILE: Exit.usage,
  ERR_ENCODING: Exit.usage,
  ERR_INVALID_NAME: Exit.usage,
  ERR_INVALID_ANCHOR: Exit.usage,
  ERR_UNSUPPORTED: Exit.usage,
  ERR_PIN_REFUSED: Exit.token,
  ERR_TOKEN_UNAVAILABLE: Exit.token,
  ERR_TOKEN_BUSY: Exit.token,
  ERR_TOKEN_FULL: Exit.token,
  ERR_STORE_MISSING: Exit.token,
  ERR_STORE_EXISTS: Exit.token,
  ERR_STORE_CORRUPT: Exit.token,
  ERR_STORE_VERSION: Exit.token,
  ERR_STORE_UNREACHABLE: Exit.token,
};

/** An argument in the wrong place is repeated in the error about it, and may hold a PIN. */
function redacted(text: string): string {
  return text.replace(/(pin-value=|--[\w-]*(?:pin|passphrase|password)=)[^\s&;']*/gi, '$1***');
}

export function note(text: string): void {
  process.stderr.write(`tamp-hsm: ${printable(redacted(text))}\n`);
}

export function warn(text: string): void {
  note(`warning: ${text}`);
}

export function hint(text: string): void {
  for (const line of text.split('\n')) note(`hint: ${line}`);
}

export function report(error: unknown): ExitCode {
  const known = error instanceof TampHsmError ? error : undefined;
  note(`error: ${known ? '' : 'unexpected failure: '}${messageOf(error)}`);
  if (known?.hint) hint(known.hint);
  // Whatever it was, it must not read as a verdict.
  return known ? EXIT_CODES[known.code] : Exit.token;
}

export function printLines(lines: readonly string[]): void {
  process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

export function printJson(value: unknown): void {
  process.stdout.write(`${toJson(value)}\n`);
}

export function printData(value: unknown, json = false): void {
  if (json) printJson(value);
  else process.stdout.write(`${outline(value)}\n`);
}

/** Undefined if stdout is no terminal. One that does not tell its size, such as a serial console, has the usual. */
export function terminalWidth(): number | undefined {
  return process.stdout.isTTY ? process.stdout.columns || 80 : undefined;
}

export function tell({ warnings = [], notes = [], hints = [] }: SideNotes): void {
  warnings.forEach((text) => warn(text));
  notes.forEach((text) => note(text));
  new Set(hints).forEach((text) => hint(text));
}

export function show(result: Omit<Report, 'json'> & Partial<Report>, json = false): ExitCode {
  if (json) printJson({ ok: result.ok, ...result.json?.() });
  else printLines(result.lines);
  tell(result);
  return result.ok ? Exit.done : Exit.no;
}

export function printBinary(bytes: Buffer): void {
  if (process.stdout.isTTY)
    throw usageError('binary output is not written to a terminal', 'pass --out FILE, or redirect it');
  process.stdout.write(bytes);
}
