import { memoizeBytes } from '../common/collections.js';
import { checkContents, checkedBody } from './check.js';
import { timeIn } from './contents.js';
import { type Der, DerError, Tag } from './read.js';

/** No number that is read by value needs more; serial numbers and keys stay bytes. */
const MAX_INTEGER_BYTES = 32;

export function readInteger(value: Der): bigint {
  const body = checkedBody(value, Tag.integer);
  if (body.length > MAX_INTEGER_BYTES) throw new DerError('an integer is too large');
  return BigInt.asIntN(body.length * 8, BigInt(`0x${body.toString('hex')}`));
}

/** An INTEGER (0..MAX) that counts something. */
export function readCount(value: Der): number {
  // Nearly all fit in one octet, and big integers are slow.
  const first = value.source[value.bodyStart] ?? 0;
  if (value.end - value.bodyStart === 1 && first < 0x80 && !value.constructed) return first;
  const number = readInteger(value);
  if (number < 0n) throw new DerError('a count is negative');
  return Math.min(Number(number), Number.MAX_SAFE_INTEGER);
}

/** `lax` is as for `checkDer`. */
export function readBoolean(value: Der, lax = false): boolean {
  checkContents(value, Tag.boolean, lax);
  return value.source[value.bodyStart] !== 0;
}

export function readOid(value: Der): string {
  checkContents(value.expect(Tag.oid, 'an object identifier'), Tag.oid);
  return dotted(value.source, value.bodyStart, value.end);
}

/** Messages and certificates repeat the same few, and big integers are slow. */
const dotted = memoizeBytes(512, (octets: Buffer): string => {
  const arcs: bigint[] = [];
  let arc = 0n;
  for (const octet of octets) {
    arc = (arc << 7n) | BigInt(octet & 0x7f);
    if (octet & 0x80) continue;
    if (arcs.length > 0) arcs.push(arc);
    else if (arc < 80n) arcs.push(arc / 40n, arc % 40n);
    else arcs.push(2n, arc - 80n);
    arc = 0n;
  }
  return arcs.join('.');
});

/** The octets of a BIT STRING, or undefined if the last is not whole. */
export function readWholeOctets(value: Der): Buffer | undefined {
  checkContents(value, Tag.bitString);
  const { source, bodyStart, end } = value;
  return source[bodyStart] === 0 ? source.subarray(bodyStart + 1, end) : undefined;
}

/** The numbers of the bits that are set. `lax` is as for `checkDer`. */
export function readBits(value: Der, lax = false): number[] {
  checkContents(value, Tag.bitString, lax);
  const { source, bodyStart, end } = value;
  if (end - bodyStart > 5) throw new DerError('a list of named bits is too long');
  const length = (end - bodyStart - 1) * 8 - (source[bodyStart] ?? 0);
  const bits: number[] = [];
  for (let bit = 0; bit < length; bit++) {
    if ((source[bodyStart + 1 + (bit >> 3)] ?? 0) & (0x80 >> (bit & 7))) bits.push(bit);
  }
  return bits;
}

/** The two forms of RFC 5280 §4.1.2.5. */
export function readTime(value: Der): Date {
  if (value.tag !== Tag.utcTime) value.expect(Tag.generalizedTime, 'a time');
  const time = timeIn(value.source, value.bodyStart, value.end, value.tag === Tag.utcTime);
  if (Number.isNaN(time)) throw new DerError('a value is not DER (invalid time)');
  return new Date(time);
}

export function readUtf8(value: Der): string {
  checkContents(value, Tag.utf8String);
  return value.source.toString('utf8', value.bodyStart, value.end);
}

export function readAscii(value: Der): string {
  checkContents(value, Tag.ia5String);
  return value.source.toString('latin1', value.bodyStart, value.end);
}

/** The text of a character string, or undefined for any other type. */
export function readText(value: Der): string | undefined {
  switch (value.tag) {
    case Tag.utf8String:
      return readUtf8(value);
    case Tag.printableString:
    case Tag.teletexString:
    case Tag.ia5String:
    case Tag.visibleString:
      return value.source.toString('latin1', value.bodyStart, value.end);
    case Tag.bmpString:
      return Buffer.from(checkedBody(value, value.tag)).swap16().toString('utf16le');
    case Tag.universalString: {
      const body = checkedBody(value, value.tag);
      return Array.from({ length: body.length / 4 }, (_, at) =>
        String.fromCodePoint(body.readUInt32BE(at * 4)),
      ).join('');
    }
    default:
      return undefined;
  }
}
