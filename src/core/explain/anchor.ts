// An anchor and its limits in words. Every screen, page and question takes them from here.
import { type Anchor, anchorLabel } from '../anchor/anchor.js';
import { ANY_CONTENT } from '../anchor/content-constraints.js';
import { type AnchorDescription, describeAnchor } from '../anchor/describe.js';
import { byKey } from '../anchor/difference.js';
import { setWords } from '../anchor/sets.js';
import { sha256Hex } from '../common/bytes.js';
import { memoize } from '../common/collections.js';
import { HEARTBEAT_CONTENT } from '../common/own-oids.js';
import { count } from '../common/text.js';
import { contentTypeOf, messageTypeOf } from '../message/types.js';
import type { Role } from '../processor/state.js';
import { formatName } from '../x509/name-string.js';
import { defaultKeyId, shownKeyId } from '../x509/public-key.js';

export const described = memoize(describeAnchor);

/** An anchor does not always show that it is the apex, which is in no set. */
export function describedAs(anchor: Anchor, role: Role): AnchorDescription & { role: Role } {
  return { ...described(anchor), ...(role === 'apex' && { sets: undefined }), role };
}

/** As `anchor --may-sign` takes them. */
export const POWERS: ReadonlyMap<string, string> = new Map([
  ['status', contentTypeOf('statusQuery')],
  ['update', contentTypeOf('update')],
  ['community', contentTypeOf('communityUpdate')],
  ['adjust', contentTypeOf('seqNumAdjust')],
  ['heartbeat', HEARTBEAT_CONTENT],
  ['any', ANY_CONTENT],
]);

export function nameOf(anchor: Anchor): string {
  const { title, name } = described(anchor);
  return title ?? name ?? '(no name)';
}

/** An anchor chooses its own title and key id, so only this tells a signer from another key that copies them. */
export function keyHashOf({ key }: Anchor): string {
  return sha256Hex(key.der).slice(0, 32);
}

/** Names the key itself where the id is not its own, and the name where a title would hide it. */
export function fullLabel(anchor: Anchor): string {
  const { key, keyId, name, info } = anchor;
  const named = name && info?.title !== undefined ? `, named ${formatName(name)}` : '';
  return (
    anchorLabel(anchor) + named + (keyId.equals(defaultKeyId(key)) ? '' : `, whose key is ${shownKeyId(key)}`)
  );
}

/** What a manager may sign. */
export function powersOf(anchor: Anchor): string {
  const words = (described(anchor).contentConstraints ?? []).map(({ contentType, canSource, attributes }) => {
    const [type = messageTypeOf(contentType) ?? contentType] =
      [...POWERS].find(([, id]) => id === contentType) ?? [];
    const condition = Object.keys(attributes).length > 0 ? ' (with set attributes)' : '';
    return `${canSource ? '' : 'not '}${type}${condition}`;
  });
  return words.join(', ');
}

export function approvalsOf({ approvalRule: rule }: Anchor): string {
  return rule
    ? `${count(rule.needed, 'approval')} from ${rule.approvers.map(shownKeyId).join(', ')}`
    : "NOBODY's approval";
}

/** One name with a comma or a space in it must not read as two. */
function listed(names: readonly string[]): string {
  return names.map((name) => (/^[^\s,;"]*$/.test(name) ? name : JSON.stringify(name))).join(', ');
}

function setsInWords({ sets, content }: Anchor): string | undefined {
  return sets && `${content ? 'held to' : 'in'} ${setWords(sets)}`;
}

/** Every limit of an anchor, with its approval rule and the sets that it names. */
export function limitsOf(anchor: Anchor): string[] {
  const { permittedNames, excludedNames, policies, policyFlags, pathLength, purposes, distrustAfter } =
    described(anchor);
  return [
    setsInWords(anchor),
    permittedNames && `only ${listed(permittedNames)}`,
    excludedNames && `never ${listed(excludedNames)}`,
    policies && `policies ${policies.join(', ') || 'none'}`,
    policyFlags?.join(', '),
    pathLength !== undefined && `path length ${pathLength}`,
    purposes && `only for ${purposes.join(', ')}`,
    distrustAfter && `distrusted after ${distrustAfter.replace('T00:00:00Z', '')}`,
    anchor.approvalRule && `needs ${approvalsOf(anchor)}`,
  ].flatMap((limit) => limit || []);
}

/** For a table, which has room only to warn that an anchor is not trusted for everything. */
export function marksOf(anchor: Anchor): string[] {
  const { distrusted, constrained, purposes, distrustAfter, approvals } = described(anchor);
  return [
    distrusted && 'distrusted',
    anchor.sets && `${anchor.content ? 'held to' : 'in'} ${anchor.sets.join(', ') || 'no set'}`,
    constrained && 'constrained',
    purposes && `only ${purposes.join(', ')}`,
    distrustAfter && `distrust after ${distrustAfter.slice(0, 10)}`,
    approvals && `needs ${approvals.needed} of ${approvals.approvers.length} approvals`,
  ].flatMap((mark) => (mark ? `[${mark}]` : []));
}

/** A limited manager's record binds only under the anchors that are within its limits. */
export function recordLimitsOf(record: Anchor): string | undefined {
  const limits = limitsOf(record);
  return limits.length > 0 ? `in part, under roots limited to: ${limits.join('; ')}` : undefined;
}

export function stepLines(remove: readonly Anchor[], add: readonly Anchor[]): string[] {
  const line = (sign: string, anchor: Anchor): string =>
    `  ${sign} ${anchor.distrust ? 'distrust record for ' : ''}${anchorLabel(anchor)}`;
  // The two lines of a changed root would be the same.
  const replaced = new Set(remove.map(({ key }) => key.fingerprint));
  const now = (anchor: Anchor): string =>
    replaced.has(anchor.key.fingerprint) && !anchor.distrust
      ? `, now: ${limitsOf(anchor).join('; ') || 'no limits'}`
      : '';
  return [
    // A record that gains a certificate is not lifted in between.
    ...remove
      .filter(({ distrust, key }) => !distrust || !byKey(add).get(key.fingerprint)?.distrust)
      .map((anchor) => line('-', anchor)),
    ...add.map((anchor) => line('+', anchor) + now(anchor)),
  ];
}
