import { MAX_NESTING } from '../common/limits.js';
import { DerError, octetAt } from './read.js';
import { listOf } from './write.js';

/** Each value is written anew. This is room for about 2,000 certificates. */
const MAX_BER_VALUES = 200_000;

/** Rewrites BER lengths as DER. Values that were DER already, such as certificates, keep their bytes. */
export function withDerLengths(ber: Buffer): Buffer {
  let at = 0;
  let values = 0;
  const isBefore = (end: number): boolean => at < end;

  /** Undefined for the indefinite form. */
  const readLength = (limit: number): number | undefined => {
    const first = octetAt(ber, at++, limit);
    if (first === 0x80) return undefined;
    let length = first < 0x80 ? first : 0;
    for (let left = first - 0x80; left > 0; left--) length = length * 256 + octetAt(ber, at++, limit);
    if (length > limit - at) throw new DerError('a value is cut short');
    return length;
  };

  const rewrite = (limit: number, depth: number): Buffer => {
    if (depth > MAX_NESTING) throw new DerError(`values are nested more than ${MAX_NESTING} deep`);
    if (++values > MAX_BER_VALUES) throw new DerError(`it has more than ${MAX_BER_VALUES} values`);
    const start = at;
    const tag = octetAt(ber, at++, limit);
    if ((tag & 0x1f) === 0x1f) while (octetAt(ber, at++, limit) & 0x80);
    const longTag = at > start + 1;
    const length = readLength(limit);
    const parts: Buffer[] = [];
    if (!(tag & 0x20)) {
      if (length === undefined) throw new DerError('a primitive value has no length');
      parts.push(ber.subarray(at, (at += length)));
    } else if (length === undefined) {
      while (octetAt(ber, at, limit) !== 0) parts.push(rewrite(limit, depth + 1));
      if (octetAt(ber, at + 1, limit) !== 0) throw new DerError('an end of contents is malformed');
      at += 2;
    } else {
      const end = at + length;
      while (isBefore(end)) parts.push(rewrite(end, depth + 1));
    }
    return longTag ? ber.subarray(start, at) : listOf(tag, parts);
  };

  try {
    const der = rewrite(ber.length, 1);
    if (at < ber.length) throw new DerError('bytes follow the value');
    return der;
  } catch (error) {
    throw error instanceof DerError ? new DerError(`not valid BER: ${error.message}`) : error;
  }
}
