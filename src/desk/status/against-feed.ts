// Compares a store with a feed: its publication, and the signers that the feed installs and withdraws.
import { anchorLabel } from '../../core/anchor/anchor.js';
import { trustsNoMore } from '../../core/anchor/compare.js';
import { splitTrust } from '../../core/anchor/trust.js';
import { usageError, type Warn } from '../../core/common/errors.js';
import { isoTime } from '../../core/common/text.js';
import type { DesiredAnchors } from '../../io/files/desired.js';
import type { Feed } from '../../core/message/feed.js';
import { byKey } from '../../core/anchor/difference.js';
import { refusalsOf, simulateFeed, trustedIn, whyRefused } from '../publish/simulate.js';
import type { StoreReport } from './store-report.js';

export interface DesiredByFeed extends DesiredAnchors {
  /** How a store differs, beside its roots. */
  readonly lagOf: (storeReport: StoreReport) => string[];
}

export function desiredByFeed(feed: Feed, warn: Warn): DesiredByFeed {
  const simulation = simulateFeed(feed);
  const { store, result } = simulation;
  if (result.verdict === 'refused') throw usageError(`stores refuse this feed: ${whyRefused(result)}`);
  refusalsOf(feed, simulation).forEach(warn);
  const { anchors } = result.state;
  const installed = anchors.filter(
    (anchor, index) => (index === 0 || anchor.content) && !store.assumed.includes(anchor),
  );
  const removals = result.steps.flatMap(({ decision: { request } }) =>
    request?.type === 'update' ? request.entries : [],
  );
  const withdrawn = new Set(removals.map((entry) => entry.action === 'remove' && entry.key.fingerprint));
  for (const { key } of anchors) withdrawn.delete(key.fingerprint);

  const signerLags = ({ anchors: held, apex }: StoreReport): string[] => [
    ...held.flatMap((anchor) =>
      anchor.content && withdrawn.has(anchor.key.fingerprint)
        ? `it still accepts ${anchorLabel(anchor)}, which the feed withdraws`
        : [],
    ),
    ...installed.flatMap((anchor) => {
      const own = byKey(held).get(anchor.key.fingerprint);
      if (anchor === anchors[0])
        return apex?.hash === anchor.hash ? [] : `its apex is not the feed's, ${anchorLabel(anchor)}`;
      if (!own) return `it lacks the manager ${anchorLabel(anchor)}`;
      // A signer whose limits the feed does not show may have narrowed it.
      return trustsNoMore(own, anchor)
        ? []
        : `it holds another version of the manager ${anchorLabel(anchor)}`;
    }),
  ];
  const { roots, distrusted } = splitTrust(trustedIn(result.state));
  return {
    roots,
    barred: distrusted,
    lagOf: (storeReport) => [...publicationLag(feed, storeReport), ...signerLags(storeReport)],
  };
}

function publicationLag(
  { update, publisher, publishedAt }: Feed,
  { receipt, health, counters }: StoreReport,
): string[] {
  const [at, { seqNum }] = [health?.publishedAt, update.ref];
  // A store that is asked tells only its counters, and the date if a daemon follows the feed.
  const counter = counters.get(publisher.fingerprint) ?? -1n;
  if (!receipt && !at && counter > seqNum)
    return [
      `it does not tell which publication it has, as the feed's key has signed something since; ask for a receipt`,
    ];
  const hasNumber = receipt ? receipt.seqNum === seqNum : counter >= seqNum;
  if (hasNumber && (!at || at.getTime() === publishedAt.getTime())) return [];
  const has = at ? `has the publication of ${isoTime(at)}, and not` : 'does not have';
  return [`it ${has} the feed's publication of ${isoTime(publishedAt)}`];
}
