// What an approver is shown. Nothing that a store would do is left out.
import { type Anchor, anchorLabel, parseAnchor } from '../../core/anchor/anchor.js';
import { encodeChange } from '../../core/anchor/change.js';
import { type Change, compareAnchors, versionOf } from '../../core/anchor/difference.js';
import { liftedBy } from '../../core/anchor/distrust-record.js';
import { sha256Hex } from '../../core/common/bytes.js';
import { groupBy } from '../../core/common/collections.js';
import { count, hex, isoTime, someOf } from '../../core/common/text.js';
import { fullLabel } from '../../core/explain/anchor.js';
import { changeLines, widestFirst } from '../../core/explain/change.js';
import { entryWords, inPlainWords } from '../../core/explain/request.js';
import type { Signature } from '../../core/message/envelope.js';
import type { Feed } from '../../core/message/feed.js';
import { explained, reasonsOf } from '../../core/message/reasons.js';
import type { Request, Update, UpdateEntry } from '../../core/message/request.js';
import { formatTarget } from '../../core/message/target.js';
import type { EntryVerdict } from '../../core/processor/admission.js';
import { keyOf } from '../../core/processor/entry-keys.js';
import { hostCrypto } from '../../core/processor/host-crypto.js';
import { applyUpdate } from '../../core/processor/update.js';
import { type PublicKey, shownKeyId } from '../../core/x509/public-key.js';
import { Approvable } from '../client/approving.js';
import { anchorsIn, AssumedStore } from '../publish/assumed-store.js';
import { type Carried, readCarried } from '../publish/carried.js';
import { isLaterThan, simulateFeed, trustedIn, whyRefused } from '../publish/simulate.js';

/** What the stores are taken to hold before: a feed, or else some anchors. */
export interface Baseline {
  readonly anchors: readonly Anchor[];
  readonly file: Approvable | undefined;
}

export function explanation(shown: Approvable, baseline?: Baseline): string[] {
  const { feed, request, signature, signerId, approvals } = shown;
  const earlier = baseline?.file?.feed;
  const known = new Set(earlier?.carried.map(sha256Hex));
  const carried = (feed?.carried ?? []).flatMap((message, index) =>
    known.has(sha256Hex(message)) ? [] : carriedLines(readCarried(message), index),
  );
  const approvers = approvals.filter(({ valid }) => valid).map(({ approver }) => shownKeyId(approver));
  const actions = baseline && request.type === 'update' ? differences(request, feed, baseline) : undefined;
  return [
    ...carried,
    `${feed ? `${publicationLabel(feed)} is signed` : 'Signed'} by ${hex(signerId)}, and approved so far by ${approvers.join(', ') || 'nobody'}.`,
    ...(feed && earlier ? departures(feed, earlier) : []),
    ...inPlainWords(request, signature, actions, feed !== undefined),
    ...reasonLines(request, signature, baseline),
  ];
}

function reasonLines(request: Request, signature: Signature, baseline: Baseline | undefined): string[] {
  const reasons = reasonsOf(signature);
  const known = reasons.length > 0 ? [...(baseline?.anchors ?? []), ...anchorsIn(request)] : [];
  return explained(reasons, known).map(
    ({ why, anchors }) =>
      `Its trust file's reason for ${someOf(anchors.map(anchorLabel), 3) || 'a removal'}: ${JSON.stringify(why)}`,
  );
}

function publicationLabel({ position, publishedAt }: Feed): string {
  const which = position ? `Publication ${position.number} of the feed ${position.name},` : 'The publication';
  return `${which} of ${isoTime(publishedAt)}${position ? ',' : ''}`;
}

function carriedLines({ request, signature }: Carried, index: number): string[] {
  const standing = signature.contingencySecret
    ? 'is signed with a kit, and needs no approval'
    : `is signed by ${hex(signature.keyId)}, and counts by that signer's own rule`;
  return [`Request ${index + 1} of the feed ${standing}:`, ...inPlainWords(request, signature), ''];
}

/** A publisher could hide a root in a baseline that the approver has not seen for themselves. */
export function doubtAboutBaseline(
  { file }: Baseline,
  { feed }: Approvable,
  approver: PublicKey,
): string | undefined {
  const earlier = file?.feed;
  if (!feed || !earlier) return 'the baseline is no earlier publication of this feed';
  const isSameKey = earlier.publisher.fingerprint === feed.publisher.fingerprint;
  if (!isLaterThan(feed, earlier) || !(earlier.position ?? isSameKey))
    return 'the baseline is a publication of another feed, or no earlier one';
  const isOwn = file.approvals.some(
    (approval) => approval.valid && approval.approver.fingerprint === approver.fingerprint,
  );
  return isOwn ? undefined : 'the baseline does not have your approval';
}

/** What has changed about the feed itself. */
function departures(feed: Feed, earlier: Feed): string[] {
  const [target, was] = [feed, earlier].map(({ update }) => formatTarget(update.ref.target));
  const steps = new Set(stepsIn(feed));
  const forgotten = stepsIn(earlier).filter((step) => !steps.has(step)).length;
  const kept = feed.carried.map(sha256Hex);
  const isReordered = earlier.carried
    .map(sha256Hex)
    .filter((hash) => kept.includes(hash))
    .some((hash, at) => kept[at] !== hash);
  const dropped = earlier.carried.filter((message) => !kept.includes(sha256Hex(message))).length;
  const gap = feed.position && feed.position.number - (earlier.position?.number ?? 0n);
  return [
    target !== was && `ITS TARGET HAS CHANGED from ${was} to ${target}.`,
    feed.publisher.fingerprint !== earlier.publisher.fingerprint &&
      `ITS KEY HAS CHANGED from ${shownKeyId(earlier.publisher)}.`,
    gap !== undefined && gap > 1n && `Its number is ${gap} above the baseline's.`,
    forgotten + dropped > 0 &&
      `IT IS PRUNED: a store that has not caught up misses ${count(forgotten, 'earlier removal')} and ${count(dropped, 'carried request')}.`,
    isReordered && 'ITS CARRIED REQUESTS ARE IN ANOTHER ORDER.',
  ].flatMap((line) => line || []);
}

/** Its removals and lifts, which a feed repeats until it is pruned. */
function stepsIn({ update }: Feed): string[] {
  return update.entries.flatMap((entry) => stepOf(entry) ?? []);
}

function stepOf(entry: UpdateEntry): string | undefined {
  if (entry.action === 'add') return undefined;
  return entry.action === 'remove' ? entry.key.fingerprint : sha256Hex(encodeChange(entry.change));
}

/** What the update itself does to a store that has the baseline, and where a new store would end up otherwise. */
function effectOf(update: Update, feed: Feed | undefined, { anchors, file }: Baseline): Effect {
  const earlier = file?.feed;
  const taken = feed && earlier && isLaterThan(feed, earlier) ? earlier : undefined;
  const store = new AssumedStore([taken, feed].flatMap((each) => each ?? []));
  const before = taken
    ? store.take(store.initial, taken).state
    : store.holding(earlier ? trustedIn(simulateFeed(earlier).result.state) : anchors);
  if (!feed) {
    const { state, verdicts } = applyUpdate(before, update, { authority: undefined, crypto: hostCrypto });
    return { changes: compareAnchors(before.anchors, state.anchors), verdicts, unlike: [] };
  }
  const result = store.take(before, feed);
  if (result.verdict === 'refused')
    return { changes: [], verdicts: [], unlike: [], refusal: whyRefused(result) };
  const afterCarried = result.steps.findLast((step) => step !== result.last)?.decision.state ?? before;
  return {
    changes: compareAnchors(afterCarried.anchors, result.state.anchors),
    verdicts: result.entries,
    unlike: compareAnchors(trustedIn(simulateFeed(feed).result.state), trustedIn(result.state)),
  };
}

interface Effect {
  readonly changes: readonly Change[];
  readonly verdicts: readonly EntryVerdict[];
  /** From a new store to one that had the baseline. */
  readonly unlike: readonly Change[];
  readonly refusal?: string;
}

const idOf = (entry: UpdateEntry): string =>
  stepOf(entry) ?? (entry.action === 'add' ? sha256Hex(entry.anchor) : '');
const byItsKey = (entries: readonly UpdateEntry[]): Map<string | undefined, UpdateEntry[]> =>
  groupBy(entries, (entry) => keyOf(entry)?.identity);

/** As `publish` writes them for one key: lifts, a removal, an addition. In any other, a store may refuse what undoes. */
function isInUsualOrder(entries: readonly UpdateEntry[]): boolean {
  const kinds = entries.map((entry) =>
    entry.action === 'change' && liftedBy(entry.change) ? 'lift' : entry.action,
  );
  return /^(?:lift)*(?:remove)?(?:add)?$/.test(kinds.join(''));
}

/**
 * A real store may hold what the simulated one does not, and a forged request can mislead the simulation. So an entry is
 * left out only if the baseline had it too, or a change that is shown says the same.
 */
function differences(update: Request & Update, feed: Feed | undefined, baseline: Baseline): string[] {
  const { changes, verdicts, unlike, refusal } = effectOf(update, feed, baseline);
  const earlier = byItsKey(
    baseline.file?.feed?.update.entries ??
      baseline.anchors.map(({ der }) => ({ action: 'add', anchor: der })),
  );
  const changed = new Set(
    changes.flatMap(({ before, after }) => [before?.key.identity, after?.key.identity]),
  );
  const asStored = new Set(changes.flatMap(({ after }) => (after ? versionOf(after) : [])));
  const verdictOn = new Map(update.entries.map((entry, index) => [entry, verdicts[index]]));
  const others = [...byItsKey(update.entries)].flatMap(([key, entries]) => {
    const [ids, seen] = [entries.map(idOf), earlier.get(key)?.map(idOf) ?? []];
    const isRefused = entries.some((entry) => verdictOn.get(entry)?.reason !== undefined);
    const last = entries.at(-1);
    // Limits that a carried request seems to put on the publisher may be forged, so the anchor is shown as it is sent.
    const isShown =
      changed.has(key) && (last?.action !== 'add' || asStored.has(versionOf(parseAnchor(last.anchor))));
    const isKnown = ids.at(-1) === seen.at(-1) && ids.every((id) => seen.includes(id));
    if (isInUsualOrder(entries) && (isKnown || (isShown && !isRefused))) return [];
    const isReplaced =
      entries.some(({ action }) => action === 'remove') && last?.action === 'add' && !changed.has(key);
    return [
      ...entries.flatMap((entry) => {
        const reason = verdictOn.get(entry)?.reason;
        return [...entryWords(entry), ...(reason ? [`    which stores should refuse, as ${reason}`] : [])];
      }),
      ...(isReplaced ? ['    and so UNDO ANY LIMITS that a store has put on that key'] : []),
    ];
  });
  const lines = [
    ...(refusal ? [`be refused, as far as the feed shows: ${refusal}`] : []),
    ...widestFirst(changes)
      .filter(({ widens }) => widens)
      .flatMap(changeLines),
    ...others,
    ...changes.filter(({ widens }) => !widens).flatMap(changeLines),
    ...unlike.map(({ before, after }) =>
      after
        ? `LEAVE the baseline's ${after.distrust ? 'distrust record for ' : ''}${fullLabel(after)} in the stores that have it`
        : `withhold ${before && fullLabel(before)} from the stores that have the baseline`,
    ),
  ];
  return lines.length > 0 ? lines : ['change no anchor of the baseline'];
}
