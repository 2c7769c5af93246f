// What a request would do, for a person who is about to approve it. Nothing that matters is left out or cut short.
import { parseAnchor } from '../anchor/anchor.js';
import { encodeInfoChoice } from '../anchor/anchor-info.js';
import type { AnchorChange } from '../anchor/change.js';
import { describeAnchor } from '../anchor/describe.js';
import { liftedBy } from '../anchor/distrust-record.js';
import { limitsInExtensions } from '../anchor/limits.js';
import { ONLY_DEFAULT, setWords } from '../anchor/sets.js';
import { unlessFaulty } from '../common/errors.js';
import { hex, isoTime } from '../common/text.js';
import { splitDer } from '../der/read.js';
import type { Signature } from '../message/envelope.js';
import { isFarAhead } from '../message/fields.js';
import type { ApexUpdate, CommunityUpdate, Request, UpdateEntry } from '../message/request.js';
import { positionOf, moveOf, whyOf } from '../message/request-attributes.js';
import { formatTarget } from '../message/target.js';
import { compareAnchors } from '../anchor/difference.js';
import { NO_EXTENSIONS } from '../x509/extensions.js';
import { Name } from '../x509/name.js';
import { formatName } from '../x509/name-string.js';
import { defaultKeyId, keyMaterial, type PublicKey, publicKeyFrom, shownKeyId } from '../x509/public-key.js';
import { approvalsOf, fullLabel } from './anchor.js';
import { changeLines, termsOf } from './change.js';

const indented = (lines: readonly string[]): string[] => lines.map((line) => `    ${line}`);

/** `instead` takes the place of an update's entries. */
export function inPlainWords(
  request: Request,
  signature: Signature,
  instead?: readonly string[],
  endsFeed = false,
): string[] {
  const { target, seqNum } = request.ref;
  const stores =
    target.kind === 'all' ? 'EVERY store that trusts its signer' : `the stores with ${formatTarget(target)}`;
  const [why, feed] = [whyOf(signature), moveOf(signature)];
  const position = !endsFeed && positionOf(signature);
  const lines = [
    ...(feed === undefined ? [] : [`MOVE THEM TO THE FEED ${feed}`]),
    ...(position ? [`COUNT AS PUBLICATION ${position.number} OF THE FEED ${position.name}`] : []),
    ...actions(request, instead),
    ...(signature.contingencySecret
      ? ['use up the kit']
      : [`use up its signer's numbers up to ${counter(seqNum)}`]),
  ];
  return [
    ...(why === undefined ? [] : [`Its signer's reason: ${JSON.stringify(why)}`]),
    `At ${stores}, this request would:`,
    ...lines.map((line) => `  ${line}`),
  ];
}

function counter(seqNum: bigint): string {
  if (isFarAhead(seqNum)) return `${seqNum}, which is FAR AHEAD OF THE CLOCK and locks that key out`;
  return seqNum > 10n ** 15n ? `${seqNum} (${isoTime(new Date(Number(seqNum / 1000n)))})` : `${seqNum}`;
}

function actions(request: Request, instead: readonly string[] | undefined): string[] {
  switch (request.type) {
    case 'statusQuery':
      return ['ask what the store holds, and change nothing'];
    case 'seqNumAdjust':
      return ["cancel the signer's earlier requests"];
    case 'update':
      return [
        ...(instead ?? request.entries.flatMap(entryWords)),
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

export function entryWords(entry: UpdateEntry): string[] {
  if (entry.action === 'remove') return [`remove the anchor with the key ${usualKeyId(entry.key)}`];
  if (entry.action === 'change') return alterationWords(entry.change);
  return compareAnchors([], [parseAnchor(entry.anchor)]).flatMap(changeLines);
}

/** A store knows a key however it is spelled, so the id is that of its usual spelling. */
function usualKeyId(key: PublicKey): string {
  return shownKeyId(unlessFaulty(() => publicKeyFrom(keyMaterial(key))) ?? key);
}

function alterationWords(change: AnchorChange): string[] {
  const { key, form, extensions } = change;
  const id = usualKeyId(key);
  if (liftedBy(change)) return [`STOP DISTRUSTING the key ${id}`];
  // Either form of change replaces all the extensions, so those of a TBSCertificate can be shown as an anchor's own.
  const fields = form === 'taInfo' ? change : { key, extensions, keyId: undefined };
  const shown = parseAnchor(encodeInfoChoice({ ...fields, keyId: fields.keyId ?? defaultKeyId(key) }));
  const anchor =
    form === 'taInfo'
      ? shown
      : { ...shown, limits: limitsInExtensions(shown.info?.extensions ?? NO_EXTENSIONS) };
  const terms = termsOf(anchor);
  return [
    `change the anchor with the key ${id} into the ${anchor.content ? 'MANAGER' : 'root'} ${fullLabel(anchor)}`,
    ...indented([
      ...(terms.length > 0 ? terms : ['with NO LIMITS']),
      ...((anchor.sets ?? anchor.content) ? [] : [`in ${setWords(ONLY_DEFAULT)} alone`]),
      ...(form === 'tbsCert' && change.subject
        ? [`named ${formatName(new Name(splitDer(change.subject)))}`]
        : []),
      ...(form === 'tbsCert' && change.validity ? ['with new dates'] : []),
    ]),
  ];
}

function apexWords({ apex, apexSeqNum, clearAnchors, clearCommunities }: ApexUpdate): string[] {
  const anchor = parseAnchor(apex);
  const kit = describeAnchor(anchor).contingencyKey;
  return [
    `REPLACE THE APEX, which can change everything, with ${fullLabel(anchor)}`,
    ...indented([
      `its requests need ${approvalsOf(anchor)}`,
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
