import { hex, isoTime, toJson } from '../../core/common/text.js';
import { described, describedAs } from '../../core/explain/anchor.js';
import { roleOf } from '../../core/processor/state.js';
import { publishedAt, type StoreReport } from './store-report.js';
import { differenceWords, type Holding, type Survey, type SurveyedStore } from './survey.js';
import type { TrustAnswer } from './trusts.js';

/** One JSON document, a store at a time: as one string, a large fleet's would take hundreds of megabytes. */
export function* jsonPieces(survey: Survey, answers: readonly TrustAnswer[]): Generator<string> {
  const { stores, groups, expiring, now } = survey;
  const summary = toJson({
    ok: survey.ok,
    at: isoTime(now),
    strangers: survey.strangers,
    missingHosts: survey.missingHosts,
    groups: groups.map(({ name, stores: members }) => ({ name, stores: members.map(({ url }) => url) })),
    expiring: expiring.map(holdingJson),
    trusts: answers.map(({ query, roots }) => ({
      query,
      roots: roots.map((root) => ({ ...root, anchor: described(root.anchor) })),
    })),
  });
  yield `${summary.slice(0, -'\n}'.length)},\n  "stores": [`;
  for (const [index, store] of stores.entries())
    yield `${index > 0 ? ',' : ''}${`\n${toJson(storeJson(store, now))}`.replaceAll('\n', '\n    ')}`;
  yield '\n  ]\n}\n';
}

function holdingJson({ anchor, role, urls }: Holding): object {
  return { ...describedAs(anchor, role), stores: urls };
}

function storeJson(
  { url, status, storeReport, group, differences, problems, notes }: SurveyedStore,
  now: Date,
): object {
  return {
    url,
    status,
    host: storeReport?.health?.host,
    feed: storeReport?.health?.position?.name,
    number: storeReport?.health?.position?.number,
    apex: storeReport?.apex && hex(storeReport.apex.keyId),
    group: group?.name,
    problems: [...problems, ...(differences ?? []).map((difference) => `it ${differenceWords(difference)}`)],
    notes,
    differences: differences?.map(({ kind, anchor }) => ({ kind, ...described(anchor) })),
    health: storeReport && healthJson(storeReport),
    receipt: storeReport && receiptJson(storeReport, now),
    anchors: storeReport?.anchors.map((anchor) => ({
      ...describedAs(anchor, roleOf(anchor, storeReport.apex)),
      seqNum: storeReport.counters.get(anchor.key.fingerprint),
    })),
  };
}

function receiptJson(storeReport: StoreReport, now: Date): object | undefined {
  const { receipt, at } = storeReport;
  const published = publishedAt(storeReport);
  return (
    receipt && {
      ...receipt,
      signedAt: at && isoTime(at),
      ageSeconds: at && Math.floor((now.getTime() - at.getTime()) / 1000),
      publishedAt: published && isoTime(published),
    }
  );
}

function healthJson({ health }: StoreReport): object {
  if (!health) return { state: 'unknown' };
  const { problems, publishedAt: published, heartbeatAt } = health;
  return {
    state: problems.length > 0 ? 'bad' : 'good',
    problems,
    publishedAt: published && isoTime(published),
    heartbeatAt: heartbeatAt && isoTime(heartbeatAt),
  };
}
