// What stores will make of a feed, in words for the desk. Every verdict is that of `applyFeed`.
import { type Anchor, parseAnchor } from '../../core/anchor/anchor.js';
import { byKey, compareAnchors } from '../../core/anchor/difference.js';
import { isLimited } from '../../core/anchor/limits.js';
import { uniqueBy } from '../../core/common/collections.js';
import { unlessFaulty } from '../../core/common/errors.js';
import { byReason } from '../../core/exports/warnings.js';
import type { Feed } from '../../core/message/feed.js';
import { formatTarget, type Target } from '../../core/message/target.js';
import type { FeedResult } from '../../core/processor/feed/apply.js';
import type { StoreState } from '../../core/processor/state.js';
import { shownKeyId } from '../../core/x509/public-key.js';
import { describeTally } from '../client/advice.js';
import { readRequest } from '../client/requests.js';
import { AssumedStore } from './assumed-store.js';

/** Each costs one more run. */
const MOST_TARGETS = 16;

export interface Simulation {
  readonly store: AssumedStore;
  /** A store that has taken the earlier feed, if there is one. */
  readonly before: StoreState;
  /** What that store makes of the feed. */
  readonly result: FeedResult;
  /** What a new store makes of it. */
  readonly onNewStore: FeedResult;
}

export function simulateFeed(feed: Feed, earlier?: Feed, target?: Target): Simulation {
  const store = new AssumedStore(earlier ? [earlier, feed] : [feed], target);
  const before = earlier ? store.take(store.initial, earlier).state : store.initial;
  const result = store.take(before, feed);
  // A store that never saw the earlier feed may have been given its signers in another way.
  return {
    store,
    before,
    result,
    onNewStore: earlier ? simulateFeed(feed, undefined, target).result : result,
  };
}

/** The roots and the distrust records. */
export function trustedIn({ anchors }: Pick<StoreState, 'anchors'>): Anchor[] {
  return anchors.filter(({ content }, index) => index > 0 && !content);
}

/** Whether a store that has the first would take the second for the next of the same feed. */
export function isLaterThan(feed: Feed, earlier: Feed): boolean {
  if (earlier.position)
    return earlier.position.name === feed.position?.name && earlier.position.number < feed.position.number;
  const isSameKey = earlier.publisher.fingerprint === feed.publisher.fingerprint;
  return isSameKey
    ? earlier.update.ref.seqNum < feed.update.ref.seqNum
    : earlier.publishedAt <= feed.publishedAt;
}

export function whyRefused({ last }: FeedResult): string {
  const { status, reason } = last.decision.verdicts[0] ?? {};
  return `${reason} (${status})`;
}

function refusalsIn(feed: Feed, result: FeedResult): string[] {
  if (result.verdict === 'refused') return [`stores will refuse this publication: ${whyRefused(result)}`];
  const failed = feed.update.entries.flatMap((entry, index) => {
    const { status, reason } = result.entries[index] ?? {};
    const anchor =
      status !== 'success' && entry.action === 'add' && unlessFaulty(() => parseAnchor(entry.anchor));
    const what = anchor && anchor.distrust ? 'to distrust a key' : 'an entry';
    return anchor ? { anchor, reason: `stores will refuse ${what}, as ${reason}` } : [];
  });
  // Additions are told above, by their names.
  const others = result.problems.filter((text) => !text.startsWith("the feed's entry to add"));
  const rootsFirst = failed.toSorted(
    (a, b) => Number(Boolean(a.anchor.distrust)) - Number(Boolean(b.anchor.distrust)),
  );
  return [...byReason(rootsFirst), ...others.map((text) => `stores will say that ${text}`)];
}

/** All that stores will refuse of it, or will keep in spite of it. */
export function refusalsOf(feed: Feed, simulation: Simulation): string[] {
  const { result, onNewStore } = simulation;
  const own = new Set([result, onNewStore].flatMap((each) => refusalsIn(feed, each)));
  const isTaken = result.verdict !== 'refused' && onNewStore.verdict !== 'refused';
  const unlike = isTaken ? compareAnchors(trustedIn(onNewStore.state), trustedIn(result.state)) : [];
  const kept = unlike.flatMap(({ after }) =>
    after
      ? {
          anchor: after,
          reason: `a store with the earlier feed keeps ${after.distrust ? 'a distrust record' : 'a root'} that a new store does not get`,
        }
      : [],
  );
  return [...own, ...byReason(kept), ...refusalsElsewhere(feed, own)];
}

/** At the stores that only some carried requests are for. */
function refusalsElsewhere(feed: Feed, told: ReadonlySet<string>): string[] {
  const targets = feed.carried.flatMap((bytes) => unlessFaulty(() => readRequest(bytes).ref.target) ?? []);
  const others = feed.update.ref.target.kind === 'all' ? targets.filter(({ kind }) => kind !== 'all') : [];
  return uniqueBy(others, formatTarget)
    .slice(-MOST_TARGETS)
    .flatMap((target) => {
      const { store, result } = simulateFeed(feed, undefined, target);
      const waiting = awaitedApprovals(feed, store);
      const texts = [...refusalsIn(feed, result), ...(waiting?.isCarried ? [waiting.text] : [])];
      return texts.filter((text) => !told.has(text)).map((text) => `for ${formatTarget(target)}: ${text}`);
    });
}

/** The first request that lacks an approval, as far as the feed carries its signer's rule. */
export function awaitedApprovals(
  feed: Feed,
  store: AssumedStore = new AssumedStore([feed]),
): { text: string; isCarried: boolean } | undefined {
  const { bytes, decision } = store.takeAsItIs(store.initial, feed).last;
  const tally = decision.reply.remarks?.tally;
  const number = feed.carried.indexOf(bytes) + 1;
  if (!tally) return undefined;
  if (number === 0) return { text: describeTally(tally), isCarried: false };
  const text = `stores will take none of this feed while request ${number} lacks approvals: ${describeTally(tally)}. Give it to --request again once it has them, or to --drop-request`;
  return { text, isCarried: true };
}

/** What a reader must know in order to rely on a simulation of this feed. */
export function assumptionsOf({ publisher }: Feed, { store, result }: Simulation): string[] {
  const own = result.state.anchors.find(({ key }) => key.fingerprint === publisher.fingerprint);
  const id = shownKeyId(publisher);
  if (own && store.assumed.includes(own))
    return [`the feed does not carry the anchor of its key, ${id}, so that is assumed to have no limits`];
  return own && (own.sets ?? isLimited(own.limits))
    ? [`the limits of the feed's key, ${id}, are from carried requests, which are assumed to be genuine`]
    : [];
}

/** Roots whose new version is refused. By feed rule 10, a store that had an older one may still hold that. */
export function refusedReplacements({ update: { entries } }: Feed, result: FeedResult): Anchor[] {
  if (result.verdict === 'refused') return [];
  const removed = new Set(entries.map((entry) => entry.action === 'remove' && entry.key.fingerprint));
  return entries.flatMap((entry, index) => {
    const anchor =
      entry.action === 'add' &&
      result.entries[index]?.reason &&
      unlessFaulty(() => parseAnchor(entry.anchor));
    if (!anchor || anchor.distrust || !removed.has(anchor.key.fingerprint)) return [];
    return byKey(result.state.anchors).has(anchor.key.fingerprint) ? [] : anchor;
  });
}
