// What a store will let a signer do, as far as its holdings show.
import type { Anchor } from '../../core/anchor/anchor.js';
import { NO_CONTENT } from '../../core/anchor/content-constraints.js';
import type { StoreContents } from '../client/session.js';
import { Refusal } from '../../core/message/status.js';
import type { Authority } from '../../core/processor/subordination.js';
import type { PublicKey } from '../../core/x509/public-key.js';

export interface StoreChange {
  /** A changed anchor is in both. */
  readonly remove: Anchor[];
  readonly add: Anchor[];
  /** Differences that this signer cannot mend, or that `sync` will not. */
  readonly problems: string[];
  /** The anchors that are not this signer's to manage, where it was told to keep to its own. */
  readonly leftAlone: Anchor[];
  readonly hints: string[];
}

export function noChange(): StoreChange {
  return { remove: [], add: [], problems: [], leftAlone: [], hints: [] };
}

type HeldAnchors = Pick<StoreContents, 'anchors' | 'apex'>;

/** Undefined for the apex, and for a signer that is no anchor, of which only the store can tell. */
export function authorityOf({ anchors, apex }: HeldAnchors, signer: PublicKey): Authority | undefined {
  const own = anchors.find(({ key }) => key.fingerprint === signer.fingerprint);
  return own && own !== apex
    ? { content: own.content ?? NO_CONTENT, limits: own.limits, sets: own.sets }
    : undefined;
}

/** Why the store would refuse a step, if it would. */
export function refusalOf(step: () => void): string | undefined {
  try {
    step();
    return undefined;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return error.message;
  }
}
