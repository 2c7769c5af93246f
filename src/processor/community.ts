// Community Update (RFC 5934 §4.7): removals first, and all or nothing.
import { MAX_COMMUNITIES } from '../common/limits.js';
import type { CommunityUpdate } from '../message/request.js';
import type { StoreState } from './state.js';
import type { Applied } from './update.js';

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
