import { anchorLabel } from '../anchor/anchor.js';
import type { SourcedAnchor } from '../anchor/merge.js';
import { TampHsmError, usageError } from '../common/errors.js';
import { MAX_COMMUNITIES } from '../common/limits.js';
import type { StoreName } from '../message/store-name.js';
import { checkApex, judge, type EntryVerdict } from './admission.js';
import { reconcile } from './counters.js';
import type { Crypto, StoreState } from './state.js';
import { applyUpdate } from './update.js';

export interface Provisioning {
  readonly name: StoreName;
  readonly apex: SourcedAnchor;
  readonly anchors: readonly SourcedAnchor[];
  readonly communities: readonly string[];
}

/** The state of a new store. Its anchors go through the same code as an update from the apex. */
export function initialState({ name, apex, anchors, communities }: Provisioning, crypto: Crypto): StoreState {
  if (communities.length > MAX_COMMUNITIES)
    throw usageError(`a store is in at most ${MAX_COMMUNITIES} communities`);
  demand(
    apex,
    judge('improperTAAddition', () => checkApex(apex.anchor, crypto)),
  );
  const empty = reconcile({
    name,
    anchors: [apex.anchor],
    communities: [...new Set(communities)],
    counters: new Map(),
    retired: new Map(),
  });
  const entries = anchors.map(({ anchor }) => ({ action: 'add', anchor: anchor.der }) as const);
  const { state, verdicts } = applyUpdate(
    empty,
    { type: 'update', entries, seqNums: [] },
    { authority: undefined, crypto },
  );
  anchors.forEach((given, index) => demand(given, verdicts[index]));
  return state;
}

function demand({ anchor, source }: SourcedAnchor, verdict: EntryVerdict | undefined): void {
  if (verdict?.status === 'success') return;
  throw new TampHsmError(
    'ERR_FILE',
    `${source}: ${anchorLabel(anchor)} is refused: ${verdict?.reason} (${verdict?.status})`,
  );
}
