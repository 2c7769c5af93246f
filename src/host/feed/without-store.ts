// What a new host would hold once it has taken a feed, with no token. Nothing is remembered, so no order is known.
import { randomUUID } from 'node:crypto';
import type { Trust } from '../../core/anchor/trust.js';
import { refusedError, TampHsmError } from '../../core/common/errors.js';
import { readFeed } from '../../core/message/feed.js';
import { applyFeed, type FeedResult } from '../../core/processor/feed/apply.js';
import { hostCrypto } from '../../core/processor/host-crypto.js';
import { initialState, type Provisioning } from '../../core/processor/initial.js';
import { trustOf } from '../../core/processor/state.js';
import type { Transport } from '../../io/net/http.js';
import { FeedSource } from './source.js';

export interface NewHost extends Pick<Provisioning, 'apex' | 'communities'> {
  readonly feedName: string | undefined;
  readonly maxAgeMs: number;
}

export async function fetchFeed(url: URL, transport: Transport): Promise<Buffer> {
  const fetched = await new FeedSource(url, transport).fetch(new AbortController().signal);
  if (Buffer.isBuffer(fetched)) return fetched;
  throw refusedError(`the feed was not taken: ${fetched.message}`, fetched.hint);
}

/** Throws if that host would refuse the feed. `problems` would make it unhealthy. */
export function takeAsNewHost(
  bytes: Buffer,
  { apex, communities, feedName, maxAgeMs }: NewHost,
): { trust: Trust; problems: readonly string[] } {
  const state = initialState(
    { name: { uri: `urn:uuid:${randomUUID()}` }, apex, anchors: [], communities },
    hostCrypto,
  );
  let result: FeedResult;
  try {
    result = applyFeed(state, readFeed(bytes), {
      crypto: hostCrypto,
      now: new Date(),
      feedName,
      firstMaxAgeMs: maxAgeMs,
    });
  } catch (error) {
    throw error instanceof TampHsmError ? refusedError(`the feed was not taken: ${error.message}`) : error;
  }
  if (result.verdict !== 'refused') return { trust: trustOf(result.state), problems: result.problems };
  const { status, reason } = result.last.decision.verdicts[0] ?? {};
  throw refusedError(`the feed was not taken: ${reason} (${status})`, 'nothing was written');
}
