// A feed sends every anchor again in each publication. Stored ones are found by their bytes, and not parsed anew.
import { type Anchor, parseAnchor } from '../anchor/anchor.js';
import { groupBy, memoize } from '../common/collections.js';
import { unlessFaulty } from '../common/errors.js';
import type { UpdateEntry } from '../message/request.js';
import type { PublicKey } from '../x509/public-key.js';
import type { StoreState } from './state.js';

/** Anchors that look alike are rare, and must not make an update cost the square of its size. */
const MOST_COMPARED = 8;

/** A certificate ends in its signature, and any other form of anchor has its key near the start. */
function sampleOf(der: Buffer): number {
  return der.length < 64 ? 0 : der.readInt32LE(der.length - 4) ^ der.readInt32LE(56);
}

const bySample = memoize((anchors: StoreState['anchors']) => groupBy(anchors, ({ der }) => sampleOf(der)));

export function storedAnchorFor(anchors: StoreState['anchors'], der: Buffer): Anchor | undefined {
  const alike = bySample(anchors).get(sampleOf(der));
  return alike?.slice(0, MOST_COMPARED).find((anchor) => anchor.der.equals(der));
}

export function keyOf(entry: UpdateEntry, anchors?: StoreState['anchors']): PublicKey | undefined {
  if (entry.action !== 'add') return entry.action === 'remove' ? entry.key : entry.change.key;
  return (
    (anchors && storedAnchorFor(anchors, entry.anchor)) ??
    unlessFaulty(() => parseAnchor(entry.anchor))
  )?.key;
}
