// The fields that requests and replies share.
import { CLOCK_SLACK_MS } from '../common/limits.js';
import { type Der, DerError, type Fields, Tag } from '../der/read.js';
import { readInteger } from '../der/values.js';
import { integer, nonEmptyListOf, octets, type Part, sequence } from '../der/write.js';
import { Refusal } from './status.js';
import { encodeTarget, readTarget, type Target } from './target.js';

/** RFC 5934 §6. */
export const MAX_SEQ_NUM: bigint = 2n ** 63n - 1n;

/** TAMPMsgRef: what a reply repeats, to show which request it answers. */
export interface MessageRef {
  readonly target: Target;
  readonly seqNum: bigint;
}

export interface KeySeqNum {
  readonly keyId: Buffer;
  readonly seqNum: bigint;
}

/** The only version is the default, which DER leaves out. */
export function readVersion(fields: Fields): void {
  const version = fields.maybe(0x80, readInteger);
  if (version === 2n) throw new DerError('the default version is encoded, which is not DER');
  if (version !== undefined)
    throw new Refusal('versionNumberMismatch', `TAMP version ${version} is not supported`);
}

export function readSeqNum(value: Der): bigint {
  const number = readInteger(value);
  if (number < 0n || number > MAX_SEQ_NUM)
    throw new DerError(`a sequence number is outside 0 to ${MAX_SEQ_NUM}`);
  return number;
}

export function readRef(value: Der): MessageRef {
  return value.sequence('the message reference', (f) => ({
    target: readTarget(f.any('target')),
    seqNum: readSeqNum(f.take(Tag.integer, 'sequence number')),
  }));
}

export function encodeRef({ target, seqNum }: MessageRef): Buffer {
  return sequence(encodeTarget(target), integer(seqNum));
}

export function readSeqNums(list: Der): KeySeqNum[] {
  return list.items('the list of sequence numbers', { min: 1 }).map((item) =>
    item.sequence('a sequence number', (f) => ({
      keyId: f.take(Tag.octetString, 'key identifier').body,
      seqNum: readSeqNum(f.take(Tag.integer, 'number')),
    })),
  );
}

export function encodeSeqNums(tag: number, numbers: readonly KeySeqNum[]): Part {
  return nonEmptyListOf(
    tag,
    numbers.map(({ keyId, seqNum }) => sequence(octets(keyId), integer(seqNum))),
  );
}

export function clockSeqNum(): bigint {
  return BigInt(Date.now()) * 1000n;
}

/** A number that the clock will not reach for a day would leave its key unusable until then. */
export function isFarAhead(seqNum: bigint): boolean {
  return seqNum > clockSeqNum() + BigInt(CLOCK_SLACK_MS) * 1000n;
}
