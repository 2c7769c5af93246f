import { closeSync, fstatSync, openSync, readSync, statSync } from 'node:fs';
import { MAX_FILE_BYTES } from '../../core/common/limits.js';
import { encodingOf } from '../../core/formats/text.js';
import { aboutFile, fileError } from './errors.js';
import { openPrivate } from './links.js';

export function readFile(path: string, limit: number = MAX_FILE_BYTES): Buffer {
  return readOpened(path, () => openSync(path, 'r'), limit);
}

/** For a PIN or a key, which root must not read for another user. */
export function readPrivateFile(path: string): Buffer {
  return readOpened(path, () => openPrivate(path), MAX_FILE_BYTES);
}

/** Reads in pieces, as a pipe or a device has no size to check beforehand. */
function readOpened(path: string, open: () => number, limit: number): Buffer {
  return aboutFile(path, () => {
    const descriptor = open();
    try {
      const pieces: Buffer[] = [];
      const { size } = fstatSync(descriptor);
      const tooLarge = (): Error => fileError(path, `it is larger than ${limit} bytes`);
      if (size > limit) throw tooLarge();
      for (let total = 0; total <= limit;) {
        const piece = Buffer.allocUnsafe(total < size ? size - total : 64 * 1024);
        const length = readSync(descriptor, piece);
        if (length === 0) return pieces.length === 1 && pieces[0] ? pieces[0] : Buffer.concat(pieces);
        pieces.push(piece.subarray(0, length));
        total += length;
      }
      throw tooLarge();
    } finally {
      closeSync(descriptor);
    }
  });
}

export function parseFile<T>(path: string, parse: (bytes: Buffer) => T, read = readFile): T {
  const bytes = read(path);
  return aboutFile(path, () => parse(bytes));
}

/** UTF-8 or UTF-16, with or without a byte-order mark. A legacy code page would have to be guessed. */
export function readTextFile(path: string, limit?: number): string {
  return decodeText(path, readFile(path, limit));
}

export function decodeText(path: string, bytes: Buffer): string {
  try {
    const text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
    if (!text.includes('\0')) return text;
  } catch {
    // Reported below.
  }
  throw fileError(path, 'it is not text in UTF-8 or UTF-16', 'save it as UTF-8');
}

/** What each pipe gave. A file is read anew every time, so that a changed PIN counts. */
const pipedSecrets = new Map<string, string>();

/** A pipe can be read only once, however many flags and keys need it, and under whatever name. */
function secretText(path: string): string {
  const stats = aboutFile(path, () => statSync(path));
  const read = (): string => decodeText(path, readPrivateFile(path));
  if (stats.isFile()) return read();
  const pipe = `${stats.dev}:${stats.ino}`;
  const text = pipedSecrets.get(pipe) ?? read();
  pipedSecrets.set(pipe, text);
  return text;
}

/** A PIN or a passphrase: one line, without the space around it. A wrong guess could lock the token. */
export function readSecret(path: string): string {
  const secret = secretText(path).trim();
  if (secret === '') throw fileError(path, 'it is empty');
  if (/\p{Cc}/u.test(secret)) throw fileError(path, 'it must hold one line and nothing else');
  return secret;
}
