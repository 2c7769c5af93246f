// One side of a plan: what a feed or a store holds, or what files ask for.
import { type Anchor, anchorLabel } from '../../core/anchor/anchor.js';
import type { SourcedAnchor } from '../../core/anchor/merge.js';
import { inSetsOfAll } from '../../core/anchor/restrict.js';
import { splitTrust } from '../../core/anchor/trust.js';
import { savedStoreContents } from '../client/session.js';
import { groupBy } from '../../core/common/collections.js';
import type { Warn } from '../../core/common/errors.js';
import { aboutFile } from '../../io/files/errors.js';
import { messageIn } from '../../io/files/message.js';
import { isOneFile, type Named } from '../../io/files/named.js';
import type { Sources } from '../../io/files/trust.js';
import { tampTypeOf } from '../../core/message/envelope.js';
import { type Feed, isFeed, readFeed } from '../../core/message/feed.js';
import { trustOf } from '../../core/processor/state.js';
import { checkSigned } from '../publish/carried.js';
import { contentsOf, nextContents, NOTHING } from '../publish/contents.js';
import { simulateFeed, trustedIn } from '../publish/simulate.js';
import type { Certificate } from '../../core/x509/certificate.js';

export interface PlanSide extends Sources {
  /** If it is one feed and nothing else. Files only ask for roots. */
  readonly feed?: Feed;
}

export async function readSide(
  named: Named,
  stores: readonly Certificate[],
  readFiles: (named: Named) => Promise<Sources>,
): Promise<PlanSide> {
  const records: Sources['barred'][] = [];
  const feeds = new Map<string, PlanSide>();
  for (const source of named.others.filter(isOneFile)) {
    const der = messageIn(named.read(source));
    aboutFile(source, () => {
      if (isFeed(der)) feeds.set(source, feedSide(source, der));
      else if (stores.length > 0 && tampTypeOf(der))
        records.push(
          trustOf(savedStoreContents(der, stores)).distrusted.map((anchor) => ({ anchor, source })),
        );
    });
  }
  const others = named.others.filter((path) => !feeds.has(path));
  const [first, ...more] = feeds.values();
  const hasFiles = others.length + named.trustFiles.length > 0;
  if (first && more.length === 0 && !hasFiles) return first;
  const sides = [...feeds.values(), ...(hasFiles ? [await readFiles({ ...named, others })] : [])];
  const roots = groupBy(
    sides.flatMap((side) => side.roots),
    ({ anchor }) => anchor.key.identity,
  );
  return {
    roots: [...roots.values()].flatMap((same) => (same.length > 1 ? inSetsOfAll(same, () => {}) : same)),
    barred: [...sides.flatMap(({ barred }) => barred), ...records.flat()],
    excepted: sides.flatMap(({ excepted }) => excepted),
  };
}

/** With no key to go by, its signature shows only that it is whole. */
function feedSide(source: string, der: Buffer): PlanSide {
  const feed = readFeed(der);
  checkSigned(feed);
  const { roots, distrusted } = splitTrust(contentsOf(feed).anchors);
  const sourced = (anchor: Anchor): SourcedAnchor => ({ anchor, source });
  return {
    roots: roots.map(sourced),
    barred: distrusted.map(sourced),
    excepted: [],
    feed,
  };
}

/** The roots and records that a new store gets from it. */
export function heldBy({ feed, roots, barred }: PlanSide, now: Date, warn: Warn): readonly Anchor[] {
  if (feed) return trustedIn(simulateFeed(feed).result.state);
  const anchors = [...roots, ...barred].map(({ anchor }) => anchor);
  // A store's export has its managers and its records too.
  for (const anchor of anchors.filter(({ content }) => content))
    warn(`${anchorLabel(anchor)} is a management anchor, and is left out of the comparison`);
  const changes = {
    roots: roots.flatMap(({ anchor }) => (anchor.content || anchor.distrust ? [] : anchor)),
    barred: barred.map(({ anchor }) => anchor),
    distrust: [],
    undoDistrust: [],
  };
  const records = anchors.filter(({ distrust }) => distrust);
  return nextContents({ ...NOTHING, anchors: records }, changes, now, () => {}).anchors;
}
