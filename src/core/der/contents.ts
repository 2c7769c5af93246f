// What X.690 §8 and §11 ask of the contents of primitive values. Each rule reads them where they lie.
import { isUtf8 } from 'node:buffer';
import { Tag } from './read.js';

/** What is wrong with the contents from `start` to `end`, as the given universal type. */
export function faultIn(
  type: number,
  source: Buffer,
  start: number,
  end: number,
  lax: boolean,
): string | undefined {
  const length = end - start;
  const first = source[start] ?? 0;
  switch (type) {
    case Tag.boolean:
      return length === 1 && (lax || first === 0 || first === 0xff) ? undefined : 'invalid boolean';
    case Tag.integer:
    case Tag.enumerated: {
      if (length === 0) return 'empty integer';
      const sign = (source[start + 1] ?? 0) & 0x80 ? 0xff : 0;
      return length > 1 && first === sign ? 'padded integer' : undefined;
    }
    case Tag.bitString:
      if (length === 0 || first > 7 || (first > 0 && length === 1)) return 'invalid bit string';
      return !lax && (source[end - 1] ?? 0) & ((1 << first) - 1) ? 'bit string padding' : undefined;
    case Tag.null:
      return length === 0 ? undefined : 'invalid null';
    case Tag.oid:
      return isOid(source, start, end) ? undefined : 'invalid object identifier';
    case Tag.utf8String:
      return isAscii(source, start, end) || isUtf8(source.subarray(start, end))
        ? undefined
        : 'invalid string';
    case Tag.ia5String:
      return isAscii(source, start, end) ? undefined : 'invalid string';
    case Tag.bmpString:
    case Tag.universalString:
      return isWideText(source, start, end, type === Tag.bmpString ? 2 : 4) ? undefined : 'invalid string';
    case Tag.utcTime:
    case Tag.generalizedTime:
      return Number.isNaN(timeIn(source, start, end, type === Tag.utcTime)) ? 'invalid time' : undefined;
    default:
      return undefined;
  }
}

function isOid(source: Buffer, start: number, end: number): boolean {
  let inArc = false;
  for (let at = start; at < end; at++) {
    const octet = source[at] ?? 0;
    if (!inArc && octet === 0x80) return false;
    inArc = octet >= 0x80;
  }
  return end > start && !inArc;
}

function isAscii(source: Buffer, start: number, end: number): boolean {
  for (let at = start; at < end; at++) if ((source[at] ?? 0) >= 0x80) return false;
  return true;
}

function isWideText(source: Buffer, start: number, end: number, width: number): boolean {
  if ((end - start) % width !== 0) return false;
  for (let at = start; at < end; at += width) {
    const point = source.readUIntBE(at, width);
    if ((point >= 0xd800 && point <= 0xdfff) || point > 0x10ffff) return false;
  }
  return true;
}

function twoDigits(source: Buffer, at: number): number {
  const tens = (source[at] ?? 0) - 0x30;
  const ones = (source[at + 1] ?? 0) - 0x30;
  return tens >= 0 && tens <= 9 && ones >= 0 && ones <= 9 ? tens * 10 + ones : Number.NaN;
}

const DAYS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
/** The calendar repeats after 400 years, and Date.UTC takes the years below 100 for the 1900s. */
const FOUR_CENTURIES_MS = 146_097 * 86_400_000;

/** A UTCTime or a GeneralizedTime in milliseconds, or NaN if it is not DER (X.690 §11.7, §11.8). */
export function timeIn(source: Buffer, start: number, end: number, short: boolean): number {
  const at = start + (short ? 2 : 4);
  const rest = end - (at + 10);
  const fraction = rest > 1 && !short && /^\.\d*[1-9]Z$/.test(source.toString('latin1', at + 10, end));
  if (!fraction && (rest !== 1 || source[end - 1] !== 0x5a)) return Number.NaN;
  const ofCentury = twoDigits(source, at - 2);
  const century = short ? 19 + Number(ofCentury < 50) : twoDigits(source, start);
  const year = century * 100 + ofCentury;
  const month = twoDigits(source, at);
  const day = twoDigits(source, at + 2);
  const hour = twoDigits(source, at + 4);
  const minute = twoDigits(source, at + 6);
  const second = twoDigits(source, at + 8);
  const leapDay = month === 2 && year % 4 === 0 && (ofCentury !== 0 || century % 4 === 0);
  if (day < 1 || day > (DAYS[month - 1] ?? 0) + Number(leapDay) || hour > 23 || minute > 59 || second > 59)
    return Number.NaN;
  const milliseconds = fraction ? Number(source.toString('latin1', at + 10, end - 1).slice(0, 4)) * 1000 : 0;
  return (
    Date.UTC(year + 400, month - 1, day, hour, minute, second, Math.round(milliseconds)) - FOUR_CENTURIES_MS
  );
}
