// What one store has shown of itself, live or in a receipt.
import type { Anchor } from '../../core/anchor/anchor.js';
import { memoize } from '../../core/common/collections.js';
import { CLOCK_SLACK_MS } from '../../core/common/limits.js';
import { OwnExt } from '../../core/common/own-oids.js';
import { hex } from '../../core/common/text.js';
import type { Health } from '../../core/message/health.js';
import type { Status } from '../../core/message/status.js';
import { maySignRequests } from '../../core/processor/state.js';
import type { StoreContents } from '../client/session.js';

export interface StoreReport {
  /** The fingerprint of the store's reply key, which stays when its URL changes. */
  readonly storeKey: string;
  readonly anchors: readonly Anchor[];
  readonly apex: Anchor | undefined;
  /** By key fingerprint. */
  readonly counters: ReadonlyMap<string, bigint>;
  /** By this host's clock for a query, and by the store's for a receipt. Release 0.1 dates no receipt. */
  readonly at: Date | undefined;
  /** Undefined if the store does not tell, as release 0.2 does not. */
  readonly health: Health | undefined;
  /** It holds anchors that name sets, and is of a release that knows none. */
  readonly ignoresSets?: boolean;
  readonly receipt?: { readonly file: string; readonly seqNum: bigint };
}

export type StoreStatus = 'ok' | 'unhealthy' | 'differs' | 'rolledBack' | 'failed';

export interface StoreCheck {
  readonly url: string;
  /** The reply keys that may answer for this store. */
  readonly storeKeys: readonly string[];
  /** Undefined if nothing shows what the store holds now. */
  readonly storeReport?: StoreReport;
  /** The store accepted a number that the querying key had used before. */
  readonly tookUsedNumber?: boolean;
  /** The status with which it refused the query. */
  readonly refusal?: Status;
  readonly rolledBack?: boolean;
  /** A store that has answered and has any of these is not in order. */
  readonly healthProblems?: readonly string[];
  readonly problems: readonly string[];
  /** Worth knowing, and no fault. */
  readonly notes: readonly string[];
  readonly hint?: string;
}

/** Keeps no view of the reply's bytes, so that a fleet's replies are not all in memory at once. */
export function storeReportOf(
  { store, anchors, apex, reply, enforces }: StoreContents,
  at: Date | undefined,
): StoreReport {
  const signers = anchors.filter((anchor) => anchor === apex || maySignRequests(anchor));
  // Two keys can have one key id. A store lists counters in the order of its anchors.
  const unpaired = (reply.seqNums ?? []).map(({ keyId, seqNum }) => ({ keyId: hex(keyId), seqNum }));
  const counters = new Map<string, bigint>();
  for (const signer of signers) {
    const id = hex(signer.keyId);
    const index = unpaired.findIndex(({ keyId }) => keyId === id);
    const [counter] = index < 0 ? [] : unpaired.splice(index, 1);
    if (counter) counters.set(signer.key.fingerprint, counter.seqNum);
  }
  const ignoresSets = !enforces.includes(OwnExt.sets) && anchors.some(({ sets }) => sets);
  const health = reply.remarks?.health;
  return { storeKey: store.key.fingerprint, anchors, apex, counters, at, health, ignoresSets };
}

/** The trusted roots and the distrust records. */
export function identitiesOf({ anchors, apex }: StoreReport): readonly Anchor[] {
  return (apex ? besideApex : withNoApex)(anchors);
}

const withNoApex = memoize((anchors: readonly Anchor[]) => anchors.filter(({ content }) => !content));
const besideApex = memoize((anchors: readonly Anchor[]) => withNoApex(anchors.slice(1)));

/** Numbers in this range are microseconds since 1970, from 2001 to 2286. */
const CLOCK_NUMBERS = { least: 10n ** 15n, most: 10n ** 16n };

/** When the publication that the store holds was made. A receipt with no health tells it by its number. */
export function publishedAt({ receipt, health }: StoreReport): Date | undefined {
  const isTime = receipt && receipt.seqNum >= CLOCK_NUMBERS.least && receipt.seqNum < CLOCK_NUMBERS.most;
  return health?.publishedAt ?? (isTime ? new Date(Number(receipt.seqNum / 1000n)) : undefined);
}

/** When that publication was last known to be the newest. */
export function currentAt(storeReport: StoreReport): Date | undefined {
  const [published, beat] = [publishedAt(storeReport), storeReport.health?.heartbeatAt];
  return published && beat && beat > published ? beat : published;
}

/** A store's clock that is this far ahead says nothing of when a receipt was signed. */
export function isAhead(at: Date, now: Date): boolean {
  return at.getTime() > now.getTime() + CLOCK_SLACK_MS;
}
