// Decides whether a store has gone back, from what it proved before and what it shows now. No I/O.
import { type Anchor, anchorLabel } from '../../core/anchor/anchor.js';
import { maySource } from '../../core/anchor/content-constraints.js';
import { memoize } from '../../core/common/collections.js';
import { isoTime } from '../../core/common/text.js';
import { contentTypeOf } from '../../core/message/types.js';
import { isAhead, type StoreReport, type StoreCheck } from './store-report.js';

/** As much of an anchor as the record keeps. */
export interface RecordedAnchor {
  readonly key: string;
  readonly hash: string;
  readonly label: string;
  /** `updater` is a manager that may change anchors. */
  readonly kind: 'apex' | 'updater' | 'distrust' | 'other';
}

export interface Proof {
  /** In milliseconds since 1970. */
  readonly at: number;
  readonly held: readonly RecordedAnchor[];
  readonly counters: ReadonlyMap<string, bigint>;
}

/** A change that a rollback undid. */
export interface Loss {
  /** A key's fingerprint, or the place of the apex. */
  readonly slot: string;
  /** The hash of what the rollback left there. */
  readonly stale?: string;
  readonly mendedWhen: 'changed' | 'untrusted' | 'distrusted';
  readonly problem: string;
}

export interface Alarm {
  readonly since: number;
  /** What the store showed last. */
  readonly seen: Proof;
  readonly losses: readonly Loss[];
}

export interface RecordEntry {
  readonly url: string;
  /** Stays as it is for as long as there is an alarm. */
  readonly proved: Proof;
  readonly formerApexes: readonly RecordedAnchor[];
  readonly alarm?: Alarm;
  /** The store took a used number and then failed, so its next answer has yet to be judged by that. */
  readonly suspect?: boolean;
}

export interface Judged {
  readonly check: StoreCheck;
  readonly entry: RecordEntry | undefined;
}

const APEX_SLOT = 'apex';
const UNDATED = 0;
const when = (time: number): string => isoTime(new Date(time - (time % 1000)));
const slotOf = ({ kind, key }: RecordedAnchor): string => (kind === 'apex' ? APEX_SLOT : key);
const slotsOf = memoize(({ held }: Proof) => new Map(held.map((item) => [slotOf(item), item])));
const labelOf = ({ held }: Proof, key: string): string => held.find((item) => item.key === key)?.label ?? key;

const heldAs = memoize((anchor: Anchor): RecordedAnchor => {
  const updates = anchor.content && maySource(anchor.content, contentTypeOf('update'));
  const kind = anchor.distrust ? 'distrust' : updates ? 'updater' : 'other';
  return { key: anchor.key.fingerprint, hash: anchor.hash, label: anchorLabel(anchor), kind };
});

function proofOf({ anchors, apex, counters, at }: StoreReport, now: Date): Proof {
  const held = anchors.map((anchor): RecordedAnchor =>
    anchor === apex ? { ...heldAs(anchor), kind: 'apex' } : heldAs(anchor),
  );
  return { at: at && !isAhead(at, now) ? at.getTime() : UNDATED, held, counters };
}

export function lastSeen({ alarm, proved }: RecordEntry): Proof {
  return alarm?.seen ?? proved;
}

export function judgeVisit(check: StoreCheck, entry: RecordEntry | undefined, now: Date): Judged {
  const { storeReport, url } = check;
  if (!storeReport)
    return withAlarm(check, entry && check.tookUsedNumber ? { ...entry, suspect: true } : entry);
  const shown = proofOf(storeReport, now);
  if (!entry)
    return { check, entry: { url, proved: { ...shown, at: shown.at || now.getTime() }, formerApexes: [] } };
  if (storeReport.receipt && !isNews(shown, entry)) return judgeOldReceipt(check, entry, shown);

  const { proved, alarm } = entry;
  const last = lastSeen(entry);
  // The record's time never goes back, or an old receipt would pass for a new one.
  const seen = { ...shown, at: Math.max(shown.at, last.at) };
  const tookUsed = check.tookUsedNumber === true || entry.suspect === true;
  const isBehind = signs(entry, seen, tookUsed || alarm !== undefined).length > 0;
  // An alarm's old signs must not turn the changes that mend the store into losses.
  const wentBack =
    tookUsed ||
    fallenCounters(last, seen, tookUsed).length > 0 ||
    lostDistrust(last, seen) ||
    (!alarm && isBehind);
  const losses = [...(alarm?.losses ?? []), ...(wentBack ? differences(proved, seen) : [])];
  const open = new Map(losses.filter((loss) => !isMended(loss, seen)).map((loss) => [loss.slot, loss]));
  if (open.size > 0 || isBehind)
    return withAlarm(check, {
      ...entry,
      url,
      suspect: undefined,
      alarm: { since: alarm?.since ?? now.getTime(), seen, losses: [...open.values()] },
    });

  const notes = [
    ...check.notes,
    ...(alarm ? ['it has caught up after a rollback'] : []),
    ...(tookUsed
      ? [
          'it accepted a number that this key had used, but has lost no anchor: its token was restored, or this key was added again',
        ]
      : []),
    ...news(proved, seen),
  ];
  const [before, apex] = [slotsOf(proved).get(APEX_SLOT), slotsOf(seen).get(APEX_SLOT)];
  const formerApexes =
    before && before.hash !== apex?.hash ? [...entry.formerApexes, before] : entry.formerApexes;
  return { check: { ...check, notes }, entry: { url, proved: seen, formerApexes } };
}

/** The operator takes what the store showed last as its new starting point. */
export function accept({ url, formerApexes, ...entry }: RecordEntry): RecordEntry {
  const proved = entry.alarm?.seen ?? entry.proved;
  const apex = slotsOf(proved).get(APEX_SLOT);
  return { url, proved, formerApexes: formerApexes.filter(({ key }) => key !== apex?.key) };
}

function withAlarm(check: StoreCheck, entry: RecordEntry | undefined): Judged {
  if (!entry?.alarm) return { check, entry };
  const { since, seen, losses } = entry.alarm;
  const problems = [
    `it went back from what it proved at ${when(entry.proved.at)}, as first seen at ${when(since)}`,
    ...signs(entry, seen, true),
    ...losses.map(({ problem }) => problem),
    ...check.problems,
  ];
  return { check: { ...check, rolledBack: true, problems }, entry };
}

/** Counters can show that a receipt is new when a clock cannot, but one from before a rollback has high counters too. */
function isNews(seen: Proof, entry: RecordEntry): boolean {
  const last = lastSeen(entry);
  if (seen.at > last.at) return true;
  const mayBeLater = !entry.alarm || seen.at === last.at;
  return (
    mayBeLater &&
    compared(last, seen).some(({ was, is }) => is > was) &&
    compared(last, seen).every(({ was, is }) => is >= was)
  );
}

/** It neither raises an alarm nor ends one. It stands for the store only if nothing has changed since. */
function judgeOldReceipt(check: StoreCheck, entry: RecordEntry, seen: Proof): Judged {
  const last = lastSeen(entry);
  const old = `its receipt is older than what it showed at ${when(last.at)}`;
  if (differences(last, seen).length > 0)
    return withAlarm(
      { ...check, storeReport: undefined, problems: [`${old}, and its anchors have changed since`] },
      entry,
    );
  return withAlarm(
    seen.at !== UNDATED && seen.at < last.at ? { ...check, notes: [...check.notes, old] } : check,
    entry,
  );
}

/** The counters of the keys that can sign in both. A removed manager's counter says nothing. */
function compared(before: Proof, after: Proof): { key: string; was: bigint; is: bigint }[] {
  return [...before.counters].flatMap(([key, was]) => {
    const is = after.counters.get(key);
    return is === undefined ? [] : [{ key, was, is }];
  });
}

/** Whether a key that may change anchors has signed in between. */
function couldHaveChanged(before: Proof, after: Proof): boolean {
  return before.held.some(({ kind, key }) => {
    if (kind !== 'apex' && kind !== 'updater') return false;
    const is = after.counters.get(key);
    return is === undefined || is > (before.counters.get(key) ?? 0n);
  });
}

/** A manager that is removed and added again starts at 0. That is believed only if no other anchor has changed. */
function isAddedAgain(key: string, before: Proof, after: Proof): boolean {
  return (
    after.counters.get(key) === 0n &&
    slotsOf(after).has(key) &&
    couldHaveChanged(before, after) &&
    differences(before, after).every(({ slot }) => slot === key)
  );
}

/** Once a store is known to have been `restored`, no counter gets the benefit of the doubt. */
function fallenCounters(before: Proof, after: Proof, restored: boolean): string[] {
  return compared(before, after)
    .filter(({ key, was, is }) => is < was && (restored || !isAddedAgain(key, before, after)))
    .map(({ key, was, is }) => `the counter of ${labelOf(after, key)} is ${is}, and was ${was}`);
}

function liftedRecords(before: Proof, after: Proof): RecordedAnchor[] {
  return before.held.filter(
    ({ kind, key }) => kind === 'distrust' && slotsOf(after).get(key)?.kind !== 'distrust',
  );
}

function lostDistrust(before: Proof, after: Proof): boolean {
  return liftedRecords(before, after).length > 0 && !couldHaveChanged(before, after);
}

/** What shows by itself that the store is behind. */
function signs({ proved, formerApexes }: RecordEntry, seen: Proof, restored: boolean): string[] {
  const [before, apex] = [slotsOf(proved).get(APEX_SLOT), slotsOf(seen).get(APEX_SLOT)];
  // An apex may keep its key and get a new kit, so the same key is superseded only in its earlier form.
  const superseded =
    apex &&
    formerApexes.some(({ key, hash }) => hash === apex.hash || (key === apex.key && key !== before?.key));
  return [
    ...(superseded ? [`its apex ${apex.label} has been superseded`] : []),
    ...fallenCounters(proved, seen, restored),
  ];
}

function differences(before: Proof, after: Proof): Loss[] {
  const [then, now] = [slotsOf(before), slotsOf(after)];
  return [...new Set([...then.keys(), ...now.keys()])].flatMap((slot) => {
    const [was, is] = [then.get(slot), now.get(slot)];
    if (was?.hash === is?.hash) return [];
    const revived = !was && is?.kind !== 'distrust';
    const mendedWhen = was?.kind === 'distrust' ? 'distrusted' : revived ? 'untrusted' : 'changed';
    return [{ slot, stale: is?.hash, mendedWhen, problem: lossWords(was, is) }];
  });
}

function isMended({ slot, stale, mendedWhen }: Loss, seen: Proof): boolean {
  const held = slotsOf(seen).get(slot);
  if (mendedWhen === 'changed') return held?.hash !== stale;
  return held ? held.kind === 'distrust' : mendedWhen === 'untrusted';
}

function lossWords(was: RecordedAnchor | undefined, is: RecordedAnchor | undefined): string {
  if (!was)
    return `it holds ${is?.kind === 'distrust' ? 'a distrust record for ' : ''}${is?.label}, which it did not hold then`;
  if (was.kind === 'apex') return `it has lost the apex ${was.label}`;
  if (was.kind === 'distrust') return `it has lost the distrust record for ${was.label}`;
  return is ? `it holds another version of ${was.label}` : `it has lost ${was.label}`;
}

/** Changes that a signer may well have made, and that an operator should hear of once. */
function news(before: Proof, after: Proof): string[] {
  const [was, is] = [slotsOf(before).get(APEX_SLOT), slotsOf(after).get(APEX_SLOT)];
  return [
    ...(was && is && was.hash !== is.hash ? [`its apex is new: ${is.label} has replaced ${was.label}`] : []),
    ...liftedRecords(before, after).map(({ label }) => `it no longer distrusts ${label}`),
    ...compared(before, after)
      .filter((counter) => counter.is < counter.was)
      .map(
        ({ key }) =>
          `the counter of ${labelOf(after, key)} is 0 again, as when a manager is removed and added again: its old requests would be accepted`,
      ),
  ];
}
