// A plan for scripts.
import { describeAnchor, ifAny } from '../../core/anchor/describe.js';
import { type Change, changedAnchor } from '../../core/anchor/difference.js';
import { purposeName } from '../../core/anchor/use-limits.js';
import { isoTime } from '../../core/common/text.js';
import { describeFailure } from '../../core/path/search.js';
import { formatName } from '../../core/x509/name-string.js';
import type { Impact } from './impact.js';
import { type AssessedPlan, type ChangeOrigin, expiringRoots } from './plan.js';

const VALID = {
  valid: { before: true, after: true },
  breaks: { before: true, after: false },
  mends: { before: false, after: true },
  invalid: { before: false, after: false },
  atRisk: { before: false, after: false },
  unknown: { before: null, after: null },
};

export function changeLists(changes: readonly (Change & ChangeOrigin)[]): object {
  const listed = (test: (change: Change) => boolean): object[] =>
    changes.filter(test).map((change) => ({
      ...describeAnchor(change.after ?? changedAnchor(change)),
      ...(change.kind === 'changed' && { widens: change.widens, was: describeAnchor(change.before) }),
      source: change.source,
      why: change.why,
    }));
  return {
    added: listed(({ kind, after }) => kind === 'added' || (kind === 'lifted' && after !== undefined)),
    removed: listed(({ kind }) => kind === 'removed'),
    changed: listed(({ kind }) => kind === 'changed'),
    distrusted: listed(({ kind }) => kind === 'distrusted'),
    lifted: listed(({ kind }) => kind === 'lifted'),
  };
}

export function planJson(plan: AssessedPlan): object {
  return {
    ...changeLists(plan.changes),
    stillDistrusted: plan.kept.map(({ record, wantedBy }) => ({ ...describeAnchor(record), wantedBy })),
    expiring: expiringRoots(plan).map(({ root, chains }) => ({ ...describeAnchor(root), chains })),
    newRequests: plan.newRequests,
    refusals: plan.refusals,
    assumptions: plan.assumptions,
    set: plan.set,
    exports: plan.exports?.map(({ path }) => path),
    impact: plan.impact.map(impactJson),
  };
}

function impactJson(impact: Impact): object {
  const verdict = { source: impact.source, ...VALID[impact.outcome] };
  if (impact.outcome === 'unknown') return { ...verdict, reason: impact.problem };
  const { address, target, onlyFor, failure, causes, brokenFor, otherSets, javaLoses, endsWith } = impact;
  return {
    ...verdict,
    address,
    subject: formatName(target.subject),
    atRisk: impact.outcome === 'atRisk' || undefined,
    brokenFor: brokenFor?.map(({ name }) => name),
    exports: ifAny([...new Set(brokenFor?.flatMap(({ path }) => path ?? []))]),
    otherSets,
    javaLoses: javaLoses && describeFailure(javaLoses),
    endsOn: endsWith && isoTime(endsWith.notAfter),
    onlyFor: onlyFor && purposeName(onlyFor),
    rule: failure?.rule,
    reason: failure && describeFailure(failure),
    causes: ifAny(
      causes.map((change) => {
        const { keyId, name } = describeAnchor(changedAnchor(change));
        return { change: change.kind, keyId, name };
      }),
    ),
  };
}
