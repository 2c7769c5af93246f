import { withoutLeadingZeros } from '../common/bytes.js';
import { memoizeRecent } from '../common/collections.js';
import { MAX_OID_BYTES } from '../common/limits.js';
import { DerError, Tag } from './read.js';

/** An encoded field, or undefined for one that is left out. */
export type Part = Buffer | undefined;

export function listOf(tag: number, parts: readonly Part[]): Buffer {
  let length = 0;
  for (const part of parts) length += part?.length ?? 0;
  const lengthOctets = length < 0x80 ? 0 : Math.ceil((32 - Math.clz32(length)) / 8);
  const encoded = Buffer.allocUnsafe(2 + lengthOctets + length);
  encoded[0] = tag;
  encoded[1] = lengthOctets ? 0x80 | lengthOctets : length;
  if (lengthOctets) encoded.writeUIntBE(length, 2, lengthOctets);
  let at = 2 + lengthOctets;
  for (const part of parts) {
    if (!part) continue;
    encoded.set(part, at);
    at += part.length;
  }
  return encoded;
}

/** For optional lists, which must be left out rather than sent empty. */
export function nonEmptyListOf(tag: number, parts: readonly Buffer[]): Part {
  return parts.length > 0 ? listOf(tag, parts) : undefined;
}

export function tlv(tag: number, ...parts: Part[]): Buffer {
  return listOf(tag, parts);
}

export function sequence(...parts: Part[]): Buffer {
  return listOf(Tag.sequence, parts);
}

export function setOf(parts: readonly Buffer[], tag: number = Tag.set): Buffer {
  return listOf(
    tag,
    parts.toSorted((a, b) => a.compare(b)),
  );
}

/** Puts an implicit tag on an encoded value, or takes one off. */
export function retag(tag: number, encoded: Buffer): Buffer {
  const copy = Buffer.from(encoded);
  copy[0] = tag;
  return copy;
}

export const NULL: Buffer = tlv(Tag.null);

export function boolean(value: boolean): Buffer {
  return tlv(Tag.boolean, Buffer.of(value ? 0xff : 0));
}

export function octets(value: Buffer): Buffer {
  return tlv(Tag.octetString, value);
}

export function utf8(text: string, tag: number = Tag.utf8String): Buffer {
  return tlv(tag, Buffer.from(text));
}

/** An INTEGER from its big-endian magnitude. */
export function unsigned(magnitude: Buffer, tag: number = Tag.integer): Buffer {
  const digits = withoutLeadingZeros(magnitude);
  return tlv(tag, (digits[0] ?? 0x80) & 0x80 ? Buffer.of(0) : undefined, digits);
}

export function integer(value: bigint | number, tag: number = Tag.integer): Buffer {
  if (value < 0) throw new DerError('a negative number cannot be encoded here');
  const digits = value.toString(16);
  return unsigned(Buffer.from(digits.length % 2 ? `0${digits}` : digits, 'hex'), tag);
}

export function bitString(wholeOctets: Buffer): Buffer {
  return tlv(Tag.bitString, Buffer.of(0), wholeOctets);
}

/** Named bits 0 to 7, without trailing zeros (X.690 §11.2.2). */
export function namedBits(bits: readonly number[], tag: number = Tag.bitString): Buffer {
  if (bits.length === 0) return tlv(tag, Buffer.of(0));
  return tlv(
    tag,
    Buffer.of(
      7 - Math.max(...bits),
      bits.reduce((octet, bit) => octet | (0x80 >> bit), 0),
    ),
  );
}

/** Every reply repeats the same few. Callers never change an encoding, so they can share one. */
export const oid: (dotted: string) => Buffer = memoizeRecent(256, encodeOid);

function encodeOid(dotted: string): Buffer {
  if (!/^(?:[01]\.[1-3]?\d|2\.(?:0|[1-9]\d*))(?:\.(?:0|[1-9]\d*))*$/.test(dotted)) {
    throw new DerError(`"${dotted}" is not an object identifier`);
  }
  const [first = 0n, second = 0n, ...rest] = dotted.split('.').map(BigInt);
  const body = [first * 40n + second, ...rest].flatMap((arc) => {
    const digits = [Number(arc & 0x7fn)];
    for (let high = arc >> 7n; high > 0n; high >>= 7n) digits.unshift(Number(high & 0x7fn) | 0x80);
    return digits;
  });
  if (body.length > MAX_OID_BYTES)
    throw new DerError(`an object identifier is longer than ${MAX_OID_BYTES} bytes`);
  return tlv(Tag.oid, Buffer.from(body));
}

function timeDigits(date: Date): string {
  return date.toISOString().replace(/[-:T]|\.\d+/g, '');
}

export function generalizedTime(date: Date): Buffer {
  return utf8(timeDigits(date), Tag.generalizedTime);
}

/** RFC 5280 §4.1.2.5. */
export function time(date: Date): Buffer {
  const text = timeDigits(date);
  const short = text >= '1950' && text < '2050';
  return short ? utf8(text.slice(2), Tag.utcTime) : generalizedTime(date);
}
