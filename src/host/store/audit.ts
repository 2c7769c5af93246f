import type { Anchor } from '../../core/anchor/anchor.js';
import { onlyIn } from '../../core/anchor/identify.js';
import { hex, printable } from '../../core/common/text.js';
import { explained } from '../../core/message/reasons.js';
import type { Status } from '../../core/message/status.js';
import { messageTypeOf } from '../../core/message/types.js';
import type { Decision } from '../../core/processor/process.js';
import { signingAnchors, type StoreState } from '../../core/processor/state.js';
import { formatName } from '../../core/x509/name-string.js';
import type { PublicKey } from '../../core/x509/public-key.js';

/** How the anchors of two states differ. */
export interface Changes {
  /** Key ids. A changed anchor is in both. */
  readonly added: readonly string[];
  readonly removed: readonly string[];
  /** The name or title for each of those key ids, in the same order. Absent if no anchor changed. */
  readonly addedNames?: readonly string[];
  readonly removedNames?: readonly string[];
  /** Those of `added` that are distrust records, and so trust nothing. */
  readonly distrusted?: readonly string[];
}

/** What one request did, as plain data. */
export interface Audit extends Changes {
  /** The type of the request, or its object identifier if that is no TAMP type. */
  readonly type: string;
  /** The key id that the request names. It is only a claim unless `signerKind` is there. */
  readonly signer: string | undefined;
  readonly signerKind: string | undefined;
  /** Of a verified signer that is an anchor. Left out for a status query, which must stay cheap. */
  readonly signerName: string | undefined;
  readonly seqNum: string | undefined;
  /** `success`, or else the status of the error or of the first entry that failed. */
  readonly outcome: Status;
  readonly reason: string | undefined;
  /** The signer's own words, and the key ids of the approvers who counted. */
  readonly why?: string | undefined;
  readonly approvedBy?: readonly string[] | undefined;
  /** Of a publication: its feed's name, its number, and its trust file's reasons with the key ids that they are for. */
  readonly feed?: string | undefined;
  readonly number?: string | undefined;
  readonly reasons?: readonly { readonly why: string; readonly keyIds: readonly string[] }[] | undefined;
}

const MAX_NAME_CHARACTERS = 200;
const NO_CHANGES: Changes = { added: [], removed: [] };

export function auditOf(
  before: StoreState,
  { state, reply, verdicts, contentType, keyId, signer, why, approvedBy, position, reasons = [] }: Decision,
): Audit {
  const failure = verdicts.find(({ status }) => status !== 'success');
  const type = messageTypeOf(contentType) ?? contentType;
  return {
    type,
    // An unknown signer chooses the length of its key id.
    signer: keyId && hex(keyId.subarray(0, 64)),
    signerKind: signer?.kind,
    signerName: signer && type !== 'statusQuery' ? signerName(before, signer.key) : undefined,
    seqNum: reply.ref?.seqNum.toString(),
    outcome: failure?.status ?? 'success',
    reason: failure?.reason?.slice(0, 500),
    why: why && printable(why),
    approvedBy: approvedBy?.length ? approvedBy : undefined,
    feed: position?.name,
    number: position?.number.toString(),
    reasons:
      reasons.length > 0
        ? explained(reasons, [...before.anchors, ...state.anchors]).map((each) => ({
            why: printable(each.why),
            keyIds: each.anchors.map(idOf),
          }))
        : undefined,
    ...changesBetween(before.anchors, state.anchors),
  };
}

export function changesBetween(before: readonly Anchor[], after: readonly Anchor[]): Changes {
  if (before === after) return NO_CHANGES;
  const [added, removed] = [onlyIn(after, before), onlyIn(before, after)];
  if (added.length + removed.length === 0) return NO_CHANGES;
  const records = added.filter(({ distrust }) => distrust);
  return {
    added: added.map(idOf),
    removed: removed.map(idOf),
    addedNames: added.map(nameOf),
    removedNames: removed.map(nameOf),
    distrusted: records.length > 0 ? records.map(idOf) : undefined,
  };
}

function signerName({ anchors }: StoreState, { fingerprint }: PublicKey): string | undefined {
  const anchor = signingAnchors(anchors).find(({ key }) => key.fingerprint === fingerprint);
  return anchor && nameOf(anchor);
}

function idOf({ keyId }: Anchor): string {
  return hex(keyId);
}

/** Empty for a bare key. */
function nameOf({ name, info }: Anchor): string {
  return printable((name ? formatName(name) : (info?.title ?? '')).slice(0, MAX_NAME_CHARACTERS));
}
