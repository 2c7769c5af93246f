// Turns the stores' answers into the answers to an operator's questions. No I/O.
import { type Anchor, anchorLabel, commonNameOf } from '../../core/anchor/anchor.js';
import { byKey, compareAnchors, versionOf } from '../../core/anchor/difference.js';
import { splitTrust } from '../../core/anchor/trust.js';
import { sha256Hex } from '../../core/common/bytes.js';
import { groupBy, memoize, uniqueBy } from '../../core/common/collections.js';
import { DAY_MS } from '../../core/common/limits.js';
import { exportWarnings } from '../../core/exports/warnings.js';
import type { Health } from '../../core/message/health.js';
import { type Role, roleOf } from '../../core/processor/state.js';
import type { DesiredAnchors } from '../../io/files/desired.js';
import type { DesiredByFeed } from './against-feed.js';
import { labelsOf, missingHosts, type Spread, spreadOf } from './inventory.js';
import { identitiesOf, type StoreCheck, type StoreStatus } from './store-report.js';
import { signerLabel, type Stranger } from './words.js';

/** How one key is held, next to how it is in the files or in another group of stores. */
export interface Difference {
  readonly kind: 'missing' | 'extra' | 'changed' | 'distrusted' | 'notDistrusted';
  readonly anchor: Anchor;
}

/** Stores with the very same roots and distrust records. */
export interface Group {
  readonly name: string;
  readonly stores: readonly StoreCheck[];
  readonly identities: readonly Anchor[];
  /** From the files, or without files from the largest group. */
  readonly differences: readonly Difference[];
}

export interface SurveyedStore extends StoreCheck {
  readonly status: StoreStatus;
  readonly group: Group | undefined;
  /** From the files. Undefined without files, or without an answer. */
  readonly differences: readonly Difference[] | undefined;
}

/** An anchor, and the URLs of the stores that hold it in this role. */
export interface Holding {
  readonly anchor: Anchor;
  readonly role: Role;
  readonly urls: string[];
}

export interface Survey extends Inventory {
  readonly now: Date;
  readonly stores: readonly SurveyedStore[];
  readonly answered: number;
  readonly wanted: DesiredAnchors | undefined;
  /** The largest first. */
  readonly groups: readonly Group[];
  readonly holdings: readonly Holding[];
  /** Each apex, then each manager. */
  readonly signers: readonly Holding[];
  /** How many different keys are the apex of some store. */
  readonly apexes: number;
  readonly days: number;
  /** What has expired, or will within `days`. The soonest first. */
  readonly expiring: readonly Expiry[];
  /** What people call the store with this URL. */
  readonly labelOf: (url: string) => string;
  readonly spread: readonly Spread[];
  readonly missingHosts: readonly string[];
  readonly ok: boolean;
}

export interface Inventory {
  readonly strangers: readonly Stranger[];
  /** The hosts that should exist. */
  readonly hosts: readonly string[];
  /** `now` is a time in the past. */
  readonly isPast: boolean;
}

export type Expiry = Holding & { readonly notAfter: Date };

export const DIFFERENCE_WORDS: Readonly<Record<Difference['kind'], string>> = {
  missing: 'lacks',
  extra: 'also trusts',
  changed: 'holds another version of',
  distrusted: 'distrusts',
  notDistrusted: 'does not distrust',
};

const UNKNOWN_HEALTH =
  'its health is unknown: it does not tell whether its exports and programs have followed it';

const IGNORES_SETS =
  'it holds sets, which its release does not enforce: it exports only `default`, and any manager there may touch any set; upgrade it';

export function survey(
  checks: readonly StoreCheck[],
  wanted: (DesiredAnchors & Partial<DesiredByFeed>) | undefined,
  days: number,
  now: Date,
  inventory: Inventory = { strangers: [], hosts: [], isPast: false },
): Survey {
  const groups = groupsOf(checks, wanted);
  const groupOf = new Map(groups.flatMap((group) => group.stores.map((check) => [check, group])));
  const holdings = holdingsOf(checks);
  const inRole = (role: Role): Holding[] =>
    holdings.filter((holding) => holding.role === role).toSorted((a, b) => b.urls.length - a.urls.length);
  const usualApex = inRole('apex')[0]?.anchor;
  const stores = checks.map((check): SurveyedStore => {
    const group = groupOf.get(check);
    const differences = wanted && group?.differences;
    const { health, apex } = check.storeReport ?? {};
    const healthProblems = [
      ...(check.healthProblems ?? []),
      ...(health?.problems ?? []).map(({ text }) => text),
      ...(check.storeReport?.ignoresSets ? [IGNORES_SETS] : []),
    ];
    const notes = [
      ...check.notes,
      ...(apex && usualApex && apex.key.fingerprint !== usualApex.key.fingerprint
        ? [`its apex is ${signerLabel(apex)}, and not that of the other stores`]
        : []),
      ...(group ? healthNotes(health, group.identities) : []),
    ];
    const lags = (check.storeReport && wanted?.lagOf?.(check.storeReport)) ?? [];
    const problems = [...check.problems, ...lags, ...healthProblems];
    return {
      ...check,
      problems,
      notes,
      group,
      differences,
      status: statusOf({ ...check, healthProblems }, lags.length + (differences?.length ?? 0) > 0),
    };
  });
  const [labels, missing] = [labelsOf(checks), missingHosts(inventory.hosts, checks)];
  return {
    ...inventory,
    labelOf: (url) => labels.get(url) ?? url,
    spread: spreadOf(checks),
    missingHosts: missing,
    ok: missing.length === 0 && stores.every(({ status }) => status === 'ok'),
    now,
    stores,
    answered: groupOf.size,
    wanted,
    groups,
    holdings,
    signers: [...inRole('apex'), ...inRole('management')],
    apexes: new Set(inRole('apex').map(({ anchor }) => anchor.key.fingerprint)).size,
    days,
    expiring: expiriesOf(holdings).filter(
      ({ notAfter }) => notAfter.getTime() <= now.getTime() + days * DAY_MS,
    ),
  };
}

export function differenceWords({ kind, anchor }: Difference): string {
  return `${DIFFERENCE_WORDS[kind]} ${anchorLabel(anchor)}`;
}

/** The soonest first. A distrust record never ends, whatever date its certificate had. */
export function expiriesOf(holdings: readonly Holding[]): Expiry[] {
  return holdings
    .flatMap((holding) => {
      const { tbs, distrust } = holding.anchor;
      return tbs && !distrust ? [{ ...holding, notAfter: tbs.notAfter }] : [];
    })
    .toSorted((a, b) => a.notAfter.getTime() - b.notAfter.getTime());
}

const exportWarningsOf = memoize((identities: readonly Anchor[]): string[] => {
  const { warnings, notes } = exportWarnings(splitTrust(identities).roots, new Date(), commonNameOf);
  return [...warnings, ...notes];
});

/** A daemon says what its own exports leave out. Of any other store, only what exports would is known. */
function healthNotes(health: Health | undefined, identities: readonly Anchor[]): string[] {
  if (!health) return [UNKNOWN_HEALTH, ...exportWarningsOf(identities)];
  return [...health.notes.map(({ text }) => text), ...(health.exporting ? [] : exportWarningsOf(identities))];
}

function statusOf({ rolledBack, storeReport, healthProblems }: StoreCheck, differs: boolean): StoreStatus {
  if (rolledBack) return 'rolledBack';
  if (!storeReport) return 'failed';
  if (differs) return 'differs';
  return healthProblems?.length ? 'unhealthy' : 'ok';
}

function groupsOf(checks: readonly StoreCheck[], wanted: DesiredAnchors | undefined): Group[] {
  const digestOf = memoize((identities: readonly Anchor[]) =>
    sha256Hex(identities.map(versionOf).toSorted().join()),
  );
  const alike = [
    ...groupBy(checks, ({ storeReport }) => storeReport && digestOf(identitiesOf(storeReport))).values(),
  ]
    .flatMap((stores) =>
      stores[0]?.storeReport ? [{ stores, identities: identitiesOf(stores[0].storeReport) }] : [],
    )
    .toSorted((a, b) => b.stores.length - a.stores.length);
  return alike.map((group, index) => ({
    ...group,
    name: letters(index),
    differences: wanted
      ? fromFiles(wanted, group.identities)
      : compare(alike[0]?.identities ?? [], group.identities),
  }));
}

/** A record for a key that the files do not name is no difference from them. */
function fromFiles({ roots, barred }: DesiredAnchors, held: readonly Anchor[]): Difference[] {
  const unbarred = uniqueBy(barred, ({ key }) => key.fingerprint).filter(
    ({ key }) => !byKey(held).get(key.fingerprint)?.distrust,
  );
  return [
    ...compare(roots, held).filter(
      ({ kind, anchor }) => kind !== 'distrusted' || byKey(roots).has(anchor.key.fingerprint),
    ),
    ...unbarred.map((anchor): Difference => ({ kind: 'notDistrusted', anchor })),
  ];
}

/** A to Z, then AA, as in a spreadsheet. */
function letters(index: number): string {
  return (index < 26 ? '' : letters(Math.floor(index / 26) - 1)) + String.fromCodePoint(65 + (index % 26));
}

function compare(reference: readonly Anchor[], held: readonly Anchor[]): Difference[] {
  // A record that keeps more certificates forbids the same key.
  const changes = compareAnchors(reference, held).filter(
    ({ before, after }) => !before || !after || versionOf(before) !== versionOf(after),
  );
  return changes.map(({ kind, before, after }): Difference => {
    if (kind === 'removed') return { kind: 'missing', anchor: before };
    if (kind === 'distrusted') return { kind, anchor: before ?? after };
    if (kind === 'lifted')
      return after ? { kind: 'extra', anchor: after } : { kind: 'notDistrusted', anchor: before };
    return { kind: kind === 'added' ? 'extra' : kind, anchor: after };
  });
}

function holdingsOf(checks: readonly StoreCheck[]): Holding[] {
  const holdings = new Map<string, Holding>();
  const placesOf = memoize<readonly Anchor[], Map<boolean, Holding[]>>(() => new Map());
  for (const { storeReport, url } of checks) {
    const { anchors = [], apex } = storeReport ?? {};
    const own =
      placesOf(anchors).get(apex !== undefined) ??
      anchors.map((anchor) => {
        const role = roleOf(anchor, apex);
        const id = role === 'identity' ? versionOf(anchor) : role + anchor.hash;
        const holding = holdings.get(id) ?? { anchor, role, urls: [] };
        holdings.set(id, holding);
        return holding;
      });
    placesOf(anchors).set(apex !== undefined, own);
    for (const { urls } of own) urls.push(url);
  }
  return [...holdings.values()];
}
