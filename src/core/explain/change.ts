// A difference between two sets of anchors, in words.
import { type Anchor, CONTROL_EXTENSIONS } from '../anchor/anchor.js';
import type { Change } from '../anchor/difference.js';
import { certificatesOf } from '../anchor/former-ids.js';
import { ONLY_DEFAULT, setWords } from '../anchor/sets.js';
import { sha256Hex } from '../common/bytes.js';
import { OwnExt } from '../common/own-oids.js';
import { Ext } from '../x509/extensions.js';
import { approvalsOf, described, fullLabel, limitsOf, powersOf, recordLimitsOf } from './anchor.js';

export interface ChangeWords {
  /** Such as "trust the root". In capitals where the change is easy to overlook. */
  readonly action: string;
  readonly anchor: Anchor;
  /** The limits that the change leaves, and those that it takes away. */
  readonly details: readonly string[];
}

export function widestFirst(changes: readonly Change[]): Change[] {
  return changes.toSorted((a, b) => Number(b.widens) - Number(a.widens));
}

export function changeWords({ kind, before, after, widens }: Change): ChangeWords {
  if (kind === 'removed') return { action: `remove the ${noun(before)}`, anchor: before, details: [] };
  if (kind === 'distrusted') return { action: 'distrust', anchor: after, details: termsOf(after) };
  if (kind === 'lifted')
    return after
      ? { action: 'STOP DISTRUSTING, and trust,', anchor: after, details: termsOf(after) }
      : { action: 'STOP DISTRUSTING', anchor: before, details: [] };
  if (kind === 'added')
    return {
      action: after.content ? 'ADD THE MANAGER' : 'trust the root',
      anchor: after,
      details: termsOf(after),
    };
  const [was, is] = [factsOf(before), factsOf(after)];
  const details = [
    ...was.filter((fact) => !is.includes(fact)).map((fact) => `no longer: ${fact}`),
    ...is.filter((fact) => !was.includes(fact)).map((fact) => `now: ${fact}`),
    ...termsOf(after)
      .filter((term) => was.includes(term))
      .map((term) => `still: ${term}`),
  ];
  return { action: `${widens ? 'WIDEN' : 'change'} the ${noun(after)}`, anchor: after, details };
}

export function changeLines(change: Change): string[] {
  const { action, anchor, details } = changeWords(change);
  return [`${action} ${fullLabel(anchor)}`, ...details.map((detail) => `    ${detail}`)];
}

function noun({ distrust, content }: Anchor): string {
  if (distrust) return 'distrust record for';
  return content ? 'manager' : 'root';
}

/** All that an anchor may do, and may not. */
export function termsOf(anchor: Anchor): string[] {
  if (anchor.distrust) return [recordLimitsOf(anchor) ?? []].flat();
  const powers = anchor.content && [
    `may sign or delegate ${powersOf(anchor)}`,
    ...(anchor.approvalRule ? [] : [`needs ${approvalsOf(anchor)}`]),
  ];
  const unknown = [...(anchor.info?.extensions.keys() ?? [])].filter((type) => !isWorded(type));
  return [...(powers ?? []), ...limitsOf(anchor), ...unknown.map((type) => `has the extension ${type}`)];
}

function isWorded(type: string): boolean {
  const own: readonly string[] = Object.values(OwnExt);
  return CONTROL_EXTENSIONS.has(type) || own.includes(type) || type === Ext.contentConstraints;
}

/** With what tells one certificate for a key from another. */
function factsOf(anchor: Anchor): string[] {
  const { name, title, notAfter } = described(anchor);
  const { certificate } = anchor;
  const facts = [
    !(anchor.sets ?? anchor.content ?? anchor.distrust) && `in ${setWords(ONLY_DEFAULT)}`,
    name && `named ${name}`,
    title && `titled ${title}`,
    notAfter && `expires ${notAfter.slice(0, 10)}`,
    ...(certificate ? [certificate] : certificatesOf(anchor)).map(
      ({ der }) => `the certificate ${sha256Hex(der)}`,
    ),
  ];
  return [...termsOf(anchor), ...facts.flatMap((fact) => fact || [])];
}
