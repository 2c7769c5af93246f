// Who trusts a given root? KeyTrust goes by key, so every version of a root counts.
import type { Anchor } from '../../core/anchor/anchor.js';
import { idsOf } from '../../core/anchor/identify.js';
import { isLimited } from '../../core/anchor/limits.js';
import { areAmong, ONLY_DEFAULT, setWords } from '../../core/anchor/sets.js';
import { setsOf } from '../../core/anchor/trust.js';
import { uniqueBy } from '../../core/common/collections.js';
import { described } from '../../core/explain/anchor.js';
import { reachOf, reachWords, WHO_STILL_ACCEPTS } from '../../core/exports/reach.js';
import { programsLag } from '../../core/message/health.js';
import { trustOf } from '../../core/processor/state.js';
import type { Certificate } from '../../core/x509/certificate.js';
import type { StoreCheck } from './store-report.js';
import type { Survey } from './survey.js';

/** What the operator typed, and if that is a file, the anchors in it. */
export interface Question {
  readonly text: string;
  readonly anchors?: readonly Anchor[];
}

/** Each list has the URLs of stores. */
export interface KeyTrust {
  readonly anchor: Anchor;
  readonly trustedBy: readonly string[];
  /** The sets that it is in at any of those. */
  readonly sets: readonly string[];
  readonly distrustedBy: readonly string[];
  /** Their records have limits, beyond which another root may still vouch for the key. */
  readonly partlyDistrustedBy: readonly string[];
  /** These hold the key as their apex or a manager, and not as a root. */
  readonly managedBy: readonly string[];
  readonly notHeldBy: readonly string[];
  /** These did not answer, or are `behind`. */
  readonly unknown: readonly string[];
  /** These stores do not trust it, but their exports or programs have not followed them. */
  readonly behind: readonly string[];
  /** It is no root there, but programs can come to it through one. */
  readonly reachableAt: readonly string[];
  /** Which programs and exports those are, and what to do. */
  readonly advice: readonly string[];
}

export interface TrustAnswer {
  readonly query: string;
  readonly roots: readonly KeyTrust[];
}

/** Fewer digits would match unrelated keys. */
const SHORTEST_PREFIX = 8;

export function whoTrusts({ text, anchors }: Question, survey: Survey): TrustAnswer {
  const known = [...(survey.wanted?.roots ?? []), ...survey.holdings.map(({ anchor }) => anchor)];
  const found = anchors ?? known.filter((anchor) => matches(anchor, text));
  return {
    query: text,
    roots: uniqueBy(found, ({ key }) => key.fingerprint).map((anchor) =>
      trustIn(
        anchor,
        found
          .filter(({ key }) => key.identity === anchor.key.identity)
          .flatMap(({ certificate }) => certificate ?? []),
        survey,
      ),
    ),
  };
}

function matches(anchor: Anchor, text: string): boolean {
  const fold = (words: string): string => words.normalize('NFKC').toLowerCase();
  const { name, title } = described(anchor);
  if ([name, title].some((words) => words !== undefined && fold(words).includes(fold(text)))) return true;
  // As OpenSSL, a browser or our own shortened tables print it.
  const digits = fold(text.replace(/^.*fingerprint=|…$|[\s:]/gi, ''));
  return idsOf(anchor).some(
    (id) => id === digits || (digits.length >= SHORTEST_PREFIX && id.startsWith(digits)),
  );
}

function trustIn(anchor: Anchor, certificates: readonly Certificate[], { stores }: Survey): KeyTrust {
  const lists: Record<Exclude<keyof KeyTrust, 'anchor' | 'sets' | 'advice'>, string[]> = {
    trustedBy: [],
    distrustedBy: [],
    partlyDistrustedBy: [],
    behind: [],
    reachableAt: [],
    managedBy: [],
    notHeldBy: [],
    unknown: [],
  };
  const [sets, ways, exports] = [new Set<string>(), new Set<string>(), new Set<string>()];
  for (const { url, storeReport } of stores) {
    // A store of release 0.2 exports another spelling of a key beside its record.
    const spellings = storeReport?.anchors.filter(({ key }) => key.identity === anchor.key.identity) ?? [];
    const held = spellings.find(({ distrust }) => !distrust === !storeReport?.health) ?? spellings[0];
    const reach =
      storeReport && (!held || held.distrust) && reachOf(held ?? anchor, trustOf(storeReport), certificates);
    if (reach && (held ?? reach.root)) {
      lists.reachableAt.push(url);
      ways.add(`it ${reachWords(reach)}`);
      for (const { kind, text } of storeReport.health?.notes ?? [])
        if (kind === 'distrust') exports.add(text);
    }
    if (!storeReport) lists.unknown.push(url);
    else if ((!held || held.distrust) && isBehind({ storeReport })) {
      lists.unknown.push(url);
      lists.behind.push(url);
    } else if (!held) lists.notHeldBy.push(url);
    else if (held.distrust) lists[isLimited(held.limits) ? 'partlyDistrustedBy' : 'distrustedBy'].push(url);
    else if (held === storeReport.apex || held.content) lists.managedBy.push(url);
    else {
      lists.trustedBy.push(url);
      for (const set of setsOf(held)) sets.add(set);
    }
  }
  const isDistrusted = lists.distrustedBy.length + lists.partlyDistrustedBy.length > 0;
  const advice = [...ways, ...exports, ...(isDistrusted && ways.size > 0 ? [WHO_STILL_ACCEPTS] : [])];
  return { anchor, ...lists, sets: [...sets].toSorted(), advice };
}

export function isBehind({ storeReport }: Pick<StoreCheck, 'storeReport'>): boolean {
  return storeReport?.health !== undefined && programsLag(storeReport.health);
}

/** The lists that are not empty, each under its heading. That nobody trusts it is said only if that is known. */
export function trustLists(trust: KeyTrust): (readonly [string, readonly string[]])[] {
  const behind = new Set(trust.behind);
  const lists = [
    [
      areAmong(trust.sets, ONLY_DEFAULT) ? 'trusted by' : `trusted, in ${setWords(trust.sets)}, by`,
      trust.trustedBy,
    ],
    ['may still be trusted by the programs of', trust.behind],
    ['still accepted, through another root, by programs of', trust.reachableAt],
    ['distrusted only in part by', trust.partlyDistrustedBy],
    ['distrusted by', trust.distrustedBy],
    ['apex or manager of', trust.managedBy],
    ['not held by', trust.notHeldBy],
    ['unknown for', trust.unknown.filter((url) => !behind.has(url))],
  ] as const;
  return lists.filter(
    ([, urls], index) => (index === 0 && behind.size + trust.reachableAt.length === 0) || urls.length > 0,
  );
}
