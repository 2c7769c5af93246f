// RFC 4291 §2.5.5.2: ::ffff:192.0.2.1 reaches the same host as 192.0.2.1, so excluding one must exclude the other.
import { addressName, type GeneralName } from './general-name.js';

const PREFIX = Buffer.from('00000000000000000000ffff', 'hex');
const PREFIX_MASK = Buffer.alloc(PREFIX.length, 0xff);

/** The IPv4 range that an IPv6 range spells, if it holds nothing else. */
export function fromMappedRange(range: GeneralName): GeneralName | undefined {
  if (range.form !== 'ip' || range.octets.length !== 32) return undefined;
  const { octets } = range;
  return PREFIX.equals(octets.subarray(0, 12)) && PREFIX_MASK.equals(octets.subarray(16, 28))
    ? addressName(Buffer.concat([octets.subarray(12, 16), octets.subarray(28)]))
    : undefined;
}

/** The same addresses as the other family writes them, if it can. */
export function inOtherFamily(range: GeneralName): GeneralName | undefined {
  if (range.form !== 'ip' || range.octets.length !== 8) return fromMappedRange(range);
  const { octets } = range;
  return addressName(Buffer.concat([PREFIX, octets.subarray(0, 4), PREFIX_MASK, octets.subarray(4)]));
}

/** ::fffe:0:0/95. It is one bit wider than the mapped addresses, as Go refuses a certificate with a range within them. */
const AROUND_MAPPED = addressName(
  Buffer.from('00000000000000000000fffe00000000fffffffffffffffffffffffe00000000', 'hex'),
);

/** What must be excluded too, for a reader that compares only addresses of one length. */
export function otherSpelling(excluded: GeneralName): GeneralName | undefined {
  return excluded.form === 'ip' && excluded.octets.length === 8 ? AROUND_MAPPED : fromMappedRange(excluded);
}
