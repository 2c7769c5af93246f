// What to send a store so that it holds the wanted roots.
import { type Anchor, anchorLabel } from '../../core/anchor/anchor.js';
import { wrapped } from '../../core/anchor/build.js';
import { byKey, compareAnchors } from '../../core/anchor/difference.js';
import { certificatesOf } from '../../core/anchor/former-ids.js';
import { isLimited } from '../../core/anchor/limits.js';
import { setWords } from '../../core/anchor/sets.js';
import { isBarred } from '../../core/anchor/trust.js';
import { OwnExt } from '../../core/common/own-oids.js';
import { type Role, roleOf } from '../../core/processor/state.js';
import { checkManages, isInOtherSets, subordinate } from '../../core/processor/subordination.js';
import type { PublicKey } from '../../core/x509/public-key.js';
import type { DesiredAnchors } from '../../io/files/desired.js';
import type { StoreContents } from '../client/session.js';
import { authorityOf, noChange, refusalOf, type StoreChange } from './authority.js';
import { planDistrust } from './distrust.js';

/**
 * A limited manager's anchors are stored narrowed, so they are compared narrowed. An anchor is removed to make
 * way for another only if the store is going to take that other. The roots of other sets are none of the signer's.
 */
export function planSync(
  held: StoreContents,
  wanted: DesiredAnchors,
  signer: PublicKey,
  withinLimits: boolean,
): StoreChange {
  const authority = authorityOf(held, signer);
  const limited = authority !== undefined && isLimited(authority.limits);
  const plan = noChange();
  const complain = (anchor: Anchor, problem: string): unknown =>
    plan.problems.push(`${anchorLabel(anchor)}: ${problem}`);
  const storedAs = ({ key }: Anchor): Anchor | undefined => byKey(held.anchors).get(key.fingerprint);
  const roleAt = (anchor: Anchor): Role => roleOf(storedAs(anchor) ?? anchor, held.apex);

  const asStored = (anchor: Anchor): Anchor | undefined => {
    let admitted = anchor;
    if (isBarred(anchor, held.anchors)) {
      complain(anchor, 'it is distrusted, and was left out');
      plan.hints.push('take a distrusted root out of the files, or lift its record with `distrust --undo`');
    } else if (roleAt(anchor) !== 'identity') {
      complain(anchor, `its key is that of the store's ${roleAt(anchor)} anchor, which sync leaves alone`);
    } else if (storedAs(anchor)?.hash !== anchor.hash) {
      const offered = limited && withinLimits ? wrapped(anchor) : anchor;
      const problem = refusalOf(() => (admitted = subordinate(offered, authority)));
      if (!problem) return admitted;
      complain(anchor, problem);
      return storedAs(anchor);
    } else return anchor;
    return undefined;
  };
  const stored = held.anchors.filter(
    (anchor) => roleOf(anchor, held.apex) === 'identity' && !anchor.distrust,
  );
  for (const { before, after } of compareAnchors(
    stored,
    wanted.roots.flatMap((root) => asStored(root) ?? []),
  )) {
    const problem = before && refusalOf(() => checkManages(before, authority));
    const isOthers = before && !after && authority && isInOtherSets(before, authority);
    if (before && problem && (withinLimits || isOthers)) plan.leftAlone.push(before);
    else if (before && problem) complain(before, problem);
    else {
      if (before) plan.remove.push(before);
      if (after) plan.add.push(after);
    }
  }
  if (
    authority?.sets &&
    wanted.roots.some((root) => isInOtherSets(root, authority)) &&
    plan.problems.length > 0
  )
    plan.hints.push(
      `this manager is held to ${setWords(authority.sets)}: put its roots there with \`anchor --set\``,
    );
  if (!held.enforces.includes(OwnExt.sets) && wanted.roots.some(({ sets }) => sets))
    plan.hints.push('a store that knows no sets exports only the roots in `default`; upgrade tamp-hsm there');
  if (limited && !withinLimits && plan.problems.length > 0)
    plan.hints.push('this manager has limits: with --within-limits, sync keeps only its part of a store');

  // A CA can certify any key, so a list must not be able to take a manager out of a store.
  const suspects = wanted.barred.filter((anchor) => {
    const role = storedAs(anchor) ? roleAt(anchor) : 'identity';
    if (role !== 'identity')
      complain(anchor, `a list distrusts the key of the store's ${role} anchor, which sync leaves alone`);
    const stored = storedAs(anchor);
    const isKnown = (record: Anchor): boolean =>
      !anchor.certificate || certificatesOf(record).some(({ der }) => anchor.certificate?.der.equals(der));
    // An earlier release passes over a further certificate, so it would be sent at every sync.
    return (
      role === 'identity' && !(stored?.distrust && (isKnown(stored) || certificatesOf(stored).length === 0))
    );
  });
  const records = planDistrust(held, suspects, signer, new Date());
  return {
    ...plan,
    remove: [...new Set([...plan.remove, ...records.remove])],
    add: [...plan.add, ...records.add],
    problems: [...plan.problems, ...records.problems],
    hints: [...plan.hints, ...records.hints],
  };
}
