// The figures for metrics, and the changes that no audit line explains.
import type { Anchor } from '../../core/anchor/anchor.js';
import { DEFAULT_SET } from '../../core/anchor/sets.js';
import { splitTrust, trustBySet } from '../../core/anchor/trust.js';
import { roleOf, type StoreState, trustOf } from '../../core/processor/state.js';
import { type Changes, changesBetween } from '../store/audit.js';
import type { Summary } from './protocol.js';

type Anchors = StoreState['anchors'];

export function summaryOf(anchors: Anchors, updatedAt: number): Summary {
  const { roots: trusted, distrusted } = splitTrust(anchors);
  const counts = { apex: 0, management: 0, identity: 0 };
  for (const anchor of trusted) counts[roleOf(anchor, anchors[0])]++;
  return {
    anchors: counts,
    sets: {
      [DEFAULT_SET]: 0,
      ...Object.fromEntries(
        [...trustBySet(trustOf({ anchors }))].map(([set, { roots }]) => [set, roots.length]),
      ),
    },
    distrusted: distrusted.length,
    expiries: trusted.flatMap(expiryOf).toSorted((a, b) => a - b),
    updatedAt,
  };
}

function expiryOf({ tbs }: Anchor): number[] {
  return tbs ? [tbs.notAfter.getTime() / 1000] : [];
}

/** `audited` is what a request's own audit line names. */
export function unauditedChanges(before: Anchors, after: Anchors, audited?: Changes): Changes | undefined {
  const changes = changesBetween(before, after);
  const known = new Set(audited && keyIdsIn(audited));
  return keyIdsIn(changes).every((keyId) => known.has(keyId)) ? undefined : changes;
}

function keyIdsIn({ added, removed }: Changes): string[] {
  return [...added, ...removed];
}
