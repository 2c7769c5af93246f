// Compares a store with a feed: its publication, and the signers that the feed installs and withdraws.
import { anchorLabel } from '../anchor/anchor.js';
import { trustsNoMore } from '../anchor/compare.js';
import { splitTrust } from '../anchor/trust.js';
import { usageError, type Warn } from '../common/errors.js';
import { isoTime } from '../common/text.js';
import type { Wanted } from '../files/wanted.js';
import type { Feed } from '../message/feed.js';
import { byKey } from '../plan/difference.js';
import { refusalsOf, simulateFeed, trustedIn, whyRefused } from '../publish/simulate.js';
import type { Sighting } from './sighting.js';

export interface WantedByFeed extends Wanted {
  /** How a store differs, beside its roots. */
  readonly lagOf: (sighting: Sighting) => string[];
}

export function wantedByFeed(feed: Feed, warn: Warn): WantedByFeed {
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

  const signerLags = ({ anchors: held, apex }: Sighting): string[] => [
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
    lagOf: (sighting) => [...publicationLag(feed, sighting), ...signerLags(sighting)],
  };
}

function publicationLag(
  { update, publisher, publishedAt }: Feed,
  { receipt, health, counters }: Sighting,
): string[] {
  const [at, { seqNum }] = [health?.publishedAt, update.ref];
  // A store that is asked tells only its counters, and the date if a daemon follows the feed.
  const hasNumber = receipt
    ? receipt.seqNum === seqNum
    : (counters.get(publisher.fingerprint) ?? -1n) >= seqNum;
  if (hasNumber && (!at || at.getTime() === publishedAt.getTime())) return [];
  const has = at ? `has the publication of ${isoTime(at)}, and not` : 'does not have';
  return [`it ${has} the feed's publication of ${isoTime(publishedAt)}`];
}
