// Faults of files, each under the file's name.
import { getSystemErrorMap } from 'node:util';
import { messageOf, systemCode, TampHsmError } from '../../core/common/errors.js';

/** What was pasted in place of a file's name may be a private key, so no message repeats it. */
export function isPastedContent(text: string): boolean {
  return /-----BEGIN |^\s*(?:MI[A-Za-z\d+/]|LS0tLS1CRUdJTi)[A-Za-z\d+/=\s]{120,}$/.test(text);
}

function shownPath(path: string): string {
  return isPastedContent(path) ? "a file's contents, given in place of its name" : path;
}

export function fileError(path: string, problem: string, hint?: string): TampHsmError {
  return new TampHsmError('ERR_FILE', `${shownPath(path)}: ${problem}`, { hint });
}

/** Puts a fault of a file, or of its contents, under the file's name. A bug is given back as it is. */
export function asFileError(path: string, error: unknown): unknown {
  const named = (problem: string, hint?: string): TampHsmError =>
    new TampHsmError('ERR_FILE', `${shownPath(path)}: ${problem}`, { hint, cause: error });
  if (error instanceof TampHsmError)
    return error.code === 'ERR_FILE' ? error : named(error.message, error.hint);
  const code = systemCode(error);
  if (code === undefined) return error;
  const [, description] = [...getSystemErrorMap().values()].find(([name]) => name === code) ?? [];
  return named(description ?? messageOf(error));
}

export function aboutFile<T>(path: string, use: () => T): T {
  try {
    return use();
  } catch (error) {
    throw asFileError(path, error);
  }
}
