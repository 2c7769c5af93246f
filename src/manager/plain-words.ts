// What a request would do, for a person who is about to approve it. Nothing that matters is left out or cut short.
import { type Anchor, anchorLabel, CONTROL_EXTENSIONS, parseAnchor } from '../anchor/anchor.js';
import { encodeInfoChoice } from '../anchor/anchor-info.js';
import type { AnchorChange } from '../anchor/change.js';
import { ANY_CONTENT } from '../anchor/content-constraints.js';
import { describeAnchor } from '../anchor/describe.js';
import { liftedBy } from '../anchor/distrust-record.js';
import { OwnExt } from '../common/own-oids.js';
import { hex, isoTime } from '../common/text.js';
import type { ApexUpdate, CommunityUpdate, Request, UpdateEntry } from '../message/request.js';
import { formatTarget } from '../message/target.js';
import { messageTypeOf } from '../message/types.js';
import { Ext } from '../x509/extensions.js';
import { formatName } from '../x509/name-string.js';
import { defaultKeyId, shownKeyId } from '../x509/public-key.js';
import { isFarAhead } from './requests.js';

const SHOWN_EXTENSIONS = new Set<string>([
  ...CONTROL_EXTENSIONS,
  ...Object.values(OwnExt),
  Ext.contentConstraints,
  Ext.contingencyKey,
]);

const indented = (lines: readonly string[]): string[] => lines.map((line) => `    ${line}`);

export function inPlainWords(request: Request): string[] {
  const { target, seqNum } = request.ref;
  const stores =
    target.kind === 'all' ? 'EVERY store that trusts its signer' : `the stores with ${formatTarget(target)}`;
  return [
    `At ${stores}, this request would:`,
    ...[...actions(request), `use up its signer's numbers up to ${counter(seqNum)}`].map(
      (line) => `  ${line}`,
    ),
  ];
}

function counter(seqNum: bigint): string {
  if (isFarAhead(seqNum)) return `${seqNum}, which is FAR AHEAD OF THE CLOCK and locks that key out`;
  return seqNum > 10n ** 15n ? `${seqNum} (${isoTime(new Date(Number(seqNum / 1000n)))})` : `${seqNum}`;
}

function actions(request: Request): string[] {
  switch (request.type) {
    case 'statusQuery':
      return ['ask what the store holds, and change nothing'];
    case 'seqNumAdjust':
      return ["cancel the signer's earlier requests"];
    case 'update':
      return [
        ...request.entries.flatMap(entryWords),
        ...request.seqNums.map(
          ({ keyId, seqNum }) => `raise the counter of ${hex(keyId)} to ${counter(seqNum)}`,
        ),
      ];
    case 'apexUpdate':
      return apexWords(request);
    case 'communityUpdate':
      return communityWords(request);
  }
}

function entryWords(entry: UpdateEntry): string[] {
  if (entry.action === 'remove') return [`remove the anchor with the key ${shownKeyId(entry.key)}`];
  if (entry.action === 'change') return changeWords(entry.change);
  const anchor = parseAnchor(entry.anchor);
  if (anchor.distrust) return [`distrust ${identity(anchor)}`, ...indented(limitWords(anchor))];
  return [
    `${anchor.content ? 'ADD THE MANAGER' : 'trust the root'} ${identity(anchor)}`,
    ...indented(anchorWords(anchor)),
  ];
}

function changeWords(change: AnchorChange): string[] {
  const id = shownKeyId(change.key);
  if (liftedBy(change)) return [`STOP DISTRUSTING the key ${id}`];
  // Either form of change replaces all the extensions, so those of a TBSCertificate can be shown as an anchor's own.
  const fields =
    change.form === 'taInfo' ? change : { key: change.key, extensions: change.extensions, keyId: undefined };
  const anchor = parseAnchor(
    encodeInfoChoice({ ...fields, keyId: fields.keyId ?? defaultKeyId(change.key) }),
  );
  const words =
    change.form === 'taInfo'
      ? anchorWords(anchor)
      : [...powerWords(anchor), 'its name, dates and limits may all be replaced; see `tamp-hsm inspect`'];
  return [
    `change the anchor with the key ${id} into the ${anchor.content ? 'MANAGER' : 'root'} ${identity(anchor)}`,
    ...indented(words),
  ];
}

function apexWords({ apex, apexSeqNum, clearAnchors, clearCommunities }: ApexUpdate): string[] {
  const anchor = parseAnchor(apex);
  const kit = describeAnchor(anchor).contingencyKey;
  return [
    `REPLACE THE APEX, which can change everything, with ${identity(anchor)}`,
    ...indented([
      ruleWords(anchor),
      kit
        ? 'it has a kit, whose holder can replace it ALONE: know who made it and who keeps it'
        : 'it has no kit',
      `its file has the SHA-256 ${anchor.hash}`,
    ]),
    ...(apexSeqNum === undefined ? [] : [`start its counter at ${counter(apexSeqNum)}`]),
    ...(clearAnchors ? ['REMOVE EVERY OTHER ANCHOR and distrust record'] : []),
    ...(clearCommunities ? ['leave every community'] : []),
  ];
}

function communityWords({ remove, add }: CommunityUpdate): string[] {
  const leaving =
    remove === 'all' ? ['leave every community'] : remove.map((id) => `leave the community ${id}`);
  return [...leaving, ...add.map((id) => `join the community ${id}`)];
}

/** The requester chooses an anchor's key id, title and name, so the key itself is named where the id is not its own. */
function identity(anchor: Anchor): string {
  const { key, keyId, name, info } = anchor;
  const named = name && info?.title !== undefined ? `, named ${formatName(name)}` : '';
  return (
    anchorLabel(anchor) + named + (keyId.equals(defaultKeyId(key)) ? '' : `, whose key is ${shownKeyId(key)}`)
  );
}

function anchorWords(anchor: Anchor): string[] {
  const unknown = [...(anchor.info?.extensions.keys() ?? [])].filter((type) => !SHOWN_EXTENSIONS.has(type));
  return [
    ...powerWords(anchor),
    ...limitWords(anchor),
    ...unknown.map((type) => `it has the extension ${type}`),
  ];
}

function powerWords(anchor: Anchor): string[] {
  if (!anchor.content) return [];
  const types = [...anchor.content.keys()].map((type) =>
    type === ANY_CONTENT ? 'ANYTHING' : (messageTypeOf(type) ?? type),
  );
  return [`it may sign or delegate: ${types.join(', ')}`, ruleWords(anchor)];
}

function ruleWords({ approvalRule }: Anchor): string {
  if (!approvalRule) return "its requests need NOBODY's approval";
  return `its requests need the approval of ${approvalRule.needed} of: ${approvalRule.approvers.map(shownKeyId).join(', ')}`;
}

function limitWords(anchor: Anchor): string[] {
  const { permittedNames, excludedNames, policies, policyFlags, pathLength, purposes, distrustAfter } =
    describeAnchor(anchor);
  const limits = {
    'only for': permittedNames?.join(', '),
    'never for': excludedNames?.join(', '),
    'policies:': policies?.join(', '),
    'policy flags:': policyFlags?.join(', '),
    'most intermediates:': pathLength,
    'purposes:': purposes?.join(', '),
    'not for what it issues after': distrustAfter,
  };
  return Object.entries(limits).flatMap(([words, value]) => (value === undefined ? [] : `${words} ${value}`));
}
