// Sequence numbers (RFC 5934 §6).
import type { Anchor } from '../anchor/anchor.js';
import { MAX_CERTIFIED_SIGNERS, MAX_RETIRED_SIGNERS } from '../common/limits.js';
import type { Request } from '../message/request.js';
import { Refusal } from '../message/status.js';
import type { Signer } from './signer.js';
import { type Counter, signingAnchors, type StoreState } from './state.js';

/** A number to raise an anchor's counter to. */
export interface Preset {
  readonly anchor: Anchor;
  readonly seqNum: bigint;
}

const UNUSED: Counter = { last: undefined, preset: undefined, certified: false };

function higher(a: bigint | undefined, b: bigint | undefined): bigint | undefined {
  return a === undefined || (b !== undefined && b > a) ? b : a;
}

/** An anchor's counter as it is reported. */
export function seqNumOf({ counters }: StoreState, { key }: Anchor): bigint {
  const counter = counters.get(key.fingerprint);
  return higher(counter?.last, counter?.preset) ?? 0n;
}

/** Checks the request's number, and returns the state with it used up. */
export function consume(
  state: StoreState,
  { kind, key }: Signer,
  { type, ref: { seqNum } }: Request,
): StoreState {
  const counter = state.counters.get(key.fingerprint) ?? UNUSED;
  // Any manager can add an anchor for a certified key, so its preset does not bind that key's certificate.
  const standing = higher(
    counter.last,
    kind === 'certified' ? state.retired.get(key.fingerprint) : counter.preset,
  );
  if (kind === 'contingency') {
    if (seqNum !== 0n)
      throw new Refusal('seqNumFailure', 'a message under the contingency key must have number 0');
  } else if (standing !== undefined && (type === 'seqNumAdjust' ? seqNum < standing : seqNum <= standing)) {
    throw new Refusal('seqNumFailure', `the signer's counter is at ${standing} already`);
  }
  if (kind === 'certified' && !counter.certified) checkRoomForCertified(state);
  const used = {
    preset: counter.preset,
    last: higher(counter.last, seqNum),
    certified: counter.certified || kind === 'certified',
  };
  // Every request copies the last one's state, and V8 slows down on a spread of a spread of a spread.
  const { name, anchors, communities, retired, feed } = state;
  return {
    name,
    anchors,
    communities,
    counters: new Map(state.counters).set(key.fingerprint, used),
    retired,
    feed,
  };
}

function checkRoomForCertified({ counters }: StoreState): void {
  if ([...counters.values()].filter(({ certified }) => certified).length < MAX_CERTIFIED_SIGNERS) return;
  throw new Refusal(
    'insufficientMemory',
    `the store keeps counters for ${MAX_CERTIFIED_SIGNERS} certified signers already`,
  );
}

/**
 * Gives each anchor that may sign a counter, and retires the others. Only the outcome of the whole message
 * counts, so a key that is removed and added again, or made the apex, cannot shed its counter that way.
 */
export function reconcile(state: StoreState, presets: readonly Preset[] = []): StoreState {
  const counters = new Map([...state.counters].filter(([, { certified }]) => certified));
  for (const { key } of signingAnchors(state.anchors))
    counters.set(key.fingerprint, state.counters.get(key.fingerprint) ?? UNUSED);
  for (const { anchor, seqNum } of presets) {
    const counter = counters.get(anchor.key.fingerprint);
    if (counter) counters.set(anchor.key.fingerprint, { ...counter, preset: higher(counter.preset, seqNum) });
  }
  const retired = new Map(state.retired);
  for (const [key, { last }] of state.counters) {
    if (last === undefined || counters.has(key)) continue;
    const highest = higher(retired.get(key), last) ?? last;
    retired.delete(key);
    retired.set(key, highest);
  }
  return { ...state, counters, retired: new Map([...retired].slice(-MAX_RETIRED_SIGNERS)) };
}

/** The counters with which a different key becomes the apex. */
export function underNewApex(
  { counters }: StoreState,
  { key }: Anchor,
  startOver: boolean,
): StoreState['counters'] {
  return new Map(
    [...counters].map(([fingerprint, counter]) => [
      fingerprint,
      {
        last: counter.last,
        // A manager who knew the key could otherwise use up its numbers in advance.
        preset: fingerprint === key.fingerprint ? undefined : counter.preset,
        // Clearing the anchors voids every earlier certificate, so certified signers' counters can go.
        certified: counter.certified && !startOver,
      },
    ]),
  );
}
