import { hash } from 'node:crypto';

export const EMPTY: Buffer = Buffer.alloc(0);

/** A Buffer over the same memory. */
export function view(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function digest(algorithm: string, data: Buffer | string): Buffer {
  return hash(algorithm, data, 'buffer');
}

export function sha256Hex(data: Buffer | string): string {
  return hash('sha256', data);
}

export function withoutLeadingZeros(bytes: Buffer): Buffer {
  const first = bytes.findIndex((byte) => byte !== 0);
  return first < 0 ? EMPTY : bytes.subarray(first);
}
