// A scan's paths are bytes, one to a character, as a name need not be UTF-8.

import { isUtf8 } from 'node:buffer';

export const asBytes = (path: string): string => Buffer.from(path).toString('latin1');
export const forSystem = (path: string): Buffer => Buffer.from(path, 'latin1');

/** Bytes that are no UTF-8 are spelled out, so that two names never look the same. */
export function asText(path: string): string {
  const bytes = forSystem(path);
  return isUtf8(bytes)
    ? bytes.toString()
    : path.replace(/[\x80-\xff]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16)}`);
}
