// A store's signed word on the publication that it has.
import { digest } from '../../core/common/bytes.js';
import type { Feed } from '../../core/message/feed.js';
import type { MessageRef } from '../../core/message/fields.js';
import type { Health } from '../../core/message/health.js';
import type { Status } from '../../core/message/status.js';
import type { EntryVerdict } from '../../core/processor/admission.js';
import { keysNamedBy } from '../../core/processor/feed/effects.js';
import { type HeartbeatResult, judgeHeartbeat } from '../../core/processor/feed/heartbeat.js';
import { listingOf } from '../../core/processor/process.js';
import type { StoreState } from '../../core/processor/state.js';
import { Store } from '../store/store.js';

export interface TakenPublication extends Pick<Feed, 'hash' | 'publishedAt' | 'publisher' | 'position'> {
  readonly ref: MessageRef;
  readonly requestHash: Buffer;
  readonly statuses: readonly Status[];
  /** The fingerprints of the keys that the feed names. */
  readonly named: ReadonlySet<string>;
}

/** Without the feed's bytes, which a daemon need not keep. */
export function takenPublication(
  feed: Feed,
  { state, entries }: { state: StoreState; entries: readonly EntryVerdict[] },
): TakenPublication {
  const { hash, publishedAt, publisher, position, update, last } = feed;
  return {
    hash,
    publishedAt,
    publisher,
    position,
    ref: update.ref,
    requestHash: digest('sha256', last),
    statuses: entries.map(({ status }) => status),
    named: keysNamedBy(feed, state),
  };
}

export function heartbeatOf(store: Store, feed: Feed): Promise<HeartbeatResult> {
  return store.examine((state, crypto) => judgeHeartbeat(state, feed, crypto, new Date()));
}

/** The verbose confirm of a publication, with what the store holds now. */
export function signReceipt(
  store: Store,
  { ref, statuses, requestHash }: TakenPublication,
  health: Health,
): Promise<Buffer> {
  return store.sign(
    (state) => ({
      type: 'updateConfirm',
      terse: false,
      ref,
      statuses,
      remarks: { health },
      ...listingOf(state, false),
    }),
    requestHash,
  );
}
