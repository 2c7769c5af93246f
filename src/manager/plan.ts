// The difference between what a store holds and what it should.
import { type Anchor, anchorLabel } from '../anchor/anchor.js';
import { NO_CONTENT } from '../anchor/content-constraints.js';
import { Refusal } from '../message/status.js';
import { roleOf } from '../processor/state.js';
import { checkManages, subordinate } from '../processor/subordination.js';
import type { PublicKey } from '../x509/public-key.js';

export interface Plan {
  /** A changed anchor is in both. */
  readonly remove: readonly Anchor[];
  readonly add: readonly Anchor[];
  /** Differences that this signer cannot mend, or that `sync` will not. */
  readonly problems: readonly string[];
}

/**
 * A limited manager's anchors are stored narrowed, so they are compared narrowed. An anchor is removed to make
 * way for another only if the store is going to take that other.
 */
export function planSync(
  held: readonly Anchor[],
  apex: Anchor | undefined,
  wanted: readonly Anchor[],
  signer: PublicKey,
): Plan {
  const own = held.find(({ key }) => key.fingerprint === signer.fingerprint);
  const authority =
    own && own !== apex ? { content: own.content ?? NO_CONTENT, limits: own.limits } : undefined;
  const unmatched = new Map(held.map((anchor) => [anchor.key.fingerprint, anchor]));
  const plan = { remove: [] as Anchor[], add: [] as Anchor[], problems: [] as string[] };
  const attempt = (anchor: Anchor, step: () => void): void => {
    try {
      step();
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      plan.problems.push(`${anchorLabel(anchor)}: ${error.message}`);
    }
  };
  const remove = (stored: Anchor): void => {
    checkManages(stored, authority);
    plan.remove.push(stored);
  };

  for (const anchor of wanted) {
    const stored = unmatched.get(anchor.key.fingerprint);
    unmatched.delete(anchor.key.fingerprint);
    attempt(anchor, () => {
      const role = stored ? roleOf(stored, apex) : 'identity';
      if (role !== 'identity')
        throw new Refusal(
          'notAuthorized',
          `its key is that of the store's ${role} anchor, which sync leaves alone`,
        );
      if (stored?.hash === anchor.hash) return;
      const narrowed = subordinate(anchor, authority);
      if (stored?.hash === narrowed.hash) return;
      if (stored) remove(stored);
      plan.add.push(narrowed);
    });
  }
  for (const stored of unmatched.values()) {
    if (roleOf(stored, apex) === 'identity') attempt(stored, () => remove(stored));
  }
  return plan;
}
