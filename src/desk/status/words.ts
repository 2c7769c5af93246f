// Wording that the screen and the page share.
import { type Anchor, anchorLabel } from '../../core/anchor/anchor.js';
import { DEFAULT_SET } from '../../core/anchor/sets.js';
import { splitTrust, trustBySet } from '../../core/anchor/trust.js';
import { DAY_MS } from '../../core/common/limits.js';
import { count, isoTime } from '../../core/common/text.js';
import { described, keyHashOf, powersOf } from '../../core/explain/anchor.js';
import type { Role } from '../../core/processor/state.js';
import type { StoreCheck, StoreStatus } from './store-report.js';

const UNITS = [
  ['day', DAY_MS],
  ['hour', 3_600_000],
  ['minute', 60_000],
] as const;

export const STATUS_WORDS: Readonly<Record<StoreStatus, string>> = {
  rolledBack: 'ROLLED BACK',
  failed: 'FAILED',
  differs: 'differs',
  unhealthy: 'unhealthy',
  ok: 'ok',
};

export function signerLabel(anchor: Anchor): string {
  return `${anchorLabel(anchor)}, key ${keyHashOf(anchor)}`;
}

export function ageOf(then: Date, now: Date): string {
  const passed = Math.max(0, now.getTime() - then.getTime());
  const [unit, length] = UNITS.find(([, ms]) => passed >= 2 * ms) ?? ['second', 1000];
  return count(Math.floor(passed / length), unit);
}

export function timeLeft(end: Date, now: Date): string {
  return end < now ? 'expired' : `in ${ageOf(now, end)}`;
}

export function signerPowers(anchor: Anchor, role: Role): string {
  return role === 'apex'
    ? `everything; ${described(anchor).contingencyKey ? 'has a' : 'has no'} kit`
    : powersOf(anchor);
}

/** For a problem that is shown beside its store's URL. */
export function aboutStore(url: string, problem: string): string {
  return problem.startsWith(`${url} `) ? `it${problem.slice(url.length)}` : problem;
}

/** How many roots each set has. Undefined while `default` is the only one. */
export function setSizes(identities: readonly Anchor[]): string | undefined {
  const sets = [...trustBySet(splitTrust(identities))];
  if (sets.every(([set]) => set === DEFAULT_SET)) return undefined;
  return `sets: ${sets.map(([set, { roots }]) => `${set} (${count(roots.length, 'root')})`).join(', ')}`;
}

/** A receipt of a store that was not named. Nothing in it is verified. */
export interface Stranger {
  readonly file: string;
  readonly keyId: string;
  readonly host: string | undefined;
  readonly feed: string | undefined;
  readonly number: bigint | undefined;
}

export function strangerWords({ file, host, feed, number }: Stranger): string {
  return `${file}${host ? `, which says that it is ${host}` : ''}${feed ? `, at ${feed} ${number}` : ''}`;
}

/** What a reader has to know of an answer about the past. */
export function pastWords({
  isPast,
  now,
  stores,
}: {
  isPast: boolean;
  now: Date;
  stores: readonly StoreCheck[];
}): string[] {
  if (!isPast) return [];
  const [oldest] = stores
    .flatMap(({ storeReport }) => storeReport?.at ?? [])
    .toSorted((a, b) => Number(a) - Number(b));
  return [
    `As of ${isoTime(now)}, from each store's last receipt before then${oldest ? `; the oldest was ${ageOf(oldest, now)} old` : ''}. A receipt's time is its host's own word.`,
  ];
}
