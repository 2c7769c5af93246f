import { createHash } from 'node:crypto';

export const EMPTY: Buffer = Buffer.alloc(0);

/** A Buffer over the same memory. */
export function view(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function digest(hash: string, data: Buffer | string): Buffer {
  return createHash(hash).update(data).digest();
}

export function sha256Hex(data: Buffer | string): string {
  return createHash('sha256').update(data).digest('hex');
}

export function withoutLeadingZeros(bytes: Buffer): Buffer {
  const first = bytes.findIndex((byte) => byte !== 0);
  return first < 0 ? EMPTY : bytes.subarray(first);
}
