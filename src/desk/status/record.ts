// Holds each store's answer against its entry in the record.
import type { Entries } from './record-file.js';
import { accept, type RecordEntry, judgeVisit, lastSeen } from './rollback.js';
import type { StoreCheck } from './store-report.js';

const ROLLED_BACK_HINT =
  'send a rolled-back store the changes that it has lost. If it is as it should be, run `status` again with --accept and its URL';

/** Until a store answers, only its URL tells it from the others that share a list of certificates. */
function keyOf({ storeReport, storeKeys, url }: StoreCheck, entries: Entries): string | undefined {
  if (storeReport) return storeReport.storeKey;
  return storeKeys.length === 1 ? storeKeys[0] : storeKeys.find((key) => entries.get(key)?.url === url);
}

function entryOf(check: StoreCheck, entries: Entries): RecordEntry | undefined {
  return entries.get(keyOf(check, entries) ?? '');
}

/** A counter of 0 may never have been used, and then the store rightly accepts 0. */
export function lastUsedBy(signerKey: string, check: StoreCheck, entries: Entries): bigint | undefined {
  const entry = entryOf(check, entries);
  return (entry && lastSeen(entry).counters.get(signerKey)) || undefined;
}

export interface RecordOptions {
  readonly now: Date;
  /** The URLs of the stores whose rollback the operator accepts. */
  readonly accepted: ReadonlySet<string>;
  readonly signerKey: string | undefined;
}

/** Updates `entries`. Those of stores that are not among the checks stay. */
export function applyRecord(
  checks: readonly StoreCheck[],
  entries: Entries,
  options: RecordOptions,
): StoreCheck[] {
  const earlier = new Map(entries);
  const urls = new Set([...earlier.values()].map(({ url }) => url));
  return checks.map((check) => {
    const key = keyOf(check, earlier);
    if (key === undefined) return check;
    const before = earlier.get(key);
    // The number that was tried may have been that of the store which had this URL before.
    const tookUsedNumber =
      check.tookUsedNumber && entryOf({ ...check, storeReport: undefined }, earlier) === before;
    const judged = judgeVisit({ ...check, tookUsedNumber }, before, options.now);
    if (judged.entry && (check.storeReport ?? check.tookUsedNumber)) entries.set(key, judged.entry);
    if (judged.entry?.alarm && judged.check.storeReport && options.accepted.has(check.url)) {
      entries.set(key, accept(judged.entry));
      return noted(check, 'its rollback has been accepted');
    }
    if (judged.check.rolledBack) return { ...judged.check, hint: check.hint ?? ROLLED_BACK_HINT };
    if (!before && check.storeReport && urls.has(check.url))
      return noted(judged.check, 'another store had this URL before, and this one is new to the record');
    if (before?.proved.counters.has(options.signerKey ?? '') && check.refusal === 'noTrustAnchor')
      return noted(
        judged.check,
        'it knew this key before: the key was removed, or the token was restored to before it was added. Ask with another key',
      );
    return judged.check;
  });
}

function noted(check: StoreCheck, note: string): StoreCheck {
  return { ...check, notes: [...check.notes, note] };
}
