// Whether a feed is recent enough to go by.
import { unlessFaulty } from '../common/errors.js';
import type { Feed } from '../message/feed.js';
import { rehearse } from '../processor/feed.js';
import { checkHeartbeat } from '../processor/heartbeat.js';
import { type Decision, decide } from '../processor/process.js';
import type { Crypto, StoreState } from '../processor/state.js';
import { isRecent } from './pace.js';

/** Before it is taken. Its heartbeat's key may be one that the feed itself brings. */
export function isFresh(state: StoreState, feed: Feed, crypto: Crypto, maxAgeMs: number): boolean {
  if (isRecent(feed.publishedAt, maxAgeMs)) return true;
  const decideAt = (at: StoreState, bytes: Buffer): Decision => decide(at, { bytes }, crypto, new Date());
  const requests = [...rehearse(state, feed, decideAt).due, feed.last];
  const after = requests.reduce((at, bytes) => decideAt(at, bytes).state, state);
  return isRecent(unlessFaulty(() => checkHeartbeat(after, feed, crypto, new Date()))?.at, maxAgeMs);
}
