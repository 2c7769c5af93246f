// Apex Trust Anchor Update (RFC 5934 §4.5). If it fails, nothing is cleared.
import type { Anchor } from '../anchor/anchor.js';
import { wrappedKeyOf } from '../anchor/contingency.js';
import { AnchorError } from '../anchor/errors.js';
import type { ApexUpdate } from '../message/request.js';
import { checkApex, checkCapacity, judge, receiveAnchor, totalBytes } from './admission.js';
import { reconcile, underNewApex } from './counters.js';
import type { Signer } from './signer.js';
import type { Crypto, StoreState } from './state.js';
import type { Applied } from './update.js';
import { mayBeReplaced } from './replacement.js';

export function applyApexUpdate(
  state: StoreState,
  update: ApexUpdate,
  signer: Signer,
  crypto: Crypto,
): Applied {
  let next: StoreState | undefined;
  const verdict = judge('improperTAAddition', () => {
    const apex = receiveAnchor(update.apex);
    checkApex(apex, crypto);
    if (signer.kind === 'contingency' && sameContingencyKey(apex, state.anchors[0])) {
      // Its number is always 0, so this very message would stay valid for ever.
      throw new AnchorError('it carries the contingency key that is being used up');
    }
    const survivors = (update.clearAnchors ? [] : state.anchors.slice(1)).filter(
      (anchor) => anchor.key.identity !== apex.key.identity || !mayBeReplaced(anchor, state, undefined),
    );
    if (survivors.some(({ key }) => key.identity === apex.key.identity))
      throw new AnchorError('another anchor has its key');
    const anchors = [apex, ...survivors] as const;
    checkCapacity(anchors.length, totalBytes(anchors));

    const sameKey = apex.key.fingerprint === state.anchors[0].key.fingerprint;
    const counters = sameKey ? state.counters : underNewApex(state, apex, update.clearAnchors);
    const presets = update.apexSeqNum === undefined ? [] : [{ anchor: apex, seqNum: update.apexSeqNum }];
    const communities = update.clearCommunities ? [] : state.communities;
    next = reconcile({ ...state, anchors, communities, counters }, presets);
  });
  // A contingency key has no counter, unless it has just become the apex.
  const refused = { ...reconcile(state), retired: state.retired };
  return { state: next ?? refused, verdicts: [verdict] };
}

function sameContingencyKey(a: Anchor, b: Anchor): boolean {
  const [first, second] = [a, b].map(({ extensions }) => wrappedKeyOf(extensions)?.wrapped);
  return first !== undefined && second !== undefined && first.equals(second);
}
