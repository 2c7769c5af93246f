// Gives a store the requests of a feed, for the daemon and for `process` alike.
import { digest } from '../common/bytes.js';
import { hasCode } from '../common/errors.js';
import type { Feed } from '../message/feed.js';
import type { MessageRef } from '../message/fields.js';
import type { Health } from '../message/health.js';
import type { Heartbeat } from '../message/heartbeat.js';
import type { Status } from '../message/status.js';
import { keysNamedBy } from '../processor/carried.js';
import { isCurrent, rehearse, review } from '../processor/feed.js';
import { checkHeartbeat } from '../processor/heartbeat.js';
import { decide, report } from '../processor/process.js';
import { auditOf } from '../store/audit.js';
import type { OnSettled, Settled, Store } from '../store/store.js';

/** A publication that a store has taken, and what a receipt says of it. */
export interface Held {
  readonly hash: string;
  readonly publishedAt: Date;
  readonly ref: MessageRef;
  readonly requestHash: Buffer;
  readonly statuses: readonly Status[];
  /** The fingerprints of the keys that the feed names. */
  readonly named: ReadonlySet<string>;
}

export type Taken = {
  /** Of the last request that the store was given. */
  readonly settled: Settled;
  readonly problems: readonly string[];
} & (
  | { readonly verdict: 'refused'; readonly request: Buffer; readonly held?: undefined }
  /** `current`: the store had taken this publication before. */
  | { readonly verdict: 'taken' | 'current'; readonly held: Held }
);

export interface Taking {
  /** The only feed that the store may take, unless it has recorded another. */
  readonly feedName?: string | undefined;
  readonly onSettled?: OnSettled;
}

export async function takeFeed(
  store: Store,
  feed: Feed,
  { feedName, onSettled }: Taking = {},
): Promise<Taken> {
  const { due, problems, refusal } = await store.rehearse((state, crypto) =>
    rehearse(state, feed, (at, bytes) => decide(at, { bytes, feedName }, crypto, new Date())),
  );
  if (refusal) {
    const { request, decision } = refusal;
    const settled = { decision, audit: auditOf(decision.state, decision) };
    await onSettled?.(settled);
    return { verdict: 'refused', request, settled, problems };
  }
  for (const request of due) {
    const settled = await store.settle({ bytes: request, feedName }, onSettled);
    // The token may be full. To go on would put the store past this request.
    if (settled.decision.reply.type === 'error') return { verdict: 'refused', request, settled, problems };
  }
  const settled = await store.settle({ bytes: feed.last, feedName }, onSettled);
  const { decision } = settled;
  const isNew = decision.reply.type !== 'error';
  if (!isNew && !isCurrent(decision, feed))
    return { verdict: 'refused', request: feed.last, settled, problems };
  const { statuses, problems: refused } = await store.rehearse((_, crypto) => review(feed, decision, crypto));
  return {
    verdict: isNew ? 'taken' : 'current',
    settled,
    problems: [...problems, ...refused],
    held: {
      hash: feed.hash,
      publishedAt: feed.publishedAt,
      ref: feed.update.ref,
      requestHash: digest('sha256', feed.last),
      statuses,
      named: keysNamedBy(feed, decision.state),
    },
  };
}

/** For a publication that the store holds. One that does not count leaves the publication as good as it was. */
export function takeHeartbeat(
  store: Store,
  feed: Feed,
): Promise<{ heartbeat?: Heartbeat | undefined; ignored?: string }> {
  return store.rehearse((state, crypto) => {
    try {
      return { heartbeat: checkHeartbeat(state, feed, crypto, new Date()) };
    } catch (error) {
      if (!hasCode(error, 'ERR_REFUSED', 'ERR_ENCODING', 'ERR_UNSUPPORTED')) throw error;
      return { ignored: `the feed's heartbeat does not count: ${error.message}` };
    }
  });
}

/** The verbose confirm of a publication, with what the store holds now. */
export function signReceipt(
  store: Store,
  { ref, statuses, requestHash }: Held,
  health: Health,
): Promise<Buffer> {
  return store.sign(
    (state) => ({
      type: 'updateConfirm',
      terse: false,
      ref,
      statuses,
      remarks: { health },
      ...report(state, false),
    }),
    requestHash,
  );
}
