import { memoizeRecent } from '../common/collections.js';
import { checkedBody } from './check.js';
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
  const number = readInteger(value);
  if (number < 0n) throw new DerError('a count is negative');
  return Math.min(Number(number), Number.MAX_SAFE_INTEGER);
}

export function readBoolean(value: Der): boolean {
  return checkedBody(value, Tag.boolean)[0] !== 0;
}

export function readOid(value: Der): string {
  return dotted(checkedBody(value.expect(Tag.oid, 'an object identifier'), Tag.oid).toString('latin1'));
}

/** Messages and certificates repeat the same few, and big integers are slow. */
const dotted = memoizeRecent(256, (octets: string): string => {
  const arcs: bigint[] = [];
  let arc = 0n;
  for (const octet of Buffer.from(octets, 'latin1')) {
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
  const body = checkedBody(value, Tag.bitString);
  return body[0] === 0 ? body.subarray(1) : undefined;
}

/** The numbers of the bits that are set. */
export function readBits(value: Der): number[] {
  const octets = checkedBody(value, Tag.bitString).subarray(1);
  if (octets.length > 4) throw new DerError('a list of named bits is too long');
  const bits = Array.from({ length: octets.length * 8 }, (_, bit) => bit);
  return bits.filter((bit) => (octets[bit >> 3] ?? 0) & (0x80 >> (bit & 7)));
}

/** The two forms of RFC 5280 §4.1.2.5. */
export function readTime(value: Der): Date {
  const short = value.tag === Tag.utcTime;
  if (!short) value.expect(Tag.generalizedTime, 'a time');
  const text = checkedBody(value, value.tag).toString('latin1');
  const full = short ? `${text < '50' ? '20' : '19'}${text}` : text;
  const time = new Date(full.replace(/^(.{4})(..)(..)(..)(..)/, '$1-$2-$3T$4:$5:'));
  if (Number.isNaN(time.getTime())) throw new DerError('a time is not on the calendar');
  return time;
}

export function readUtf8(value: Der): string {
  return checkedBody(value, Tag.utf8String).toString('utf8');
}

export function readAscii(value: Der): string {
  return checkedBody(value, Tag.ia5String).toString('latin1');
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
      return value.body.toString('latin1');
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
