// A feed's history, as a store that had the apex would have taken it. Every verdict is that of `applyFeed`.
import { sha256Hex } from '../../core/common/bytes.js';
import { groupBy } from '../../core/common/collections.js';
import { TampHsmError, unlessFaulty } from '../../core/common/errors.js';
import { OwnAttr } from '../../core/common/own-oids.js';
import { hex } from '../../core/common/text.js';
import { readApprovals } from '../../core/message/approval.js';
import { type Feed, readFeed } from '../../core/message/feed.js';
import { withUnsigned } from '../../core/message/sign.js';
import { ALL_MODULES } from '../../core/message/target.js';
import { applyFeed, type FeedResult } from '../../core/processor/feed/apply.js';
import { hostCrypto } from '../../core/processor/host-crypto.js';
import { initialState, type Provisioning } from '../../core/processor/initial.js';
import type { StoreState } from '../../core/processor/state.js';
import { AssumedStore, storeFor } from '../publish/assumed-store.js';
import { whyRefused } from '../publish/simulate.js';
import type { Version } from './versions.js';

export interface Entry {
  readonly source: string;
  /** Undefined if it does not even decode. */
  readonly feed: Feed | undefined;
  /** `waiting` lacks only approvals. `rival` was in force with the number of another. */
  readonly standing: 'inForce' | 'waiting' | 'rival' | 'refused';
  readonly problem?: string;
  /** For a waiting one, what it would have done. */
  readonly effect?: { readonly before: StoreState; readonly result: FeedResult };
  readonly approvedBy?: readonly string[];
  /** The apex has withdrawn a key of the feed in it, so the numbers start afresh. */
  readonly restarts?: boolean;
}

interface Saved {
  readonly source: string;
  readonly feed: Feed;
}

/** Versions that differ only in their heartbeat are one. */
function distinct(versions: Iterable<Version>): { saved: Saved[]; broken: Entry[] } {
  const [saved, broken] = [new Map<string, Saved>(), new Array<Entry>()];
  for (const { source, bytes } of versions) {
    try {
      const feed = readFeed(bytes);
      const id = sha256Hex(withUnsigned(feed.last, OwnAttr.heartbeat, []));
      saved.set(id, { source, feed });
    } catch (error) {
      if (!(error instanceof TampHsmError)) throw error;
      broken.push({ source, feed: undefined, standing: 'refused', problem: error.message });
    }
  }
  return { saved: [...saved.values()], broken };
}

function inOrder({ feed: a }: Saved, { feed: b }: Saved): number {
  const byNumber = Number((a.position?.number ?? 0n) - (b.position?.number ?? 0n));
  const bySeqNum =
    a.publisher.fingerprint === b.publisher.fingerprint
      ? Number(a.update.ref.seqNum - b.update.ref.seqNum)
      : 0;
  // Of one publication, the version with the most approvals comes first.
  return (
    byNumber ||
    bySeqNum ||
    a.publishedAt.getTime() - b.publishedAt.getTime() ||
    approvalsOn(b) - approvalsOn(a)
  );
}

function approvalsOn({ signature }: Feed): number {
  return unlessFaulty(() => readApprovals(signature).length) ?? 0;
}

function judge({ source, feed }: Saved, before: StoreState): Entry {
  const asItIs = applyFeed(before, feed, { crypto: hostCrypto, now: feed.publishedAt });
  const tally = asItIs.verdict === 'refused' ? asItIs.last.decision.reply.remarks?.tally : undefined;
  const result = tally ? new AssumedStore([feed]).take(before, feed) : asItIs;
  if (result.verdict === 'refused') return { source, feed, standing: 'refused', problem: whyRefused(result) };
  const restarts =
    Boolean(before.feed?.number) && result.steps.some(({ decision }) => decision.state.feed?.number === 0n);
  const approvedBy = tally
    ? feed.last === asItIs.last.bytes
      ? tally.approved.map(hex)
      : []
    : result.last.decision.approvedBy;
  return {
    source,
    feed,
    effect: { before, result },
    restarts,
    approvedBy,
    standing: tally ? 'waiting' : 'inForce',
    ...(tally && { problem: whyRefused(asItIs) }),
  };
}

/** A withdrawal shuts out what the old key has signed, so all that comes first. */
function follow(start: StoreState, saved: readonly Saved[]): Entry[] {
  const entries: Entry[] = [];
  let [state, pending] = [start, saved.toSorted(inOrder)];
  for (let mayRestart = false, isFirst = true; pending.length > 0; [mayRestart, isFirst] = [true, false]) {
    const later: (Saved & { entry: Entry })[] = [];
    for (const each of pending) {
      const { hash, position } = each.feed;
      const twin = entries.findLast(({ feed, standing }) => standing !== 'refused' && feed?.hash === hash);
      const last = entries.findLast(({ standing }) => standing === 'inForce');
      const rival = position && last?.feed?.position?.number === position.number ? last : undefined;
      const earlier = (twin ?? rival)?.effect?.before;
      let entry = judge(each, twin && earlier ? earlier : state);
      if (!twin && earlier && entry.standing === 'refused') {
        entry = judge(each, earlier);
        if (entry.standing === 'inForce')
          entry = {
            ...entry,
            standing: 'rival',
            problem: `it has the same number as ${rival?.source}, and stores take either`,
          };
      }
      // Another version of it is an entry only if it is forged, or is the one with the approvals that count.
      if (
        twin &&
        entry.standing !== 'refused' &&
        !(twin.standing === 'waiting' && entry.standing === 'inForce')
      )
        continue;
      if (entry.standing === 'refused' || (entry.restarts && !mayRestart && !twin))
        later.push({ ...each, entry });
      else {
        if (twin) entries.splice(entries.indexOf(twin), 1);
        entries.push(entry);
        if (entry.standing === 'inForce')
          [state, mayRestart] = [entry.effect?.result.state ?? state, mayRestart && !entry.restarts];
      }
    }
    if (!isFirst && later.length === pending.length) return [...entries, ...later.map(({ entry }) => entry)];
    pending = later;
  }
  return entries;
}

/** `anchors` are those that stores were made with, beside the apex. */
export function historyOf(
  versions: Iterable<Version>,
  given: Pick<Provisioning, 'apex' | 'anchors'>,
): Entry[] {
  const { saved, broken } = distinct(versions);
  const [firstName] = saved
    .toSorted((a, b) => Number(a.feed.publishedAt) - Number(b.feed.publishedAt))
    .flatMap(({ feed }) => feed.position?.name ?? []);
  // A feed may have begun with no name.
  const byName = groupBy(saved, ({ feed }) => feed.position?.name ?? firstName);
  const entries = [...byName.values()].flatMap((same) => {
    const [target = ALL_MODULES] = same
      .map(({ feed }) => feed.update.ref.target)
      .filter(({ kind }) => kind !== 'all');
    return follow(initialState({ ...given, ...storeFor(target) }, hostCrypto), same);
  });
  return [...entries, ...broken];
}

export function gapsIn(entries: readonly Entry[]): string[] {
  const positions = entries.flatMap(({ feed, standing }) => (standing !== 'refused' && feed?.position) || []);
  return [...groupBy(positions, ({ name }) => name)].flatMap(([name, own]) => {
    const numbers = [0n, ...new Set(own.map(({ number }) => number))].toSorted((a, b) => Number(a - b));
    return numbers.flatMap((number, index) => {
      const from = (numbers[index - 1] ?? -1n) + 1n;
      const which =
        from === number - 1n
          ? `number ${from} of ${name} is`
          : `numbers ${from} to ${number - 1n} of ${name} are`;
      return from < number ? `${which} missing, so ${number} shows those changes as its own` : [];
    });
  });
}
