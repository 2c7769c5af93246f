// Gives a store the requests of a feed, for the daemon and for `process` alike.
import type { Feed } from '../message/feed.js';
import { isTakenAlready, keysNamedBy, refusedEntries, rehearse } from '../processor/feed.js';
import type { OnSettled, Processed, Store } from '../store/store.js';

export interface Taken {
  /** `current`: the store had taken this publication before. `refused`: it is not as the feed asks. */
  readonly verdict: 'taken' | 'current' | 'refused';
  /** Of the last request that the store was given. */
  readonly processed: Processed;
  readonly problems: readonly string[];
  /** The fingerprints of the keys that the feed names. Undefined if it is refused. */
  readonly named: ReadonlySet<string> | undefined;
}

export async function takeFeed(store: Store, feed: Feed, onSettled?: OnSettled): Promise<Taken> {
  const { due, problems } = await store.rehearse((state, crypto) =>
    rehearse(state, feed, crypto, new Date()),
  );
  for (const bytes of due) {
    const processed = await store.process({ bytes }, onSettled);
    // The token may be full. To go on would put the store past this request.
    if (processed.decision.reply.type === 'error')
      return { verdict: 'refused', processed, problems, named: undefined };
  }
  const processed = await store.process({ bytes: feed.last }, onSettled);
  const { decision } = processed;
  if (decision.reply.type !== 'error')
    return {
      verdict: 'taken',
      processed,
      problems: [...problems, ...refusedEntries(feed, decision)],
      named: keysNamedBy(feed, decision.state),
    };
  return isTakenAlready(decision) || decision.reply.remarks?.inEffect
    ? { verdict: 'current', processed, problems, named: keysNamedBy(feed, decision.state) }
    : { verdict: 'refused', processed, problems, named: undefined };
}
