// A feed sends every anchor again at each heartbeat. Those that are held are found by their bytes, and not parsed anew.
import type { Anchor } from '../anchor/anchor.js';
import { groupBy, memoize } from '../common/collections.js';
import type { StoreState } from './state.js';

/** Anchors that look alike are rare, and must not make an update cost the square of its size. */
const MOST_COMPARED = 8;

/** A certificate ends in its signature, and any other form of anchor has its key near the start. */
function sampleOf(der: Buffer): number {
  return der.length < 64 ? 0 : der.readInt32LE(der.length - 4) ^ der.readInt32LE(56);
}

const bySample = memoize((anchors: StoreState['anchors']) => groupBy(anchors, ({ der }) => sampleOf(der)));

export function heldAnchor(anchors: StoreState['anchors'], der: Buffer): Anchor | undefined {
  const alike = bySample(anchors).get(sampleOf(der));
  return alike?.slice(0, MOST_COMPARED).find((anchor) => anchor.der.equals(der));
}
