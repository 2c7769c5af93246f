// A store holds one anchor for each key, so a manager that is held to sets could keep a key out of every other use
// by adding it first. A root that may be such a manager's therefore gives way to what a wider signer adds.
import type { Anchor } from '../anchor/anchor.js';
import { areAmong, DEFAULT_SET } from '../anchor/sets.js';
import { setsManagedBy, setsOf } from '../anchor/trust.js';
import { memoize } from '../common/collections.js';
import type { StoreState } from './state.js';
import type { Authority } from './subordination.js';

/** A manager that has signed leaves its number behind, and its roots too. */
function hasHadManagers({ counters, retired }: StoreState): boolean {
  return counters.size > 1 || retired.size > 0;
}

const hasHeldManagerOfDefault = memoize((anchors: StoreState['anchors']) =>
  anchors.some(({ content, sets }) => content && sets?.includes(DEFAULT_SET)),
);

/** Where no such manager can have added it, an addition never replaces an anchor (RFC 5934 §4.3). */
export function mayBeReplaced(stored: Anchor, state: StoreState, authority: Authority | undefined): boolean {
  if (stored.content || stored.distrust) return false;
  const own = authority && setsManagedBy({ sets: authority.sets, limits: authority.limits });
  const isWider = !own || (areAmong(setsOf(stored), own) && !areAmong(own, setsOf(stored)));
  return isWider && (stored.sets ? hasHadManagers(state) : hasHeldManagerOfDefault(state.anchors));
}
