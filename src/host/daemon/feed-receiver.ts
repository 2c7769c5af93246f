// The worker's part in following a feed: the bytes go through the store, and plain data comes back.
import { hasCode } from '../../core/common/errors.js';
import type { FeedReport } from '../feed/poller.js';
import { heartbeatOf, takenPublication, type TakenPublication } from '../feed/receipt.js';
import type { FeedFault } from '../feed/source.js';
import { type Feed, readFeed } from '../../core/message/feed.js';
import { type StoreState, trustOf } from '../../core/processor/state.js';
import type { OnDecided, Store } from '../store/store.js';

const OLD = 'it is older than one that the store has taken, or its key has signed a later request';

export class FeedReceiver {
  publication: TakenPublication | undefined;
  readonly #feedName: string | undefined;
  readonly #firstMaxAgeMs: number | undefined;
  /** What was made of that publication, while the store was in this state. */
  #known: { state: StoreState; problems: readonly string[] } | undefined;

  constructor(feedName: string | undefined, firstMaxAgeMs?: number) {
    this.#feedName = feedName;
    this.#firstMaxAgeMs = firstMaxAgeMs;
  }

  async take(store: Store, bytes: Buffer, onDecided: OnDecided): Promise<FeedReport | FeedFault> {
    let feed: Feed;
    try {
      feed = readFeed(bytes);
    } catch (error) {
      if (!hasCode(error, 'ERR_ENCODING', 'ERR_REFUSED', 'ERR_UNSUPPORTED')) throw error;
      return { kind: 'malformed', detail: 'feed', message: error.message };
    }
    const { anchors, communities, feed: following } = await store.examine((state) => state);
    const known = this.#known?.state;
    const { hash, publishedAt } = feed;
    // Only its heartbeat or its approvals can be new.
    const isSame =
      hash === this.publication?.hash &&
      anchors === known?.anchors &&
      communities === known.communities &&
      following === known.feed;
    const verdict = isSame ? 'current' : await this.#takePublication(store, feed, onDecided);
    if (typeof verdict === 'object') return verdict;
    const { heartbeat, ignored } = await heartbeatOf(store, feed);
    const beat = heartbeat && { at: heartbeat.at, der: Buffer.from(heartbeat.der) };
    return {
      hash,
      publishedAt,
      problems: this.#known?.problems ?? [],
      isNew: verdict === 'taken',
      heartbeat: beat,
      ignored,
    };
  }

  async #takePublication(
    store: Store,
    feed: Feed,
    onDecided: OnDecided,
  ): Promise<'taken' | 'current' | FeedFault> {
    const context = {
      feedName: this.#feedName,
      firstMaxAgeMs: this.#firstMaxAgeMs,
      newest: this.publication,
    };
    const result = await store.takeFeed(feed, context, onDecided);
    if (result.verdict === 'refused') {
      const { status, reason = '' } = result.last.decision.verdicts[0] ?? {};
      const hint = "check the mirror, the publisher's timer and this host's clock";
      if (result.isStale) return { kind: 'old', detail: 'stale', message: reason, hint };
      if (status === 'seqNumFailure') return { kind: 'old', message: `${OLD}: ${reason}` };
      return {
        kind: 'refused',
        detail: status,
        message: `it is refused with ${status}: ${reason.slice(0, 500)}`,
      };
    }
    this.publication = takenPublication(feed, result);
    this.#known = { state: result.state, problems: result.problems };
    return result.verdict;
  }

  /** Undefined until a feed has verified. */
  unnamedIn(anchors: StoreState['anchors']): number | undefined {
    const named = this.publication?.named;
    return named && trustOf({ anchors }).roots.filter(({ key }) => !named.has(key.fingerprint)).length;
  }
}
