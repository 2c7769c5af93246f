// Whether a heartbeat counts. It changes nothing in a store, not even a counter.
import type { Anchor } from '../../anchor/anchor.js';
import { maySource } from '../../anchor/content-constraints.js';
import { isBarred } from '../../anchor/trust.js';
import { hasCode, refusedError } from '../../common/errors.js';
import { HEARTBEAT_CONTENT } from '../../common/own-oids.js';
import { isoTime } from '../../common/text.js';
import { verifies } from '../../message/envelope.js';
import type { Feed } from '../../message/feed.js';
import { beatsFor, type Heartbeat, readHeartbeat } from '../../message/heartbeat.js';
import { shownKeyId } from '../../x509/public-key.js';
import { verifyOnHost } from '../../x509/signature.js';
import type { Crypto, StoreState } from '../state.js';

/** A date further ahead would keep the alarm quiet for that much longer. */
const AHEAD_MS = 10 * 60_000;

export interface HeartbeatResult {
  readonly heartbeat?: Heartbeat | undefined;
  /** Why one that is there does not count. That leaves the publication as good as it was. */
  readonly ignored?: string;
}

/** For a publication that the store holds. */
export function judgeHeartbeat(state: StoreState, feed: Feed, crypto: Crypto, now: Date): HeartbeatResult {
  try {
    return { heartbeat: checkHeartbeat(state, feed, crypto, now) };
  } catch (error) {
    if (!hasCode(error, 'ERR_REFUSED', 'ERR_ENCODING', 'ERR_UNSUPPORTED')) throw error;
    return { ignored: `the feed's heartbeat does not count: ${error.message}` };
  }
}

function checkHeartbeat(
  { anchors }: StoreState,
  feed: Feed,
  crypto: Crypto,
  now: Date,
): Heartbeat | undefined {
  const heartbeat = readHeartbeat(feed);
  if (!heartbeat) return undefined;
  const anchor = anchors.find(({ key }) => key.fingerprint === heartbeat.key.fingerprint);
  if (!anchor || isBarred(anchor, anchors) || !mayBeat(anchor, feed))
    throw refusedError(`the store does not let its key, ${shownKeyId(heartbeat.key)}, sign heartbeats`);
  if (!beatsFor(heartbeat, feed, anchor.key, crypto.verify))
    throw refusedError('it is not signed for this publication');
  if (heartbeat.at.getTime() > now.getTime() + AHEAD_MS)
    throw refusedError(`it is dated ${isoTime(heartbeat.at)}, which is ahead of this host's clock`);
  return heartbeat;
}

/** `--may-sign any` is not enough. A publisher that needs nobody's approval could as well publish again. */
function mayBeat({ key, content, approvalRule, distrust }: Anchor, { publisher, signature }: Feed): boolean {
  if (content?.has(HEARTBEAT_CONTENT)) return maySource(content, HEARTBEAT_CONTENT);
  return (
    !approvalRule &&
    !distrust &&
    key.fingerprint === publisher.fingerprint &&
    verifies(signature, key, verifyOnHost)
  );
}
