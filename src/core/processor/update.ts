// Trust Anchor Update (RFC 5934 §4.3): entries apply in order, and each stands or falls alone.
import { groupBy } from '../common/collections.js';
import { MAX_COMMUNITIES } from '../common/limits.js';
import { hex } from '../common/text.js';
import type { CommunityUpdate, Update, UpdateEntry } from '../message/request.js';
import { judge, type EntryVerdict } from './admission.js';
import { type Preset, reconcile } from './counters.js';
import { AnchorDraft, type UpdateContext } from './draft.js';
import { maySignRequests, type StoreState } from './state.js';

export interface Applied {
  readonly state: StoreState;
  readonly verdicts: readonly EntryVerdict[];
}

/** The signer's authority is fixed for the whole message, even if an entry changes or removes its anchor. */
export function applyUpdate(state: StoreState, update: Update, context: UpdateContext): Applied {
  const draft = new AnchorDraft(state, update, context);
  const tried = update.entries.map((entry) => applyEntry(draft, entry));
  const verdicts = tried.map((verdict, index): EntryVerdict => {
    const entry = update.entries[index];
    const isUndone = entry?.action === 'remove' && draft.restored.has(entry.key.identity);
    return isUndone
      ? { status: 'improperTAChange', reason: 'its new version is refused, so the old one stays' }
      : verdict;
  });
  const byKeyId = groupBy(draft.written.filter(maySignRequests), ({ keyId }) => hex(keyId));
  const presets = update.seqNums.flatMap(({ keyId, seqNum }): Preset[] =>
    (byKeyId.get(hex(keyId)) ?? []).map((anchor) => ({ anchor, seqNum })),
  );
  return { state: reconcile({ ...state, anchors: draft.anchors }, presets), verdicts };
}

function applyEntry(draft: AnchorDraft, entry: UpdateEntry): EntryVerdict {
  if (entry.action === 'add') return judge('improperTAAddition', () => draft.add(entry.anchor));
  if (entry.action === 'change') return judge('improperTAChange', () => draft.change(entry.change));
  const notHeld = !draft.holds(entry.key);
  return { ...judge('improperTAAddition', () => draft.remove(entry.key)), notHeld };
}

/** Community Update (RFC 5934 §4.7): removals first, and all or nothing. */
export function applyCommunityUpdate(state: StoreState, { remove, add }: CommunityUpdate): Applied {
  const removed = new Set(remove === 'all' ? state.communities : remove);
  const communities = [
    ...new Set([...state.communities.filter((community) => !removed.has(community)), ...add]),
  ];
  if (communities.length > MAX_COMMUNITIES) {
    return {
      state,
      verdicts: [
        { status: 'insufficientMemory', reason: `a store is in at most ${MAX_COMMUNITIES} communities` },
      ],
    };
  }
  return { state: { ...state, communities }, verdicts: [{ status: 'success' }] };
}
