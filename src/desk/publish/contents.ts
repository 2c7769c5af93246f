// From one publication to the next. All that a publisher has to remember is in the feed itself.
import { type Anchor, anchorLabel, parseAnchor } from '../../core/anchor/anchor.js';
import { wrapped } from '../../core/anchor/build.js';
import { type AnchorChange, encodeChange } from '../../core/anchor/change.js';
import { byKey } from '../../core/anchor/difference.js';
import { liftOf, recordsFor } from '../../core/anchor/distrust-record.js';
import { certificatesOf, withCertificatesOf } from '../../core/anchor/former-ids.js';
import { onlyIn } from '../../core/anchor/identify.js';
import { isBarred, splitTrust } from '../../core/anchor/trust.js';
import { sha256Hex } from '../../core/common/bytes.js';
import { uniqueBy } from '../../core/common/collections.js';
import { usageError, type Warn } from '../../core/common/errors.js';
import { MAX_LIST_ITEMS } from '../../core/common/limits.js';
import { hex } from '../../core/common/text.js';
import {
  encodeFeed,
  type Feed,
  MAX_CARRIED_REQUESTS,
  MAX_FEED_BYTES,
  publicationAttribute,
} from '../../core/message/feed.js';
import type { MessageRef } from '../../core/message/fields.js';
import {
  type FeedPosition,
  positionAttribute,
  whyAttributes,
} from '../../core/message/request-attributes.js';
import type { UpdateEntry } from '../../core/message/request.js';
import type { PublicKey } from '../../core/x509/public-key.js';
import type { SigningKey } from '../../core/x509/signature.js';
import { signRequest } from '../client/requests.js';

/** What a feed's last update says. */
export interface Contents {
  /** The roots, and the distrust records. */
  readonly anchors: readonly Anchor[];
  /** Every key that the feed has ever dropped, changed or distrusted. */
  readonly removed: readonly PublicKey[];
  readonly lifts: readonly AnchorChange[];
}

export interface FeedChanges {
  /** Undefined to keep those that the feed has. */
  readonly roots: readonly Anchor[] | undefined;
  readonly distrust: readonly Anchor[];
  readonly undoDistrust: readonly Anchor[];
  /** What the lists of the roots distrust under them. */
  readonly barred: readonly Anchor[];
}

export const NOTHING: Contents = { anchors: [], removed: [], lifts: [] };

export function contentsOf({ update: { entries } }: Feed): Contents {
  return {
    anchors: entries.flatMap((entry) => (entry.action === 'add' ? parseAnchor(entry.anchor) : [])),
    removed: entries.flatMap((entry) => (entry.action === 'remove' ? entry.key : [])),
    lifts: entries.flatMap((entry) => (entry.action === 'change' ? entry.change : [])),
  };
}

const fingerprintsOf = (holders: readonly Anchor[]): Set<string> =>
  new Set(holders.map(({ key }) => key.fingerprint));

export function nextContents(before: Contents, changes: FeedChanges, now: Date, warn: Warn): Contents {
  const undone = fingerprintsOf(changes.undoDistrust);
  const { barred } = changes;
  const { roots, distrusted: recorded } = splitTrust(before.anchors);
  for (const { key, keyId } of changes.undoDistrust)
    if (!byKey(recorded).has(key.fingerprint)) warn(`the feed does not distrust ${hex(keyId)}`);
  const listed = barred.find(({ key }) => undone.has(key.fingerprint));
  if (listed)
    throw usageError(
      `a list still distrusts ${anchorLabel(listed)}`,
      'take it out of the list before you lift its record',
    );
  const kept = recorded.filter(({ key }) => !undone.has(key.fingerprint));
  const named = recordsFor([...changes.distrust, ...barred], roots, now);
  const records = uniqueBy([...kept, ...named], ({ key }) => key.fingerprint).map((record) =>
    withCertificatesOf(record, byKey(named).get(record.key.fingerprint) ?? record),
  );
  for (const { certificate, key } of [...changes.distrust, ...barred]) {
    const record = byKey(records).get(key.fingerprint);
    if (certificate && record && !certificatesOf(record).some(({ der }) => der.equals(certificate.der)))
      warn(
        `the record for ${anchorLabel(record)} has no room for a certificate, so OpenSSL may go on accepting that one`,
      );
  }
  const published = new Map(before.anchors.map((anchor) => [anchor.hash, anchor]));
  // A limited publisher who forgets --within-limits would make stores drop the wrapped root, and refuse the plain one.
  const offered =
    changes.roots?.map((root) => published.get(root.hash) ?? published.get(wrapped(root).hash) ?? root) ??
    roots;
  for (const root of changes.roots ?? [])
    if (isBarred(root, records)) warn(`${anchorLabel(root)} is distrusted, and was left out`);
  const anchors = [...records, ...offered.filter((root) => !isBarred(root, records))];
  const [dropped, lifted] = [
    onlyIn(roots, anchors),
    recorded.filter(({ key }) => undone.has(key.fingerprint)),
  ];
  // A store may hold a distrusted key as a root that the feed never had.
  const toRemove = [...dropped, ...records].map(({ key }) => key);
  return {
    anchors,
    removed: uniqueBy([...before.removed, ...toRemove], ({ fingerprint }) => fingerprint),
    lifts: uniqueBy([...before.lifts, ...lifted.map(liftOf)], (lift) => sha256Hex(encodeChange(lift))),
  };
}

export function signFeed(
  { anchors, removed, lifts }: Contents,
  carried: readonly Buffer[],
  ref: MessageRef,
  signer: SigningKey,
  now: Date,
  {
    position,
    why,
    more = [],
  }: {
    readonly position?: FeedPosition | undefined;
    readonly why?: string | undefined;
    readonly more?: readonly Buffer[];
  } = {},
): Buffer {
  const entries = [
    ...lifts.map((change): UpdateEntry => ({ action: 'change', change })),
    ...removed.map((key): UpdateEntry => ({ action: 'remove', key })),
    ...anchors.map(({ der }): UpdateEntry => ({ action: 'add', anchor: der })),
  ];
  if (entries.length === 0)
    throw usageError('the feed would hold nothing', 'name the files of roots to publish');
  const tooLarge = usageError(
    'the feed has grown larger than a store takes',
    'once every store has caught up, publish with --prune',
  );
  if (entries.length > MAX_LIST_ITEMS || carried.length > MAX_CARRIED_REQUESTS) throw tooLarge;
  const attributes = [
    publicationAttribute({ carried, publishedAt: now, publisher: signer.key }),
    ...(position ? [positionAttribute(position)] : []),
    ...whyAttributes(why),
    ...more,
  ];
  // It asks for the verbose confirm, which is the store's receipt.
  const { message } = signRequest({ type: 'update', entries, seqNums: [], terse: false, ref }, signer, {
    attributes,
  });
  const feed = encodeFeed(carried, message);
  if (feed.length > MAX_FEED_BYTES) throw tooLarge;
  return feed;
}
