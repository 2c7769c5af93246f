// Takes in what callers pass. Bytes are copied, so that later changes to them cannot reach us.
import { DEFAULT_SET, isSetName, SET_NAME_RULE } from '../core/anchor/sets.js';
import { purposeId, PURPOSES } from '../core/anchor/use-limits.js';
import { memoizeBytes } from '../core/common/collections.js';
import { usageError } from '../core/common/errors.js';
import { DerError } from '../core/der/read.js';
import { unpack } from '../core/formats/containers.js';
import { type PemBlock, readEncoded } from '../core/formats/pem.js';
import { type Certificate, parseCertificate } from '../core/x509/certificate.js';
import { type Crl, parseCrl } from '../core/x509/crl.js';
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
  for (const name in lists) {
    if (lists[name] !== undefined && !Array.isArray(lists[name]))
      throw usageError(`${name} must be an array`);
  }
}

/** An invalid date compares as neither before nor after, and so would pass every check of time. */
export function dateIn(value: unknown, what: string): Date {
  if (value instanceof Date && !Number.isNaN(value.getTime())) return value;
  throw usageError(`${what} must be a valid Date`);
}

export function purposeIn(value: unknown): string {
  const id = typeof value === 'string' ? purposeId(value) : undefined;
  if (id) return id;
  throw usageError(`a purpose must be one of ${[...PURPOSES.keys()].join(', ')} or an object identifier`);
}

export function setIn(value: unknown = DEFAULT_SET): string {
  if (typeof value === 'string' && isSetName(value)) return value;
  throw usageError(`set must be the name of a set: ${SET_NAME_RULE}`);
}

/** A library has nowhere to warn. */
function refuse(warning: string): never {
  throw new DerError(warning);
}

function encodingOf(input: CertificateInput): unknown {
  return typeof input === 'object' && input !== null && 'raw' in input ? input.raw : input;
}

function parseBlocks(blocks: readonly PemBlock[]): Certificate[] {
  const certificates: Certificate[] = [];
  for (const block of blocks)
    for (const der of unpack(block, refuse)) certificates.push(parseCertificate(der));
  return certificates;
}

export function certificatesIn(input: CertificateInput): Certificate[] {
  return parseBlocks(blocksIn(encodingOf(input), 'a certificate'));
}

const MAX_REMEMBERED_BYTES = 8192;
const recentCertificates = memoizeBytes(256, (bytes): readonly Certificate[] =>
  parseBlocks(readEncoded(bytes)),
);

/** As `certificatesIn`, for the few CA certificates that come again and again. */
export function intermediatesIn(input: CertificateInput): readonly Certificate[] {
  const encoded = encodingOf(input);
  const bytes = typeof encoded === 'string' ? Buffer.from(encoded) : encoded;
  return bytes instanceof Uint8Array && bytes.length <= MAX_REMEMBERED_BYTES
    ? recentCertificates(bytes, 0, bytes.length)
    : certificatesIn(input);
}

export function crlsIn(input: Uint8Array | string): Crl[] {
  return blocksIn(input, 'a CRL').map(({ der }) => parseCrl(der));
}

export function onlyOne<T>([first, ...others]: readonly T[], what: string): T {
  if (first === undefined || others.length > 0) throw new DerError(`exactly one ${what} is needed`);
  return first;
}
