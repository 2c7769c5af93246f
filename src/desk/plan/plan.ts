// What a publication would change, worked out by the code that publishes.
import { type Anchor, anchorLabel } from '../../core/anchor/anchor.js';
import { wrapped } from '../../core/anchor/build.js';
import { byKey, type Change, changedAnchor, compareAnchors } from '../../core/anchor/difference.js';
import { doubtsAbout } from '../../core/anchor/merge.js';
import { setsOf, splitTrust } from '../../core/anchor/trust.js';
import { groupBy } from '../../core/common/collections.js';
import type { Warn } from '../../core/common/errors.js';
import { fold } from '../../core/common/fold.js';
import { DAY_MS } from '../../core/common/limits.js';
import { widestFirst } from '../../core/explain/change.js';
import { select } from '../../core/exports/select.js';
import { byReason, exportWarnings, type ExportWarnings } from '../../core/exports/warnings.js';
import { type Feed, readFeed } from '../../core/message/feed.js';
import { desiredFrom } from '../../io/files/desired.js';
import type { ExplainedAnchor } from '../../io/files/trust.js';
import { plannedSigner } from '../publish/assumed-store.js';
import { highestNumber, readCarried } from '../publish/carried.js';
import { type Contents, contentsOf, nextContents, NOTHING, signFeed } from '../publish/contents.js';
import {
  assumptionsOf,
  awaitedApprovals,
  isLaterThan,
  refusalsOf,
  refusedReplacements,
  simulateFeed,
  trustedIn,
} from '../publish/simulate.js';
import { strictFault } from './clients.js';
import { type Chain, type Impact, impactOn, type Unfetched } from './impact.js';
import type { HostExport } from './readers.js';
import { heldBy, type PlanSide } from './side.js';

export const EXPIRY_DAYS = 90;
/** For the records that a plan makes up, so that the same inputs give the same hashes. */
const UNDATED = new Date(0);

export interface ChangeOrigin {
  readonly source?: string;
  readonly why?: string;
}

export interface Plan {
  readonly before: readonly Anchor[];
  readonly after: readonly Anchor[];
  /** What widens trust comes first. */
  readonly changes: readonly (Change & ChangeOrigin)[];
  /** Records that the files do not ask for, and that stay all the same. `wantedBy` would trust the key. */
  readonly kept: readonly { readonly record: Anchor; readonly wantedBy: string | undefined }[];
  /** Roots that stay, and expire soon or have expired. The earliest comes first. */
  readonly expiring: readonly Anchor[];
  /** Requests that the later of two feeds has begun to carry. */
  readonly newRequests: number;
  /** What stores will refuse, or will keep in spite of the change. */
  readonly refusals: readonly string[];
  /** What the feeds do not show of those stores. */
  readonly assumptions: readonly string[];
  readonly at: Date;
}

export interface AssessedPlan extends Plan {
  /** The set that the chains were validated in. */
  readonly set: string;
  readonly exports: readonly HostExport[] | undefined;
  readonly impact: readonly Impact[];
  /** From reading the files, and from asking the servers. */
  readonly warnings: readonly string[];
}

function byIdentity(found: readonly ExplainedAnchor[]): Map<string, ExplainedAnchor> {
  return new Map(found.toReversed().map((each) => [each.anchor.key.identity, each]));
}

/** What `publish` would make of these files. */
function contentsAfter(contents: Contents, side: PlanSide, wraps: boolean, at: Date): Contents {
  const { roots, barred } = desiredFrom(side);
  const changes = { roots: wraps ? roots.map(wrapped) : roots, barred, distrust: [], undoDistrust: [] };
  // It warns only of a root that a record keeps out, and `kept` has that.
  return nextContents(contents, changes, at, () => {});
}

function plannedFeed(earlier: Feed, contents: Contents): Feed {
  const { carried, update, publisher, signature, position } = earlier;
  const seqNum = highestNumber(signature.keyId, carried.map(readCarried), earlier) + 1n;
  const next = { position: position && { ...position, number: position.number + 1n } };
  return readFeed(
    signFeed(
      contents,
      carried,
      { ...update.ref, seqNum },
      plannedSigner(publisher, signature.keyId),
      new Date(),
      next,
    ),
  );
}

type PlannedAnchors = Pick<Plan, 'before' | 'after' | 'refusals' | 'assumptions'>;

function outcomeOf(earlier: PlanSide, later: PlanSide, wraps: boolean, at: Date, warn: Warn): PlannedAnchors {
  const planned = (from: Feed): Feed => plannedFeed(from, contentsAfter(contentsOf(from), later, wraps, at));
  const feed = later.feed ?? (earlier.feed && planned(earlier.feed));
  // Two lists, or two feeds that no store would take in this order, are only compared.
  const taken = feed && earlier.feed && isLaterThan(feed, earlier.feed) ? earlier.feed : undefined;
  const simulation = feed && simulateFeed(feed, taken);
  const before = taken && simulation ? trustedIn(simulation.before) : heldBy(earlier, at, warn);
  if (!feed || !simulation) {
    const after = contentsAfter({ ...NOTHING, anchors: before }, later, wraps, at).anchors;
    return { before, after, refusals: [], assumptions: [] };
  }
  const waiting = awaitedApprovals(feed);
  const older = taken ? refusedReplacements(taken, simulateFeed(taken).result) : [];
  const stillRefused =
    simulation.result.verdict === 'refused' ? older : refusedReplacements(feed, simulation.result);
  return {
    before: [...before, ...older],
    after: [
      ...trustedIn(simulation.result.state),
      ...older.filter(({ key }) => byKey(stillRefused).has(key.fingerprint)),
    ],
    refusals: [...(waiting?.isCarried ? [waiting.text] : []), ...refusalsOf(feed, simulation)],
    assumptions: [
      ...assumptionsOf(feed, simulation),
      ...older.map(
        (root) =>
          `stores refuse this version of ${anchorLabel(root)}, and are assumed to hold an older one like it`,
      ),
    ],
  };
}

export function makePlan(earlier: PlanSide, later: PlanSide, withinLimits: boolean, warn: Warn): Plan {
  const at = new Date();
  const outcome = outcomeOf(earlier, later, withinLimits, UNDATED, warn);
  const { before, after } = outcome;
  const [roots, barred] = [byIdentity(later.roots), byIdentity(later.barred)];
  const gone = byIdentity([...later.excepted, ...earlier.barred, ...earlier.roots]);
  const changes = widestFirst(compareAnchors(before, after)).map((change) => {
    const origins = !change.after ? gone : change.after.distrust ? barred : roots;
    const { source, why } = origins.get(changedAnchor(change).key.identity) ?? {};
    return { ...change, source, why };
  });
  const trust = splitTrust(after);
  const endOf = ({ tbs }: Anchor): number => tbs?.notAfter.getTime() ?? Infinity;
  return {
    ...outcome,
    changes,
    kept: trust.distrusted
      .filter(({ key }) => !barred.has(key.identity))
      .map((record) => ({ record, wantedBy: roots.get(record.key.identity)?.source })),
    expiring: trust.roots
      .filter((root) => endOf(root) <= at.getTime() + EXPIRY_DAYS * DAY_MS)
      .toSorted((a, b) => endOf(a) - endOf(b)),
    newRequests: (later.feed?.carried ?? []).filter(
      (request) => !earlier.feed?.carried.some((old) => old.equals(request)),
    ).length,
    at,
  };
}

/** `exports` are the hosts' exports of that set, if their configuration is known. */
export function assess(
  plan: Plan,
  chains: readonly (Chain | Unfetched)[],
  set: string,
  exports?: readonly HostExport[],
  warnings: readonly string[] = [],
): AssessedPlan {
  const [before, after] = [splitTrust(plan.before), splitTrust(plan.after)];
  const horizon = new Date(plan.at.getTime() + EXPIRY_DAYS * DAY_MS);
  return {
    ...plan,
    set,
    exports,
    warnings,
    impact: impactOn(chains, { ...plan, before, after, set, exports, horizon }),
  };
}

export function isSafe({ impact }: AssessedPlan): boolean {
  return impact.every(({ outcome }) => !['breaks', 'atRisk', 'unknown'].includes(outcome));
}

/** Every set that has a root on either side. */
export function setsIn({ before, after }: Plan): string[] {
  return [...new Set([before, after].flatMap((side) => splitTrust(side).roots.flatMap(setsOf)))].toSorted();
}

/** Each with the chains that rest on it. */
export function expiringRoots({
  expiring,
  impact,
  at,
}: AssessedPlan): { root: Anchor; on: Date; chains: string[] }[] {
  const resting = groupBy(impact, (each) => (each.outcome === 'unknown' ? undefined : each.restsOn?.hash));
  return expiring.map((root) => ({
    root,
    on: root.tbs?.notAfter ?? at,
    chains: (resting.get(root.hash) ?? []).map(({ source }) => source),
  }));
}

/** What is odd about the roots that the change brings, and which of them programs will not get. */
export function doubtsOf({ changes, assumptions, at }: Plan): ExportWarnings {
  const brought = changes.flatMap(({ after: anchor, source = '' }) =>
    anchor && !anchor.distrust ? { anchor, source } : [],
  );
  const { warnings, notes } = exportWarnings(
    brought.map(({ anchor }) => anchor),
    at,
  );
  const strict = brought.flatMap(({ anchor }) => {
    const { certificate } = select(
      anchor,
      { format: 'pem-bundle', embedConstraints: true, dropConstraints: false, purpose: anchor.purposes?.[0] },
      at,
    );
    const fault = certificate && strictFault(certificate);
    return fault ? { anchor, reason: `refused by Python 3.13 and later, as ${fault}` } : [];
  });
  return {
    warnings: [
      ...fold(brought.flatMap((root) => doubtsAbout(root, at, true))),
      ...warnings,
      ...byReason(strict),
    ],
    notes: [...notes, ...assumptions],
  };
}
