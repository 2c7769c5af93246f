import type { Anchor } from '../core/anchor/anchor.js';
import { TrustAnchor } from './trust-anchor.js';

/** The anchors that a caller gave, as they were then. The search keeps its index for as long as `anchors` lives. */
export interface AnchorSet {
  readonly given: readonly TrustAnchor[];
  readonly anchors: readonly Anchor[];
}

const RECENT_SETS = 4;
const recent: AnchorSet[] = [];

/** Callers pass the same anchors again and again, in a new array or in one that they have changed. */
export function anchorSet(given: readonly TrustAnchor[]): AnchorSet {
  const known = recent.find((set) => isSame(set.given, given));
  if (known) return known;
  const copy = [...given];
  const set = { given: copy, anchors: copy.map((anchor) => TrustAnchor.unwrap(anchor)) };
  if (recent.unshift(set) > RECENT_SETS) recent.pop();
  return set;
}

function isSame(a: readonly TrustAnchor[], b: readonly TrustAnchor[]): boolean {
  if (a.length !== b.length) return false;
  for (let index = 0; index < a.length; index++) if (a[index] !== b[index]) return false;
  return true;
}
