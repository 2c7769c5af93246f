// What a store makes of a feed. The numbered rules are those of docs/feed-rules.md; `readFeed` has checked rule 1.
import { anchorLabel } from '../../anchor/anchor.js';
import { onlyIn } from '../../anchor/identify.js';
import { uniqueBy } from '../../common/collections.js';
import { unlessFaulty } from '../../common/errors.js';
import { isoTime } from '../../common/text.js';
import { verifies } from '../../message/envelope.js';
import type { Feed } from '../../message/feed.js';
import { Refusal, REFUSALS_OF_A_PAST_REQUEST } from '../../message/status.js';
import { shownKeyId } from '../../x509/public-key.js';
import type { EntryVerdict } from '../admission.js';
import { keyOf } from '../entry-keys.js';
import { decide, type Decision, refuse } from '../process.js';
import { type Crypto, signingAnchors, type StoreState } from '../state.js';
import { applyUpdate } from '../update.js';
import { carriedFor, missingEffects } from './effects.js';
import { isNewStore, isRecent } from './freshness.js';
import { judgeHeartbeat } from './heartbeat.js';
import { bindingRecord, isHeldToSets, signersRemoved, updaters } from './order.js';

export interface FeedContext {
  readonly crypto: Crypto;
  readonly now: Date;
  /** The only feed that the store may take, unless it has recorded another. */
  readonly feedName?: string | undefined;
  /** With this, a new store takes no feed that is older. */
  readonly firstMaxAgeMs?: number | undefined;
  /** The last one that this process has seen the store take. A store keeps no date of its own. */
  readonly newest?: Pick<Feed, 'publishedAt' | 'publisher'> | undefined;
}

/** One request, and what the store decides of it. */
export interface FeedStep {
  readonly bytes: Buffer;
  readonly decision: Decision;
}

export type FeedResult = {
  readonly state: StoreState;
  /** To be committed in this order. Even a refused feed may have some, by rule 8. */
  readonly steps: readonly FeedStep[];
  /** What is refused of it, or is skipped and missing. */
  readonly problems: readonly string[];
  /** The publication, or else the request because of which the feed is refused. */
  readonly last: FeedStep;
} & (
  | { readonly verdict: 'refused'; readonly isStale?: boolean }
  | { readonly verdict: 'taken' | 'current'; readonly entries: readonly EntryVerdict[] }
);

type Decide = (state: StoreState, bytes: Buffer) => FeedStep;

const isAccepted = ({ decision }: FeedStep): boolean => decision.reply.type !== 'error';

/** Stores nothing. A store commits the steps, and the desk reads the same result. */
export function applyFeed(before: StoreState, feed: Feed, context: FeedContext): FeedResult {
  const { crypto, now, feedName, firstMaxAgeMs } = context;
  const tryRequest: Decide = (state, bytes) => ({
    bytes,
    decision: decide(state, { bytes, feedName }, crypto, now),
  });
  const refused = (
    last: FeedStep,
    steps: readonly FeedStep[] = [],
    problems: readonly string[] = [],
  ): FeedResult => {
    const state = steps.at(-1)?.decision.state ?? before;
    return {
      verdict: 'refused',
      state,
      steps,
      problems,
      last: { ...last, decision: { ...last.decision, state } },
    };
  };

  // Rule 2.
  const carried = tryCarried(before, feed, tryRequest);
  // Rules 4 to 7.
  const last = tryRequest(carried.state, feed.last);
  const isBlocked = isBlockedSuccessor(before, carried.withdrawals, feed, crypto);
  // Rule 3: to take a part would use up numbers that the rest still needs.
  if (carried.waiting ?? (last.decision.reply.remarks?.tally && !isBlocked))
    return refused(carried.waiting ?? last);
  // Rule 7, for a feed with no name.
  const isCurrent = isCurrentPublication(last.decision, feed);
  const isUnchanged = !carried.state.feed && last.decision.reply.remarks?.inEffect === true;
  if (
    isOlderThan(feed, context) &&
    (feed.publisher.fingerprint !== context.newest?.publisher.fingerprint || !isAccepted(last))
  )
    return refused(overruled(last, 'it is dated before the publication that the store has (feed rule 7)'));

  // Rule 8.
  let steps = carried.steps;
  if (steps.length > 0) {
    const alone = (): FeedStep => tryRequest(before, feed.last);
    const passesEither = (test: (step: FeedStep) => boolean): boolean => test(last) || test(alone());
    const counts = passesEither((step) => isAccepted(step) || isCurrentPublication(step.decision, feed));
    const isGenuine = (): boolean =>
      isBlocked || (feed.position !== undefined && passesEither(passesRules4And5));
    if (isBehind(before, carried.state, feed)) {
      if (carried.withdrawals.length === 0 || !isGenuine()) return refused(isAccepted(last) ? alone() : last);
      const onlyWithdrawals = { ...feed, carried: carried.withdrawals.map(({ bytes }) => bytes) };
      if (!isAccepted(last)) return refused(last, tryCarried(before, onlyWithdrawals, tryRequest).steps);
    } else if (!counts && !(carried.losesSigner && isGenuine())) return refused(last);
  }
  if (isAccepted(last)) steps = [...steps, last];

  // Rule 9. The heartbeat's key may be one that the feed itself brings.
  const { state } = last.decision;
  if (firstMaxAgeMs !== undefined && steps.length > 0 && isNewStore(before, feed)) {
    const isFresh = (time: Date | undefined): boolean => isRecent(time, firstMaxAgeMs, now);
    if (!isFresh(feed.publishedAt) && !isFresh(judgeHeartbeat(state, feed, crypto, now).heartbeat?.at)) {
      const reason = `it is stale, as it is dated ${isoTime(feed.publishedAt)} and has no recent heartbeat, and a new store does not start on that (feed rule 9)`;
      return { ...refused(overruled(last, reason)), verdict: 'refused', isStale: true };
    }
  }
  if (!isAccepted(last) && !isCurrent && !isUnchanged) return refused(last, steps, carried.problems);

  // Rule 10.
  const { entries, problems } = judgeEntries(feed, last.decision, crypto);
  const verdict = isAccepted(last) ? 'taken' : 'current';
  return { verdict, state, steps, last, entries, problems: [...carried.problems, ...problems] };
}

interface TriedRequests {
  readonly state: StoreState;
  /** Those that are accepted. */
  readonly steps: readonly FeedStep[];
  /** The first that lacks an approval. */
  readonly waiting: FeedStep | undefined;
  /** Those in which the apex takes away a key that has signed for the feed. */
  readonly withdrawals: readonly FeedStep[];
  /** In one of them, the apex withdraws or changes a signer of any kind. */
  readonly losesSigner: boolean;
  readonly problems: readonly string[];
}

/** Rule 2. */
function tryCarried(before: StoreState, feed: Feed, tryRequest: Decide): TriedRequests {
  let [state, losesSigner] = [before, false];
  let waiting: FeedStep | undefined;
  const [steps, withdrawals, problems]: [FeedStep[], FeedStep[], string[]] = [[], [], []];
  const skipped = new Set<number>();
  for (const [index, bytes] of feed.carried.entries()) {
    const step = tryRequest(state, bytes);
    const { decision } = step;
    const { status, reason } = decision.verdicts.find((verdict) => verdict.status !== 'success') ?? {};
    const problem = `request ${index + 1} of the feed is refused with ${status}: ${reason}`;
    if (isAccepted(step)) {
      if (status) problems.push(problem);
      if (withdrawsFeedSigner(state, decision)) withdrawals.push(step);
      const lost = onlyIn(signingAnchors(state.anchors), signingAnchors(decision.state.anchors));
      losesSigner ||= !decision.signer?.authority && lost.length > 0;
      state = decision.state;
      steps.push(step);
    } else if (status === 'incorrectTarget' || (decision.reply.remarks?.tally && !carriedFor(state, bytes))) {
      // It is for other stores.
    } else if ((status && REFUSALS_OF_A_PAST_REQUEST.has(status)) || isNumberUsed(decision))
      skipped.add(index);
    else if (decision.reply.remarks?.tally) {
      const verdicts = [
        { status: 'notAuthorized', reason: `request ${index + 1} of the feed waits, as ${reason}` } as const,
      ];
      waiting ??= { bytes, decision: { ...decision, verdicts } };
    } else problems.push(problem);
  }
  return {
    state,
    steps,
    waiting,
    withdrawals,
    losesSigner,
    problems: [...problems, ...missingEffects(state, feed, skipped)],
  };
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

/** A key that the same request adds again is not withdrawn. */
function withdrawsFeedSigner(before: StoreState, decision: Decision): boolean {
  const { request, signer, state } = decision;
  const removed = request && signer ? signersRemoved(before, decision, request, signer) : [];
  return removed.some((key) => !updaters(state.anchors).includes(key));
}

/** Rule 7: the store refuses the publication only because it has taken it. */
function isCurrentPublication({ reply, signer, state }: Decision, { hash }: Feed): boolean {
  if (reply.statuses[0] !== 'seqNumFailure' || !signer) return false;
  const isPublisherHeld = signer.authority?.sets !== undefined;
  const record = bindingRecord(state, isPublisherHeld);
  const leavesNoRecord = !record || (isPublisherHeld && record.keys.length === 0);
  return leavesNoRecord
    ? state.counters.get(signer.key.fingerprint)?.last === reply.ref?.seqNum
    : record.hash === hash;
}

/** Rule 7. A date from the future orders nothing. */
function isOlderThan({ position, publishedAt }: Feed, { newest, now }: FeedContext): boolean {
  return (
    !position &&
    newest !== undefined &&
    publishedAt < newest.publishedAt &&
    isRecent(newest.publishedAt, Infinity, now)
  );
}

/** Rule 8: its number is not above the store's, and it is not the publication that the store has. */
function isBehind(before: StoreState, after: StoreState, { position, hash, publisher }: Feed): boolean {
  const record = bindingRecord(
    before,
    [before, after].some((state) => isHeldToSets(state, publisher.fingerprint)),
  );
  return (
    record !== undefined &&
    record.name === position?.name &&
    position.number <= record.number &&
    hash !== record.hash
  );
}

/** Rule 8: the withdrawal names the publisher as the next key, but a thief has put another anchor with that key in its way. */
function isBlockedSuccessor(
  before: StoreState,
  withdrawals: readonly FeedStep[],
  feed: Feed,
  crypto: Crypto,
): boolean {
  const isRefusedAddition = ({ decision: { request, verdicts } }: FeedStep): boolean =>
    request?.type === 'update' &&
    request.entries.some(
      (entry, index) =>
        entry.action === 'add' &&
        verdicts[index]?.status !== 'success' &&
        keyOf(entry)?.fingerprint === feed.publisher.fingerprint,
    );
  return (
    feed.position?.name === before.feed?.name &&
    withdrawals.some(isRefusedAddition) &&
    (unlessFaulty(() => verifies(feed.signature, feed.publisher, crypto.verifyOnce)) ?? false)
  );
}

function passesRules4And5({ decision: { signer, reply } }: FeedStep): boolean {
  return signer !== undefined && reply.statuses[0] !== 'incorrectTarget';
}

/** For a publication that is too old by its date, which `decide` does not look at. */
function overruled({ bytes, decision }: FeedStep, reason: string): FeedStep {
  return {
    bytes,
    decision: refuse(decision.state, decision, decision.reply.ref, new Refusal('seqNumFailure', reason)),
  };
}

/** Rule 10. The entries of a current publication are tried again, as the store may have changed since. */
function judgeEntries(
  { update }: Feed,
  decision: Decision,
  crypto: Crypto,
): { entries: EntryVerdict[]; problems: string[] } {
  const { state, reply, signer } = decision;
  const context = { authority: signer?.authority, crypto, isPublication: true };
  const tried = reply.type === 'error' ? applyUpdate(state, update, context) : decision;
  const distrusted = new Set(state.anchors.flatMap(({ distrust, key }) => (distrust ? key.fingerprint : [])));
  const problems: string[] = [];
  const entries = update.entries.map((entry, index): EntryVerdict => {
    const { status = 'other', reason } = tried.verdicts[index] ?? {};
    // A feed goes on removing a root that it has dropped, and it is no fault that the store has distrusted it since.
    if (status === 'success' || (entry.action === 'remove' && distrusted.has(entry.key.fingerprint)))
      return { status: 'success' };
    const key = keyOf(entry, state.anchors);
    problems.push(
      `the feed's entry to ${entry.action} ${key ? shownKeyId(key) : 'an anchor'} is refused with ${status}: ${reason}`,
    );
    return { status, reason };
  });
  const differing = [
    ...onlyIn(tried.state.anchors, state.anchors),
    ...onlyIn(state.anchors, tried.state.anchors),
  ];
  for (const anchor of uniqueBy(differing, ({ key }) => key.fingerprint))
    problems.push(`${anchorLabel(anchor)} is not as the feed says, until it is published again`);
  return { entries, problems };
}
