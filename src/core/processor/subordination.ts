// A manager handles no anchor with more authority than its own (RFC 5934 §7, RFC 6010 §5).
import type { Anchor } from '../anchor/anchor.js';
import { type ContentConstraints, excessContent, NO_CONTENT } from '../anchor/content-constraints.js';
import { AnchorError, asAnchorFault } from '../anchor/errors.js';
import { isLimited, isWithin, type PathLimits } from '../anchor/limits.js';
import { narrowAnchor } from '../anchor/narrow.js';
import { areAmong, setWords } from '../anchor/sets.js';
import { setsManagedBy, setsOf } from '../anchor/trust.js';
import { memoize } from '../common/collections.js';
import { PATH_BUDGET } from '../common/limits.js';
import { Refusal } from '../message/status.js';
import { alternativeNames, commonNameHosts, subjectNames } from '../path/names.js';
import type { GeneralName } from '../x509/general-name.js';
import { nameViolation, subtreeCount } from '../x509/name-constraints.js';
import type { Approvals } from './approvals.js';

export interface Authority {
  readonly content: ContentConstraints;
  readonly limits: PathLimits;
  /** Those that it is held to by name. It then handles nothing but roots. */
  readonly sets?: readonly string[] | undefined;
  /** Those on the request in hand. */
  readonly approvals?: Approvals;
}

function denied(reason: string): Refusal {
  return new Refusal('notAuthorized', reason);
}

export function checkAffordable(a: PathLimits, b: PathLimits): void {
  if (subtreeCount(a.names) * subtreeCount(b.names) > PATH_BUDGET.comparisons) {
    throw denied('there are too many name constraints to compare');
  }
}

export function comparisonCost(anchor: Anchor, { limits }: Authority): number {
  const bounds = subtreeCount(limits.names);
  return bounds && bounds * (subtreeCount(anchor.limits.names) + ownNames(anchor).length);
}

/** A TLS client accepts a trusted certificate as a server's own, so the hosts that it names count too. */
const ownNames = memoize(({ name, certificate }: Anchor): GeneralName[] => {
  const subject = name ? subjectNames(name) : [];
  if (!certificate) return subject;
  return [
    ...subject,
    ...asAnchorFault(() => [...alternativeNames(certificate), ...commonNameHosts(certificate)]),
  ];
});

/** Whether the anchor belongs to sets that are not this signer's. A manager that names none takes the signer's limits. */
export function isInOtherSets(anchor: Anchor, { sets, limits }: Authority): boolean {
  const own = setsManagedBy({ sets, limits });
  return own !== undefined && (anchor.sets?.length === 0 || !areAmong(setsOf(anchor), own));
}

function checkSets(anchor: Anchor, authority: Authority): void {
  const { sets } = authority;
  const signer = `the signer ${sets ? `is held to ${setWords(sets)}` : 'has limits, and so only the set default'}`;
  if (sets && anchor.content) throw denied(`${signer}, and can touch no manager`);
  if (sets && anchor.distrust) throw denied(`${signer}, and a distrust record binds in every set`);
  if (isInOtherSets(anchor, authority))
    throw denied(
      `${signer}, and the anchor ${anchor.content ? 'manages' : 'is in'} ${setWords(setsOf(anchor))}`,
    );
}

/** What can only be refused, never narrowed. */
function checkFixedParts(anchor: Anchor, authority: Authority): void {
  const { content, limits } = authority;
  checkSets(anchor, authority);
  const excess = excessContent(anchor.content ?? NO_CONTENT, content);
  if (excess) throw denied(`the anchor has more authority over the content type ${excess} than the signer`);
  if (!isLimited(limits)) return;
  // It could carry no limits, and a manager added this way would escape them.
  if (!anchor.name) throw denied("the anchor has no name, so the signer's limits cannot apply to it");
  checkAffordable(anchor.limits, limits);
  for (const name of ownNames(anchor)) {
    const violation = nameViolation(name, limits.names);
    if (violation) throw denied(`for this signer, the anchor's name ${violation}`);
  }
}

/** The anchor as this signer may store it. The apex has no `authority`, and no bounds. */
export function subordinate(anchor: Anchor, authority: Authority | undefined): Anchor {
  if (!authority) return anchor;
  checkFixedParts(anchor, authority);
  try {
    return narrowAnchor(anchor, authority.limits);
  } catch (error) {
    throw error instanceof AnchorError
      ? denied(`the anchor cannot take the signer's limits: ${error.message}`)
      : error;
  }
}

/** For a stored anchor that is to be changed or removed. */
export function checkManages(stored: Anchor, authority: Authority | undefined): void {
  if (!authority) return;
  checkFixedParts(stored, authority);
  if (!isWithin(stored.limits, authority.limits))
    throw denied("the stored anchor is not within the signer's limits");
  if (stored.distrust === 'byApex')
    throw denied('the apex made this distrust record, and only the apex can lift it');
  if (!stored.approvalRule) return;
  if (!authority.approvals) throw denied('the stored anchor has approvers, whose approval this would need');
  authority.approvals.demand(stored.approvalRule);
}
