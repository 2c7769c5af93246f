// Takes in what callers pass. Bytes are copied, so that later changes to them cannot reach us.
import { unpack } from '../formats/containers.js';
import { readEncoded, type PemBlock } from '../formats/pem.js';
import { usageError } from '../common/errors.js';
import { DerError } from '../der/read.js';
import { type Certificate, parseCertificate } from '../x509/certificate.js';
import type { CertificateInput } from './types.js';

export function copyIn(bytes: unknown, what: string): Buffer {
  if (!(bytes instanceof Uint8Array)) throw usageError(`${what} must be a Uint8Array`);
  return Buffer.from(bytes);
}

export function blocksIn(input: unknown, what: string): PemBlock[] {
  return readEncoded(typeof input === 'string' ? Buffer.from(input) : copyIn(input, what));
}

/** A misspelt option would otherwise drop a constraint in silence. */
export function checkOptions<T extends object>(options: T, known: readonly (keyof T & string)[]): T {
  if (
    typeof options !== 'object' ||
    options === null ||
    Array.isArray(options) ||
    ArrayBuffer.isView(options)
  )
    throw usageError('the options must be an object');
  const unknown = Object.keys(options).find((name) => !known.some((option) => option === name));
  if (unknown !== undefined)
    throw usageError(`the option "${unknown}" is unknown`, `the options are ${known.join(', ')}`);
  return options;
}

export function checkLists(lists: Readonly<Record<string, unknown>>): void {
  const [name] = Object.entries(lists).find(([, list]) => list !== undefined && !Array.isArray(list)) ?? [];
  if (name) throw usageError(`${name} must be an array`);
}

/** A library has nowhere to warn. */
function refuse(warning: string): never {
  throw new DerError(warning);
}

export function certificatesIn(input: CertificateInput): Certificate[] {
  const encoded = typeof input === 'object' && input !== null && 'raw' in input ? input.raw : input;
  return blocksIn(encoded, 'a certificate').flatMap((block) => unpack(block, refuse).map(parseCertificate));
}

export function onlyOne<T>([first, ...others]: readonly T[], what: string): T {
  if (first === undefined || others.length > 0) throw new DerError(`exactly one ${what} is needed`);
  return first;
}
