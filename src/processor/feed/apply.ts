// Which requests of a feed a store should be given. Each still goes through `decide` like any other.
import { anchorLabel } from '../anchor/anchor.js';
import { onlyIn } from '../anchor/identify.js';
import { uniqueBy } from '../common/collections.js';
import type { Feed } from '../message/feed.js';
import { REFUSALS_OF_A_PAST_REQUEST, type Status } from '../message/status.js';
import { shownKeyId } from '../x509/public-key.js';
import { carriedFor, unmetWishes } from './carried.js';
import { keyOf } from './known.js';
import { applyPublication, type Decision } from './process.js';
import { type Crypto, signingAnchors, type StoreState } from './state.js';

export interface Rehearsal {
  /** The carried requests that the store will take, in order. */
  readonly due: readonly Buffer[];
  /** About those that it refuses, or is past and yet lacks. */
  readonly problems: readonly string[];
  /** The request because of which the store takes nothing at all. Its decision has the state as it was. */
  readonly refusal?: { readonly request: Buffer; readonly decision: Decision };
}

/** The store refuses the last update only because it has taken it. */
function isTakenAlready({ reply, signer, state }: Decision, { hash }: Feed): boolean {
  if (reply.statuses[0] !== 'seqNumFailure' || !signer) return false;
  const isUnrecorded = !state.feed || (state.feed.keys.length === 0 && signer.authority?.sets !== undefined);
  return isUnrecorded
    ? state.counters.get(signer.key.fingerprint)?.last === reply.ref?.seqNum
    : state.feed?.hash === hash;
}

/** With no name to go by, a feed whose key has signed something since is current if it would change nothing. */
export function isCurrent(decision: Decision, feed: Feed): boolean {
  return (
    isTakenAlready(decision, feed) || (!decision.state.feed && decision.reply.remarks?.inEffect === true)
  );
}

/** A signer may have lost its authority, or gained approvers, since the store took this request. */
function isNumberUsed({ state: { anchors, counters, retired }, keyId, reply }: Decision): boolean {
  const seqNum = reply.type === 'error' ? reply.ref?.seqNum : undefined;
  if (!keyId || seqNum === undefined) return false;
  return anchors.some(
    ({ key: { fingerprint }, keyId: id }) =>
      id.equals(keyId) && (counters.get(fingerprint)?.last ?? retired.get(fingerprint) ?? -1n) >= seqNum,
  );
}

function losesSigner(before: StoreState, after: StoreState): boolean {
  return onlyIn(signingAnchors(before.anchors), signingAnchors(after.anchors)).length > 0;
}

/**
 * Tries a feed in memory. The carried requests count only if the last update, which names them, does: or else a
 * mirror could hand over some of them, and the store would be past the others for good. The last's signer may be
 * one that they install, or one that they withdraw.
 */
export function rehearse(
  before: StoreState,
  feed: Feed,
  decideAt: (state: StoreState, bytes: Buffer) => Decision,
): Rehearsal {
  let state = before;
  let waiting: Rehearsal['refusal'];
  let withdraws = false;
  const [due, problems, skipped]: [Buffer[], string[], Set<number>] = [[], [], new Set()];
  feed.carried.forEach((request, index) => {
    const decision = decideAt(state, request);
    const { status, reason } = decision.verdicts.find((verdict) => verdict.status !== 'success') ?? {};
    const isRefused = decision.reply.type === 'error';
    if (
      isRefused &&
      (status === 'incorrectTarget' || (decision.reply.remarks?.tally && !carriedFor(state, request)))
    )
      return;
    if (status && isRefused && (REFUSALS_OF_A_PAST_REQUEST.has(status) || isNumberUsed(decision)))
      skipped.add(index);
    else if (decision.reply.remarks?.tally) {
      const verdicts = [
        { status: 'notAuthorized', reason: `request ${index + 1} of the feed waits, as ${reason}` } as const,
      ];
      waiting ??= { request, decision: { ...decision, verdicts } };
    } else if (status) problems.push(`request ${index + 1} of the feed is refused with ${status}: ${reason}`);
    if (isRefused) return;
    withdraws ||= decision.signer?.kind === 'apex' && losesSigner(state, decision.state);
    state = decision.state;
    due.push(request);
  });
  const counts = (decision: Decision): boolean =>
    decision.reply.type !== 'error' || isTakenAlready(decision, feed);
  const refused = ({ request, decision }: NonNullable<Rehearsal['refusal']>): Rehearsal => ({
    due: [],
    problems: [],
    refusal: { request, decision: { ...decision, state: before } },
  });
  if (due.length > 0 || waiting) {
    const last = { request: feed.last, decision: decideAt(state, feed.last) };
    // To take a part of a feed would use up numbers that the rest still needs.
    if (waiting ?? last.decision.reply.remarks?.tally) return refused(waiting ?? last);
    // A thief can put the feed's next key out of order, and that must not hold back the thief's own withdrawal.
    const { signer, reply } = last.decision;
    const getsThrough = withdraws && feed.issue && signer && reply.statuses[0] !== 'incorrectTarget';
    if (!getsThrough && !counts(last.decision) && !counts(decideAt(before, feed.last))) return refused(last);
  }
  return { due, problems: [...problems, ...unmetWishes(state, feed, skipped)] };
}

export interface Review {
  /** One for each entry. */
  readonly statuses: readonly Status[];
  readonly problems: readonly string[];
}

/** How a store stands to a publication that it has taken, just now or before: then the entries are tried again. */
export function review({ update }: Feed, decision: Decision, crypto: Crypto): Review {
  const { state, reply, signer } = decision;
  const tried = reply.type === 'error' ? applyPublication(state, update, signer, crypto) : decision;
  const distrusted = new Set(state.anchors.flatMap(({ distrust, key }) => (distrust ? key.fingerprint : [])));
  const problems: string[] = [];
  const statuses = update.entries.map((entry, index) => {
    const { status = 'other', reason } = tried.verdicts[index] ?? {};
    // A feed goes on removing a root that it has dropped, and it is no fault that the store has distrusted it since.
    if (status === 'success' || (entry.action === 'remove' && distrusted.has(entry.key.fingerprint)))
      return 'success';
    const key = keyOf(entry, state.anchors);
    problems.push(
      `the feed's entry to ${entry.action} ${key ? shownKeyId(key) : 'an anchor'} is refused with ${status}: ${reason}`,
    );
    return status;
  });
  const differing = [
    ...onlyIn(tried.state.anchors, state.anchors),
    ...onlyIn(state.anchors, tried.state.anchors),
  ];
  for (const anchor of uniqueBy(differing, ({ key }) => key.fingerprint))
    problems.push(`${anchorLabel(anchor)} is not as the feed says, until it is published again`);
  return { statuses, problems };
}
