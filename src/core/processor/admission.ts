// What a store demands of an anchor, whether it comes with `init` or in a message.
import { type Anchor, parseAnchor } from '../anchor/anchor.js';
import { checkAnchor, checkNotApex, hasUseLimits } from '../anchor/check.js';
import { secretLength, wrappedKeyOf } from '../anchor/contingency.js';
import { AnchorError } from '../anchor/errors.js';
import { MAX_ANCHORS, MAX_STORE_BYTES } from '../common/limits.js';
import { Refusal, type Status } from '../message/status.js';
import { Unsupported } from '../x509/algorithm.js';
import { type Crypto, maySignRequests } from './state.js';

/** How one entry of a request went. */
export interface EntryVerdict {
  readonly status: Status;
  readonly reason?: string;
  /** The entry removes a key that the store did not hold, which RFC 5934 §4.3 counts as a success. */
  readonly notHeld?: boolean;
}

const PROBLEM_STATUS = {
  format: 'unsupportedTrustAnchorFormat',
  policySet: 'missingPolicySet',
  size: 'insufficientMemory',
} as const;

/** Runs one entry. An anchor that does not decode is thrown on, as it spoils the whole message. */
export function judge(ifImproper: Status, apply: () => void): EntryVerdict {
  try {
    apply();
    return { status: 'success' };
  } catch (error) {
    if (error instanceof Refusal) return { status: error.status, reason: error.message };
    if (error instanceof AnchorError) {
      return {
        status: error.problem === 'invalid' ? ifImproper : PROBLEM_STATUS[error.problem],
        reason: error.message,
      };
    }
    if (!(error instanceof Unsupported)) throw error;
    if (error.part === 'unwrap')
      return { status: 'unsupportedContinPubKeyDecryptAlg', reason: error.message };
    return {
      status: error.part === 'keySize' ? 'unsupportedTAKeySize' : 'unsupportedTAAlgorithm',
      reason: error.message,
    };
  }
}

/** Copies the bytes, so that a stored anchor does not keep its whole message in memory. */
export function receiveAnchor(der: Buffer): Anchor {
  return checkAnchor(parseAnchor(Buffer.from(der)));
}

export function checkOrdinary(anchor: Anchor, crypto: Crypto): void {
  checkNotApex(anchor);
  if (maySignRequests(anchor)) crypto.checkCanVerify(anchor.key);
  checkApprovers(anchor, crypto);
}

function checkApprovers({ approvalRule }: Anchor, crypto: Crypto): void {
  for (const key of approvalRule?.approvers ?? []) crypto.checkCanVerify(key);
}

/** An apex that this token cannot use would leave the store without a master, or without its way back. */
export function checkApex(apex: Anchor, crypto: Crypto): void {
  if (apex.distrust) throw new AnchorError('a distrust record cannot be the apex');
  if (hasUseLimits(apex)) throw new AnchorError('an apex cannot have purposes or a distrust date');
  if (apex.sets) throw new AnchorError('an apex cannot be held to sets');
  crypto.checkCanVerify(apex.key);
  checkApprovers(apex, crypto);
  const contingency = wrappedKeyOf(apex.extensions);
  if (!contingency) return;
  if (!secretLength(contingency))
    throw new Unsupported('unwrap', 'its contingency key is not under AES key wrap with padding');
  const { length } = contingency.wrapped;
  if (length < 16 || length % 8 !== 0)
    throw new AnchorError('its wrapped contingency key has an impossible length');
  crypto.checkCanUnwrap();
}

export function totalBytes(anchors: readonly Anchor[]): number {
  return anchors.reduce((sum, { der }) => sum + der.length, 0);
}

export function checkCapacity(anchors: number, bytes: number): void {
  if (anchors > MAX_ANCHORS)
    throw new Refusal('insufficientMemory', `a store holds at most ${MAX_ANCHORS} anchors`);
  if (bytes > MAX_STORE_BYTES)
    throw new Refusal('insufficientMemory', `a store holds at most ${MAX_STORE_BYTES} bytes of anchors`);
}
