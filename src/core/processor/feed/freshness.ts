// Feed rule 9: a new store has no counter that could show a mirror to be replaying last year's roots.
import { CLOCK_SLACK_MS } from '../../common/limits.js';
import type { Feed } from '../../message/feed.js';
import { type StoreState, trustOf } from '../state.js';
import { mayBeReplaced } from '../replacement.js';
import { isHeldToSets, bindingRecord } from './order.js';

/** A date from further ahead would keep the alarm quiet for as long. */
export function isRecent(time: Date | undefined, maxAgeMs: number, now: Date = new Date()): boolean {
  const age = now.getTime() - (time?.getTime() ?? -Infinity);
  return age <= maxAgeMs && age >= -CLOCK_SLACK_MS;
}

/** An unnamed feed leaves no record, so only roots and used numbers tell of one. */
export function isNewStore(state: StoreState, { publisher }: Feed): boolean {
  const isPublisherHeld = isHeldToSets(state, publisher.fingerprint);
  if (bindingRecord(state, isPublisherHeld)?.hash !== undefined) return false;
  const { roots, distrusted } = trustOf(state);
  const hasAnchors =
    distrusted.length > 0 || roots.some((root) => isPublisherHeld || !mayBeReplaced(root, state, undefined));
  const hasTakenRequest = [...state.counters].some(
    ([key, { last }]) => last !== undefined && (key === publisher.fingerprint || !isHeldToSets(state, key)),
  );
  return !(hasAnchors && hasTakenRequest);
}
