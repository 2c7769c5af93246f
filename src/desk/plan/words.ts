// A plan in words, as sections that a terminal and a pull request's comment both show.
import { type Anchor, anchorLabel } from '../../core/anchor/anchor.js';
import { type Change, compareAnchors, stepsOf } from '../../core/anchor/difference.js';
import { DEFAULT_SET, ONLY_DEFAULT, setWords } from '../../core/anchor/sets.js';
import { setsOf, splitTrust, trustInSet } from '../../core/anchor/trust.js';
import { purposeName } from '../../core/anchor/use-limits.js';
import { groupBy } from '../../core/common/collections.js';
import { count, dayOf, someOf } from '../../core/common/text.js';
import { fullLabel } from '../../core/explain/anchor.js';
import { changeWords } from '../../core/explain/change.js';
import { acceptsDistrusted, reachWarnings } from '../../core/exports/reach.js';
import { describeFailure } from '../../core/path/search.js';
import { ANY_PURPOSE } from '../../core/x509/extensions.js';
import { formatName } from '../../core/x509/name-string.js';
import type { Impact } from './impact.js';
import {
  type AssessedPlan,
  type ChangeOrigin,
  doubtsOf,
  expiringRoots,
  EXPIRY_DAYS,
  setsIn,
} from './plan.js';

export interface Style {
  /** Every text that comes from a file, a certificate or a server passes through here. */
  readonly quote: (text: string) => string;
  readonly strong: (text: string) => string;
  readonly code: (text: string) => string;
}

export interface Item {
  readonly lead: string;
  readonly details: readonly string[];
}

export interface PlanSection {
  readonly title: string;
  readonly items: readonly Item[];
  readonly advice?: string;
}

const MOST_CHAINS_NAMED = 20;

const KINDS = ['added', 'removed', 'changed', 'distrusted', 'lifted'] as const;

function countsOf(changes: readonly Change[]): string {
  return KINDS.flatMap((wanted) => {
    const { length } = changes.filter(({ kind }) => kind === wanted);
    return length > 0 ? `${length} ${wanted === 'lifted' ? 'no longer distrusted' : wanted}` : [];
  }).join(', ');
}

export function planSummary({ changes }: AssessedPlan): string {
  if (changes.length === 0) return 'No change to what is trusted.';
  const wider = changes.filter(({ widens }) => widens).length;
  const widening =
    wider === 0 ? 'Nothing widens' : `${count(wider, 'change')} ${wider === 1 ? 'widens' : 'widen'}`;
  return `${countsOf(changes)}. ${widening} trust.`;
}

export function verdictOf(
  { impact, set, changes, exports }: AssessedPlan,
  { strong, code }: Style,
): string | undefined {
  if (impact.length === 0)
    return changes.length > 0
      ? `No chain was checked; ${code('--impact')} shows what would break.`
      : undefined;
  const having = (wanted: Impact['outcome'], words: string): string[] => {
    const { length } = impact.filter(({ outcome }) => outcome === wanted);
    return length > 0 ? [`${length} ${words}`] : [];
  };
  const parts = [
    ...having('breaks', 'would stop being valid').map(strong),
    ...having('atRisk', 'cannot be judged and may break').map(strong),
    ...having('unknown', 'could not be fetched').map(strong),
    ...having('mends', 'would become valid'),
    ...having('valid', 'would stay valid'),
    ...having('invalid', 'cannot be judged'),
  ];
  return `Of ${count(impact.length, 'chain')} in the set ${code(set)}${exports ? `, judged by ${count(exports.length, 'export')}` : ''}, ${parts.join(', ')}.`;
}

export function changeSections(plan: AssessedPlan, style: Style): PlanSection[] {
  const { quote, code } = style;
  const showsSets = setsIn(plan).join() !== DEFAULT_SET;
  const changes = (test: (change: Change) => boolean): Item[] =>
    plan.changes.filter(test).map((change) => changeItem(change, showsSets, style));
  const chains = (wanted: Impact['outcome']): Item[] =>
    plan.impact.filter(({ outcome }) => outcome === wanted).map((each) => chainItem(each, style));
  const isPartial = plan.impact.some((each) => each.outcome === 'breaks' && each.onlyFor);
  return [
    {
      title: 'Stores will not do all that is asked',
      items: plan.refusals.map((text) => ({ lead: quote(text), details: [] })),
    },
    { title: 'Widens trust', items: changes(({ widens }) => widens) },
    { title: 'Distrusted', items: changes(({ kind }) => kind === 'distrusted') },
    { title: 'Removed', items: changes(({ kind }) => kind === 'removed') },
    { title: 'Changed, and no wider', items: changes(({ kind, widens }) => kind === 'changed' && !widens) },
    { title: 'Sets', items: showsSets ? setItems(plan, style) : [] },
    {
      title: 'Chains that would stop being valid',
      items: chains('breaks'),
      advice: isPartial
        ? `If the chains in files serve one purpose only, name it with ${code('--purpose')}.`
        : undefined,
    },
    { title: 'Chains that cannot be judged, under a root that loses trust', items: chains('atRisk') },
    { title: 'Servers that could not be checked', items: chains('unknown') },
    { title: 'Chains that would become valid', items: chains('mends') },
    {
      title: 'Still distrusted',
      items: plan.kept.map(({ record, wantedBy }) => ({
        lead: quote(fullLabel(record)),
        details: wantedBy === undefined ? [] : [`left out, although ${quote(wantedBy)} would trust it`],
      })),
      advice: howToLift(code),
    },
  ].filter(({ items }) => items.length > 0);
}

export function howToLift(code: Style['code']): string {
  return `A distrust record stays when nothing asks for it any more. To lift it, run ${code('tamp-hsm publish --undo-distrust CERTIFICATE')}, or ${code('tamp-hsm distrust --undo CERTIFICATE')} for stores that follow no feed.`;
}

export function expirySection(plan: AssessedPlan, { quote }: Style): PlanSection {
  const items = expiringRoots(plan).map(({ root, on, chains }) => ({
    lead: `${quote(fullLabel(root))} ${on < plan.at ? 'expired' : 'expires'} on ${dayOf(on)}`,
    details:
      chains.length > 0
        ? [
            `${count(chains.length, 'chain')} ${chains.length === 1 ? 'rests' : 'rest'} on it: ${someOf(chains.map(quote), MOST_CHAINS_NAMED)}`,
          ]
        : [],
  }));
  return { title: `Roots that have expired, or expire within ${EXPIRY_DAYS} days`, items };
}

export function doubtSection(plan: AssessedPlan, { quote }: Style): PlanSection {
  const { notes } = doubtsOf(plan);
  return {
    title: 'Worth knowing',
    items: [...warningsOf(plan), ...notes].map((text) => ({ lead: quote(text), details: [] })),
  };
}

/** Chains that share a cause share a line, as a folder may have a thousand. */
export function warningsOf(plan: AssessedPlan): string[] {
  const causes = plan.impact.flatMap((impact) => {
    if (impact.outcome === 'unknown') return [];
    const { outcome, javaLoses, endsWith, leavesWith, isCompleted } = impact;
    return [
      (outcome === 'invalid' || outcome === 'atRisk') && `cannot be judged, as ${whyUnjudged(impact, false)}`,
      isCompleted && outcome === 'valid' && 'is valid only with an intermediate from another chain',
      leavesWith?.distrustAfter &&
        `will have no path once ${anchorLabel(leavesWith)} leaves the exports for its distrust date, ${dayOf(leavesWith.distrustAfter)}`,
      javaLoses && `would be lost by Java, which reads pkcs12: ${javaLoses.reason}`,
      endsWith &&
        `will have no path when ${formatName(endsWith.subject)}, from ${formatName(endsWith.issuer)}, expires on ${dayOf(endsWith.notAfter)}`,
    ].flatMap((cause) => (cause ? { cause, source: impact.source } : []));
  });
  const lines = [...groupBy(causes, ({ cause }) => cause)].map(
    ([cause, chains]) =>
      `${someOf(
        chains.map(({ source }) => source),
        MOST_CHAINS_NAMED,
      )} ${cause}`,
  );
  const trust = splitTrust(plan.after);
  const accepting = (plan.exports ?? []).flatMap((each) => {
    const accepts = acceptsDistrusted(trustInSet(trust, plan.set), each);
    return accepts ? `${each.path} ${accepts}` : [];
  });
  const reached = reachWarnings(trust, stepsOf(plan.changes).add);
  return [...new Set([...plan.warnings, ...doubtsOf(plan).warnings, ...reached, ...accepting]), ...lines];
}

function whyUnjudged(
  { otherSets, failure, target }: Impact & { outcome: Exclude<Impact['outcome'], 'unknown'> },
  namesLeaf = true,
): string {
  if (otherSets) return `its root is in another set: ${otherSets.join(', ')}`;
  return !failure
    ? ''
    : failure.certificate === target && !namesLeaf
      ? failure.reason
      : describeFailure(failure);
}

export function requestWarning({ newRequests }: AssessedPlan, { code }: Style): string | undefined {
  if (newRequests === 0) return undefined;
  return `The feed also carries ${count(newRequests, 'new request')}, of which this plan covers only the roots; ${code('tamp-hsm inspect')} shows all that a request does.`;
}

function changeLead(change: Change, { quote, strong }: Style): string {
  const { action, anchor } = changeWords(change);
  return `${strong(action)} ${quote(fullLabel(anchor))}`;
}

function changeItem(change: Change & ChangeOrigin, showsSets: boolean, style: Style): Item {
  const { quote } = style;
  const { kind, after, source, why } = change;
  const { details } = changeWords(change);
  return {
    lead: changeLead(change, style),
    details: [
      ...(showsSets ? unnamedSets(change) : []).map((line) => detailText(line, style)),
      ...details.map((line) => detailText(line, style)),
      ...(kind === 'added' && details.length === 0 ? ['with no limit'] : []),
      ...(why === undefined ? [] : [`${after ? 'why' : "its entry's why"}: ${quote(why)}`]),
      ...(source === undefined || !after ? [] : [`from ${quote(source)}`]),
    ],
  };
}

/** What the words of a change leave out: the sets of a root that goes, and that one which names none is in `default`. */
function unnamedSets({ kind, before, after }: Change): string[] {
  if (kind === 'removed' || kind === 'distrusted')
    return before ? [`leaves ${setWords(setsOf(before))}`] : [];
  const [was, is] = [before, after].map((anchor) => anchor && !anchor.distrust && !anchor.sets);
  const inDefault = `in ${setWords(ONLY_DEFAULT)}`;
  if (kind !== 'changed') return is ? [inDefault] : [];
  return was && is ? [`still: ${inDefault}`] : [];
}

/** A limit may hold a certificate's text, but small letters and spaces alone can be nothing but words. */
function detailText(line: string, { quote }: Style): string {
  const [, tense = '', rest = line] = /^((?:no longer|now|still): )([^]*)$/.exec(line) ?? [];
  return tense + (/^[a-z][a-z, ]*\d{0,4}$/.test(rest) ? rest : quote(rest));
}

function setItems(plan: AssessedPlan, { quote }: Style): Item[] {
  return setsIn(plan).flatMap((set) => {
    const rootsOf = (anchors: readonly Anchor[]): readonly Anchor[] =>
      trustInSet(splitTrust(anchors), set).roots;
    const [was, is] = [rootsOf(plan.before), rootsOf(plan.after)];
    const counts = countsOf(compareAnchors(was, is));
    if (counts === '') return [];
    const empties = is.length === 0 ? ': it would trust NOTHING' : '';
    const lead = `${quote(set)}: ${counts}, which leaves ${count(is.length, 'root')}${empties}`;
    return { lead, details: [] };
  });
}

function chainItem(impact: Impact, style: Style): Item {
  const { quote } = style;
  if (impact.outcome === 'unknown')
    return { lead: `${quote(impact.source)}: ${quote(impact.problem)}`, details: [] };
  const { source, address, target, outcome, onlyFor, causes, failure, brokenFor = [] } = impact;
  const subject = formatName(target.subject);
  const use =
    onlyFor === ANY_PURPOSE ? 'where no purpose is named' : onlyFor && `for ${purposeName(onlyFor)}`;
  return {
    lead: `${quote(source)}${address ? ` at ${quote(address)}` : ''}${subject && ` (${quote(subject)})`}${use ? `, ${use}` : ''}`,
    details: [
      ...causes.map((change) => `cause: ${changeLead(change, { ...style, strong: (text) => text })}`),
      ...(brokenFor.length > 0 ? [`for: ${quote(brokenFor.map(({ name }) => name).join('; '))}`] : []),
      // The loss of its root says all that there is to say.
      ...(failure &&
      outcome !== 'mends' &&
      (outcome === 'atRisk' ||
        !causes.some(({ kind }) => kind === 'removed' || kind === 'distrusted') ||
        (failure.rule !== 'noPath' && failure.rule !== 'distrusted'))
        ? [`fault: ${quote(whyUnjudged(impact))}`]
        : []),
    ],
  };
}
