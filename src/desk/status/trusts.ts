// Who trusts a given root? KeyTrust goes by key, so every version of a root counts.
import type { Anchor } from '../../core/anchor/anchor.js';
import { certificatesOf } from '../../core/anchor/former-ids.js';
import { idsOf } from '../../core/anchor/identify.js';
import { isLimited } from '../../core/anchor/limits.js';
import { areAmong, ONLY_DEFAULT, setWords } from '../../core/anchor/sets.js';
import { setsOf } from '../../core/anchor/trust.js';
import { uniqueBy } from '../../core/common/collections.js';
import { count, hex, someOf } from '../../core/common/text.js';
import { described } from '../../core/explain/anchor.js';
import { reachOf, reachWords, WHO_STILL_ACCEPTS } from '../../core/exports/reach.js';
import { programsLag } from '../../core/message/health.js';
import { OTHER_KEYS, recordsHash } from '../../core/message/scan-summary.js';
import { trustOf } from '../../core/processor/state.js';
import type { Certificate } from '../../core/x509/certificate.js';
import { sharedRemarks } from './inventory.js';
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
  /** A scan has found it in files there, of which the first are named. */
  readonly inFiles: readonly {
    readonly url: string;
    readonly files: number;
    readonly paths: readonly string[];
  }[];
  /** Of the stores that distrust it, those whose hosts are not shown to be free of it. */
  readonly notScanned: readonly string[];
  readonly notScannedSince: readonly string[];
  readonly scannedInPart: readonly string[];
  /** Which programs and exports those are, and what to do. */
  readonly advice: readonly string[];
}

export interface TrustAnswer {
  readonly query: string;
  readonly roots: readonly KeyTrust[];
}

const NO_CERTIFICATE =
  'its record has no certificate, so it is not known whether a trusted root has certified the key; give --trusts its file';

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
  const lists: Record<Exclude<keyof KeyTrust, 'anchor' | 'sets' | 'advice' | 'inFiles'>, string[]> = {
    trustedBy: [],
    distrustedBy: [],
    partlyDistrustedBy: [],
    behind: [],
    reachableAt: [],
    notScanned: [],
    notScannedSince: [],
    scannedInPart: [],
    managedBy: [],
    notHeldBy: [],
    unknown: [],
  };
  const unsure = new Set<string>();
  const inFiles: KeyTrust['inFiles'][number][] = [];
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
    const record = spellings.find(({ distrust }) => distrust);
    if (storeReport && record) {
      if (certificates.length + certificatesOf(record).length === 0) unsure.add(NO_CERTIFICATE);
      const { scan } = storeReport.health ?? {};
      const found = scan?.held.find(({ keyId }) => keyId === hex(record.keyId));
      if (found) inFiles.push({ url, files: found.files, paths: found.paths });
      if (!scan) lists.notScanned.push(url);
      else if (
        scan.last?.records !== recordsHash(trustOf(storeReport).distrusted.map(({ key }) => key.identity))
      )
        lists.notScannedSince.push(url);
      else if (scan.unread > 0 || (!found && scan.held.some(({ keyId }) => keyId === OTHER_KEYS)))
        lists.scannedInPart.push(url);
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
  const advice = [
    ...unsure,
    ...ways,
    ...exports,
    ...(isDistrusted && ways.size > 0 ? [WHO_STILL_ACCEPTS] : []),
  ];
  return { anchor, ...lists, sets: [...sets].toSorted(), inFiles, advice };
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
    ['still held in files on the hosts of', trust.inFiles.map(({ url }) => url)],
    ['distrusted only in part by', trust.partlyDistrustedBy],
    ['distrusted by', trust.distrustedBy],
    ['not scanned for, on the hosts of', trust.notScanned],
    ['not scanned for since the distrust, on the hosts of', trust.notScannedSince],
    ['scanned for only in part, on the hosts of', trust.scannedInPart],
    ['apex or manager of', trust.managedBy],
    ['not held by', trust.notHeldBy],
    ['unknown for', trust.unknown.filter((url) => !behind.has(url))],
  ] as const;
  return lists.filter(
    ([, urls], index) =>
      (index === 0 && behind.size + trust.advice.length + trust.inFiles.length === 0) || urls.length > 0,
  );
}

/** Hosts with the same file share a line. */
export function fileLines({ inFiles }: KeyTrust, labelOf: (url: string) => string): string[] {
  const textsOf = ({ files, paths }: KeyTrust['inFiles'][number]): string[] => [
    ...paths,
    ...(files > paths.length ? [count(files - paths.length, 'further file')] : []),
  ];
  return sharedRemarks(inFiles, textsOf).flatMap(({ stores, texts }) =>
    texts.map(
      (text) =>
        `${someOf(
          stores.map(({ url }) => labelOf(url)),
          3,
        )} still ${stores.length > 1 ? 'hold' : 'holds'} it, in ${text}`,
    ),
  );
}
