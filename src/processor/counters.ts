// Sequence numbers (RFC 5934 §6).
import type { Anchor } from '../anchor/anchor.js';
import { MAX_CERTIFIED_SIGNERS } from '../common/limits.js';
import type { Request } from '../message/request.js';
import { Refusal } from '../message/status.js';
import type { Signer } from './signer.js';
import { type Counter, type Counters, signingAnchors, type StoreState } from './state.js';

/** A number to raise a key's counter to. */
export interface Preset {
  readonly anchor: Anchor;
  readonly seqNum: bigint;
}

const UNUSED: Counter = { last: undefined, certified: false };

function raised(counter: Counter, seqNum: bigint): Counter {
  return counter.last !== undefined && counter.last >= seqNum ? counter : { ...counter, last: seqNum };
}

/** Checks the request's number, and returns the counters with it used up. */
export function consume(
  counters: Counters,
  { kind, key }: Signer,
  { type, ref: { seqNum } }: Request,
): Counters {
  const counter = counters.get(key.fingerprint) ?? UNUSED;
  if (kind === 'contingency') {
    if (seqNum !== 0n)
      throw new Refusal('seqNumFailure', 'a message under the contingency key must have number 0');
  } else if (
    counter.last !== undefined &&
    (type === 'seqNumAdjust' ? seqNum < counter.last : seqNum <= counter.last)
  ) {
    throw new Refusal('seqNumFailure', `the signer's counter is at ${counter.last} already`);
  }
  const newlyCertified = kind === 'certified' && !counter.certified;
  if (
    newlyCertified &&
    [...counters.values()].filter(({ certified }) => certified).length >= MAX_CERTIFIED_SIGNERS
  ) {
    throw new Refusal(
      'insufficientMemory',
      `the store keeps counters for ${MAX_CERTIFIED_SIGNERS} certified signers already`,
    );
  }
  return new Map(counters).set(
    key.fingerprint,
    raised(newlyCertified ? { ...counter, certified: true } : counter, seqNum),
  );
}

/**
 * Gives each anchor that may sign a counter, and frees the others. Only the outcome of the whole message
 * counts, so a key that is removed and added again, or made the apex, cannot shed its counter that way.
 */
export function reconcile(
  counters: Counters,
  anchors: StoreState['anchors'],
  presets: readonly Preset[] = [],
): Counters {
  const next = new Map([...counters].filter(([, { certified }]) => certified));
  for (const { key } of signingAnchors(anchors))
    next.set(key.fingerprint, counters.get(key.fingerprint) ?? UNUSED);
  for (const { anchor, seqNum } of presets) {
    const counter = next.get(anchor.key.fingerprint);
    if (counter) next.set(anchor.key.fingerprint, raised(counter, seqNum));
  }
  return next;
}
