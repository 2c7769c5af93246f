// A feed's history, as a store that had the apex would have taken it. Every verdict is that of `applyFeed`.
import { sha256Hex } from '../../core/common/bytes.js';
import { groupBy } from '../../core/common/collections.js';
import { TampHsmError, unlessFaulty } from '../../core/common/errors.js';
import { OwnAttr } from '../../core/common/own-oids.js';
import { hex } from '../../core/common/text.js';
import { readApprovals } from '../../core/message/approval.js';
import { type Feed, readFeed } from '../../core/message/feed.js';
import { withUnsigned } from '../../core/message/sign.js';
import { ALL_MODULES, type Target } from '../../core/message/target.js';
import { applyFeed, type FeedResult } from '../../core/processor/feed/apply.js';
import { carriedFor } from '../../core/processor/feed/effects.js';
import { hostCrypto } from '../../core/processor/host-crypto.js';
import { initialState, type Provisioning } from '../../core/processor/initial.js';
import { decide, type Decision } from '../../core/processor/process.js';
import type { StoreState } from '../../core/processor/state.js';
import { readRequest } from '../client/requests.js';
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
  /** A withdrawal has used its number again, so only stores that lacked that could take it. */
  readonly isOvertaken?: boolean;
  /** Its new carried requests for other stores than its own. */
  readonly elsewhere?: readonly { readonly before: StoreState; readonly decision: Decision }[];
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

function addressedBy(state: StoreState, target: Target): StoreState {
  return target.kind === 'all' ? state : { ...state, ...storeFor(target) };
}

/** Each is tried on a store that it is for. */
function requestsElsewhere({ feed, effect }: Entry, earlier: Feed | undefined): Entry['elsewhere'] {
  const known = new Set(earlier?.carried.map(sha256Hex));
  if (!feed || !effect) return [];
  return feed.carried.flatMap((bytes) => {
    const target =
      known.has(sha256Hex(bytes)) || carriedFor(effect.before, bytes)
        ? undefined
        : unlessFaulty(() => readRequest(bytes).ref.target);
    if (!target) return [];
    let before = addressedBy(effect.before, target);
    for (const step of applyFeed(before, feed, { crypto: hostCrypto, now: feed.publishedAt }).steps) {
      if (step.bytes === bytes) return { before, decision: step.decision };
      before = step.decision.state;
    }
    const last = addressedBy(effect.result.state, target);
    return { before: last, decision: decide(last, { bytes }, hostCrypto, feed.publishedAt) };
  });
}

function judge({ source, feed }: Saved, state: StoreState): Entry {
  const before = addressedBy(state, feed.update.ref.target);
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

class Timeline {
  readonly entries: Entry[] = [];
  #state: StoreState;
  /** Those in force since the numbers last started. */
  #inForce: Entry[] = [];

  constructor(start: StoreState) {
    this.#state = start;
  }

  /** Gives it back if it is refused, or is a withdrawal, which would shut out what the old key has signed. */
  take(saved: Saved): Entry | undefined {
    const { hash, position } = saved.feed;
    const twin = this.entries.findLast(({ feed }) => feed?.hash === hash);
    const rival =
      position && this.#inForce.findLast(({ feed }) => feed?.position?.number === position.number);
    let entry = judge(saved, twin?.effect?.before ?? this.#state);
    if (!twin && rival?.effect && !entry.restarts) {
      entry = judge(saved, rival.effect.before);
      const problem = `it has the same number as ${rival.source}, and stores take either`;
      if (entry.standing === 'inForce') entry = { ...entry, standing: 'rival', problem };
    }
    if (entry.standing === 'refused' || (entry.restarts && !twin)) return entry;
    // Another version of it counts only if it has the approvals that the first lacks.
    if (twin && !(twin.standing === 'waiting' && entry.standing === 'inForce')) return undefined;
    if (twin) this.entries.splice(this.entries.indexOf(twin), 1);
    return this.#add(entry);
  }

  /** A thief's publications are no part of the history that the withdrawal goes on from. */
  restart(saved: Saved): void {
    const number = saved.feed.position?.number ?? 0n;
    const overtaken = this.#inForce.filter(({ feed }) => (feed?.position?.number ?? 0n) >= number);
    const base = overtaken.length < this.#inForce.length ? overtaken[0]?.effect?.before : undefined;
    const entry = judge(saved, base ?? this.#state);
    if (entry.standing === 'inForce') {
      for (const each of overtaken) this.entries[this.entries.indexOf(each)] = { ...each, isOvertaken: true };
      this.#inForce = base ? this.#inForce.filter((each) => !overtaken.includes(each)).slice(-1) : [];
    }
    this.#add(entry);
  }

  #add(bare: Entry): undefined {
    const entry = { ...bare, elsewhere: requestsElsewhere(bare, this.#inForce.at(-1)?.feed) };
    this.entries.push(entry);
    if (entry.standing !== 'inForce' || !entry.effect) return;
    this.#state = entry.effect.result.state;
    this.#inForce.push(entry);
  }
}

function follow(start: StoreState, saved: readonly Saved[]): Entry[] {
  const timeline = new Timeline(start);
  for (let pending = saved.toSorted(inOrder); ;) {
    const left = pending.flatMap((each) => {
      const entry = timeline.take(each);
      return entry ? { ...each, entry } : [];
    });
    // A later withdrawal carries the earlier ones too.
    const [next] = left
      .filter(({ entry }) => entry.restarts)
      .toSorted((a, b) => a.feed.carried.length - b.feed.carried.length);
    if (next) timeline.restart(next);
    else if (left.length === pending.length) return [...timeline.entries, ...left.map(({ entry }) => entry)];
    pending = left.filter((each) => each !== next);
  }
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
  const start = initialState({ ...given, ...storeFor(ALL_MODULES) }, hostCrypto);
  const entries = [...byName.values()].flatMap((same) => follow(start, same));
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
