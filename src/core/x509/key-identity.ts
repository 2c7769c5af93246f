// What a public key is, however it is spelled. Other programs know more algorithm identifiers than we do, and read
// BER, so this goes by the key's bits alone, and reads them as laxly as they might.
import { sha256Hex, withoutLeadingZeros } from '../common/bytes.js';
import { Tag } from '../der/read.js';

/** A compressed point of the largest named curve. Anything shorter that looks like an INTEGER may be a point. */
const LONGEST_COMPRESSED_POINT = 73;
/** The coordinates of the named curves over binary fields, where compression does not keep the last bit of y. */
const BINARY_FIELD_BYTES = new Set([21, 25, 30, 36, 52, 72]);

export function keyIdentity(bits: Buffer): string {
  const [kind, essence] = essenceOf(bits);
  return `${kind} ${sha256Hex(essence)}`;
}

function essenceOf(bits: Buffer): [kind: string, essence: Buffer] {
  // Whoever can sign for one exponent can for all, and some exponents accept the very same signatures.
  const modulus = magnitudeIn(contentsOf(bits, Tag.sequence));
  if (modulus?.length) return ['rsa', modulus];
  const number = bits.length > LONGEST_COMPRESSED_POINT ? magnitudeIn(bits) : undefined;
  if (number?.length) return ['dsa', number];

  // SEC 1 §2.3.3, and the hybrid forms 6 and 7 of X9.62.
  const form = bits[0] ?? 0;
  const isWhole = (form === 4 || form === 6 || form === 7) && bits.length % 2 === 1;
  if (!isWhole && form !== 2 && form !== 3) return ['other', bits];
  const x = bits.subarray(1, isWhole ? (bits.length + 1) / 2 : bits.length);
  const parity = (isWhole ? (bits.at(-1) ?? 0) : form) & 1;
  return [BINARY_FIELD_BYTES.has(x.length) ? 'ec' : `ec${parity}`, x];
}

/** OpenSSL reads a negative INTEGER in a key as if it had no sign. */
function magnitudeIn(bytes: Buffer | undefined): Buffer | undefined {
  const contents = bytes && contentsOf(bytes, Tag.integer);
  return contents && withoutLeadingZeros(contents);
}

/** Of the value that `bytes` begin with. Its tag and length may be padded, and a structure's length is not used. */
function contentsOf(bytes: Buffer, tag: number): Buffer | undefined {
  let at = 1;
  if (bytes[0] === (tag | 0x1f)) {
    while (bytes[at] === 0x80) at++;
    if (bytes[at++] !== (tag & 0x1f)) return undefined;
  } else if (bytes[0] !== tag) return undefined;
  const first = bytes[at++] ?? 0;
  const start = at + (first < 0x80 ? 0 : first - 0x80);
  if (tag === Tag.sequence) return bytes.subarray(start);
  const length =
    first < 0x80 ? first : bytes.subarray(at, start).reduce((sum, octet) => sum * 256 + octet, 0);
  return start + length <= bytes.length ? bytes.subarray(start, start + length) : undefined;
}
