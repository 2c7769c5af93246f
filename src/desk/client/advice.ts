// What to tell the operator about a reply.
import { parseAnchor } from '../../core/anchor/anchor.js';
import { count, hex, someOf } from '../../core/common/text.js';
import { ifDecodable } from '../../core/der/read.js';
import type { Tally } from '../../core/message/approval.js';
import type { KeySeqNum } from '../../core/message/fields.js';
import { lagsAfterChange } from '../../core/message/health.js';
import type { Answer, Reply } from '../../core/message/reply.js';
import type { Request } from '../../core/message/request.js';
import type { Status } from '../../core/message/status.js';
import { shownKeyId } from '../../core/x509/public-key.js';
import type { VerifiedReply } from './replies.js';

const ADVICE: Partial<Record<Status, string>> = {
  seqNumFailure:
    "the store has seen this sequence number or a higher one: this request was applied before, or a later one has voided it. Check the store and, if need be, make a new request. If this host's clock is behind, pass a --seq above the counter that `tamp-hsm list` shows on the store. If that counter is far ahead of the clock, replace the key",
  noTrustAnchor:
    "the store does not know the signer: it may be the wrong key, a kit, or a key that has been replaced or not yet added. If its anchor's key id is not the SHA-1 of the key, pass --key-id",
  notAuthorized: "the signer's anchor does not allow this; the store's log says which limit applies",
  incorrectTarget: 'the request is addressed to other stores',
  improperTAAddition:
    'the anchor is not acceptable, its key is distrusted, or a different anchor has its key and must be removed first',
  insufficientMemory: 'the store or its token is full',
  contingencyPublicKeyDecrypt:
    "the kit does not belong to the store's present apex. That is also the answer to a recovery that has been applied already",
};

const MOST_NAMED = 10;

export function adviceFor({ statuses, remarks }: Reply): string[] {
  if (remarks?.inEffect) return ['already applied: the store refuses a repeat, and is as this request asks'];
  if (remarks?.tally)
    return [
      `${describeTally(remarks.tally)}. Each approver runs \`tamp-hsm approve\` on the file; then send it again`,
    ];
  return [...new Set(statuses)].flatMap((status) => (ADVICE[status] ? `${status}: ${ADVICE[status]}` : []));
}

export function describeTally({ needed, approved, missing }: Tally): string {
  const names = (ids: readonly Buffer[]): string => ids.map(hex).join(', ') || 'nobody';
  return `it needs ${count(needed, 'approval')}; approved by ${names(approved)}; not yet by ${names(missing)}`;
}

/** What a bare "success" would hide. */
export function caveatsOn(
  { reply, matchedBy }: Pick<VerifiedReply, 'reply' | 'matchedBy'>,
  request: Request,
): string[] {
  if (reply.type === 'error') return [];
  const unchecked =
    "only its number ties this reply to the request, so it could be the answer to another signer's. Upgrade the store, or check it with a verbose status query";
  return [
    ...(matchedBy === 'reference' ? [unchecked] : []),
    ...(request.type === 'statusQuery' ? [] : lagsAfterChange(reply.remarks?.health)),
    ...notHeld(reply, request),
    ...idlePresets(reply, request),
  ];
}

function notHeld({ remarks }: Answer, request: Request): string[] {
  const keys = (remarks?.notHeld ?? []).flatMap((index) => {
    const entry = request.type === 'update' ? request.entries[index] : undefined;
    return entry?.action === 'remove' ? shownKeyId(entry.key) : [];
  });
  if (keys.length === 0) return [];
  return [`the store did not hold ${someOf(keys, MOST_NAMED)}, so there was nothing to remove`];
}

function presetsIn(request: Request): readonly KeySeqNum[] {
  if (request.type === 'update') return request.seqNums;
  if (request.type !== 'apexUpdate' || request.apexSeqNum === undefined) return [];
  const keyId = ifDecodable(() => parseAnchor(request.apex).keyId);
  return keyId ? [{ keyId, seqNum: request.apexSeqNum }] : [];
}

/** RFC 5934 §4.3: a preset only ever raises a counter. */
function idlePresets({ seqNums = [], statuses }: Answer, request: Request): string[] {
  if (!statuses.includes('success')) return [];
  return presetsIn(request).flatMap(({ keyId, seqNum }) => {
    const standing = seqNums.find((counter) => counter.keyId.equals(keyId))?.seqNum;
    if (standing === undefined || standing <= seqNum || standing === request.ref.seqNum) return [];
    return `the preset for ${hex(keyId)} had no effect: its counter stays at ${standing}. A counter never goes down, so a key that is locked out has to be replaced`;
  });
}
