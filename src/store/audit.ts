import type { Anchor } from '../anchor/anchor.js';
import { hex } from '../common/text.js';
import type { Status } from '../message/status.js';
import { messageTypeOf } from '../message/types.js';
import type { Decision } from '../processor/process.js';
import type { StoreState } from '../processor/state.js';

/** What one request did, as plain data. */
export interface Audit {
  /** The type of the request, or its object identifier if that is no TAMP type. */
  readonly type: string;
  /** The key id that the request names. It is only a claim unless `signerKind` is there. */
  readonly signer: string | undefined;
  readonly signerKind: string | undefined;
  readonly seqNum: string | undefined;
  /** `success`, or else the status of the error or of the first entry that failed. */
  readonly outcome: Status;
  readonly reason: string | undefined;
  /** Key ids. A changed anchor is in both. */
  readonly added: readonly string[];
  readonly removed: readonly string[];
}

export function auditOf(
  before: StoreState,
  { state, reply, verdicts, contentType, keyId, signer }: Decision,
): Audit {
  const failure = verdicts.find(({ status }) => status !== 'success');
  const same = state.anchors === before.anchors;
  return {
    type: messageTypeOf(contentType) ?? contentType,
    // An unknown signer chooses the length of its key id.
    signer: keyId && hex(keyId.subarray(0, 64)),
    signerKind: signer?.kind,
    seqNum: reply.ref?.seqNum.toString(),
    outcome: failure?.status ?? 'success',
    reason: failure?.reason?.slice(0, 500),
    added: same ? [] : onlyIn(state.anchors, before.anchors),
    removed: same ? [] : onlyIn(before.anchors, state.anchors),
  };
}

function onlyIn(anchors: readonly Anchor[], others: readonly Anchor[]): string[] {
  const known = new Set(others.map(({ hash }) => hash));
  return anchors.filter(({ hash }) => !known.has(hash)).map(({ keyId }) => hex(keyId));
}
