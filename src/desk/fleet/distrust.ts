// What to send a store so that it distrusts some keys, or stops doing so.
import { type Anchor, anchorLabel } from '../../core/anchor/anchor.js';
import { recordsFor } from '../../core/anchor/distrust-record.js';
import { withCertificatesOf } from '../../core/anchor/former-ids.js';
import { namedBy, onlyIn } from '../../core/anchor/identify.js';
import { isLimited, isWithin } from '../../core/anchor/limits.js';
import { uniqueBy } from '../../core/common/collections.js';
import { OwnExt } from '../../core/common/own-oids.js';
import { reachWarnings } from '../../core/exports/reach.js';
import { Refusal } from '../../core/message/status.js';
import { trustOf } from '../../core/processor/state.js';
import { checkManages, subordinate } from '../../core/processor/subordination.js';
import type { PublicKey } from '../../core/x509/public-key.js';
import type { StoreContents } from '../client/session.js';
import { authorityOf, noChange, refusalOf, type StoreChange } from './authority.js';

const storedWith = ({ anchors }: StoreContents, { fingerprint }: PublicKey): Anchor | undefined =>
  anchors.find(({ key }) => key.fingerprint === fingerprint);

/** Adds the anchors that `ids` name at this store to those from files. An id must name exactly one. */
export function findSuspects(
  { anchors }: StoreContents,
  inFiles: readonly Anchor[],
  ids: readonly string[],
): { suspects: Anchor[]; problems: string[] } {
  const suspects = [...inFiles];
  const problems: string[] = [];
  for (const id of ids) {
    const named = namedBy(anchors, id);
    if (named.length === 1) suspects.push(...named);
    else
      problems.push(
        `${id} names ${named.length} of its anchors and distrust records, so the key is not known; give the certificate's file`,
      );
  }
  return { suspects: uniqueBy(suspects, ({ hash }) => hash), problems };
}

export function planDistrust(
  held: StoreContents,
  suspects: readonly Anchor[],
  signer: PublicKey,
  since: Date,
): StoreChange {
  const authority = authorityOf(held, signer);
  const plan = noChange();
  for (const record of recordsFor(suspects, held.anchors, since)) {
    const stored = storedWith(held, record.key);
    const problem = refusalOf(() => {
      if (stored && stored === held.apex) throw refusal('it is the apex; replace it with `request apex`');
      if (
        stored?.distrust &&
        (authority ? isWithin(authority.limits, stored.limits) : stored.distrust === 'byApex')
      ) {
        const mayAdd = !authority || (!authority.sets && isWithin(stored.limits, authority.limits));
        if (mayAdd && withCertificatesOf(stored, record) !== stored)
          plan.add.push(subordinate(record, authority));
        return;
      }
      if (stored) checkManages(stored, authority);
      else if (authority && isLimited(authority.limits))
        throw refusal('a limited manager may distrust only an anchor that it manages');
      const narrowed = subordinate(record, authority);
      if (stored && !stored.distrust) plan.remove.push(stored);
      if (!held.enforces.includes(OwnExt.distrusted))
        throw refusal(
          'this store cannot keep a key out, so a later sync could add it; upgrade it, and distrust the key again',
        );
      plan.add.push(narrowed);
    });
    if (problem) plan.problems.push(`${anchorLabel(record)}: ${problem}`);
  }
  const { roots, distrusted } = trustOf(held);
  const after = { roots: onlyIn(roots, plan.remove), distrusted: [...distrusted, ...plan.add] };
  if (plan.add.length > 0) plan.hints.push(...reachWarnings(after, plan.add));
  return plan;
}

export function planUndo(held: StoreContents, suspects: readonly Anchor[], signer: PublicKey): StoreChange {
  const plan = noChange();
  for (const stored of new Set(suspects.flatMap(({ key }) => storedWith(held, key) ?? []))) {
    if (!stored.distrust) continue;
    const problem = refusalOf(() => checkManages(stored, authorityOf(held, signer)));
    if (problem) plan.problems.push(`${anchorLabel(stored)}: ${problem}`);
    else plan.remove.push(stored);
  }
  return plan;
}

function refusal(reason: string): Refusal {
  return new Refusal('notAuthorized', reason);
}
