// The difference between what a store holds and what it should.
import { type Anchor, anchorLabel } from '../anchor/anchor.js';
import { wrapCertificate } from '../anchor/build.js';
import { NO_CONTENT } from '../anchor/content-constraints.js';
import { isLimited } from '../anchor/limits.js';
import { Refusal } from '../message/status.js';
import { roleOf } from '../processor/state.js';
import { type Authority, checkManages, subordinate } from '../processor/subordination.js';
import type { PublicKey } from '../x509/public-key.js';
import type { Holdings } from './session.js';

export interface Plan {
  /** A changed anchor is in both. */
  readonly remove: Anchor[];
  readonly add: Anchor[];
  /** Differences that this signer cannot mend, or that `sync` will not. */
  readonly problems: string[];
  /** With `withinLimits`, the anchors that are not this signer's to manage. */
  readonly leftAlone: Anchor[];
  readonly hints: string[];
}

export function emptyPlan(): Plan {
  return { remove: [], add: [], problems: [], leftAlone: [], hints: [] };
}

type Held = Pick<Holdings, 'anchors' | 'apex'>;

/** Undefined for the apex, and for a signer that is no anchor, of which only the store can tell. */
export function authorityOf({ anchors, apex }: Held, signer: PublicKey): Authority | undefined {
  const own = anchors.find(({ key }) => key.fingerprint === signer.fingerprint);
  return own && own !== apex ? { content: own.content ?? NO_CONTENT, limits: own.limits } : undefined;
}

/** Why the store would refuse a step, if it would. */
export function objection(step: () => void): string | undefined {
  try {
    step();
    return undefined;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return error.message;
  }
}

/** A plain certificate has no room for a manager's limits. */
export function wrapped(anchor: Anchor): Anchor {
  return anchor.form === 'certificate' && anchor.certificate ? wrapCertificate(anchor.certificate) : anchor;
}

/** The anchors whose keys a change takes away, not counting those that it replaces. */
export function lostIn({
  remove,
  add,
}: {
  readonly remove: readonly Anchor[];
  readonly add: readonly Anchor[];
}): Anchor[] {
  const added = new Set(add.map(({ key }) => key.fingerprint));
  return remove.filter(({ key }) => !added.has(key.fingerprint));
}

/**
 * A limited manager's anchors are stored narrowed, so they are compared narrowed. An anchor is removed to make
 * way for another only if the store is going to take that other.
 */
export function planSync(
  held: Held,
  wanted: readonly Anchor[],
  signer: PublicKey,
  withinLimits: boolean,
): Plan {
  const authority = authorityOf(held, signer);
  const limited = authority !== undefined && isLimited(authority.limits);
  const plan = emptyPlan();
  const unmatched = new Map(held.anchors.map((anchor) => [anchor.key.fingerprint, anchor]));
  const complain = (anchor: Anchor, problem: string | undefined): void => {
    if (problem) plan.problems.push(`${anchorLabel(anchor)}: ${problem}`);
  };
  const remove = (stored: Anchor): boolean => {
    const problem = objection(() => checkManages(stored, authority));
    if (!problem) plan.remove.push(stored);
    else if (withinLimits) plan.leftAlone.push(stored);
    else complain(stored, problem);
    return !problem;
  };
  const put = (anchor: Anchor, stored: Anchor | undefined): void => {
    const narrowed = subordinate(limited && withinLimits ? wrapped(anchor) : anchor, authority);
    if (stored?.hash !== narrowed.hash && (!stored || remove(stored))) plan.add.push(narrowed);
  };

  for (const anchor of wanted) {
    const stored = unmatched.get(anchor.key.fingerprint);
    unmatched.delete(anchor.key.fingerprint);
    const role = stored ? roleOf(stored, held.apex) : 'identity';
    if (stored?.distrust) {
      complain(anchor, 'it is distrusted, and was left out');
      plan.hints.push('take a distrusted root out of the files, or lift its record with `distrust --undo`');
    } else if (role !== 'identity') {
      complain(anchor, `its key is that of the store's ${role} anchor, which sync leaves alone`);
    } else if (stored?.hash !== anchor.hash) {
      complain(
        anchor,
        objection(() => put(anchor, stored)),
      );
    }
  }
  for (const stored of unmatched.values())
    if (roleOf(stored, held.apex) === 'identity' && !stored.distrust) remove(stored);
  if (limited && !withinLimits && plan.problems.length > 0)
    plan.hints.push('this manager has limits: with --within-limits, sync keeps only its part of a store');
  return plan;
}
