// How `sync` and `distrust` report on each store.
import { describeAnchor } from '../../core/anchor/describe.js';
import { count } from '../../core/common/text.js';
import { stepLines } from '../../core/explain/anchor.js';
import type { Report } from '../../core/explain/report.js';
import type { ChangeResult } from './change.js';

const STATUS_WORDS = { updated: 'updated', outOfSync: 'would change', failed: 'FAILED' } as const;

/** `unchanged` is what to call a store that needed nothing. */
export function changeReport(results: readonly ChangeResult[], dryRun: boolean, unchanged: string): Report {
  return {
    ok: results.every(({ status }) => status === 'inSync' || status === 'updated'),
    json: () => ({ dryRun, stores: results.map(toJson) }),
    lines: results.flatMap((result) => toLines(result, unchanged)),
    warnings: results.flatMap(({ url, lags = [] }) => lags.map((lag) => `${url.href}: ${lag}`)),
    hints: results.flatMap(({ hints }) => hints),
  };
}

function toJson({ url, status, add, remove, problems, leftAlone }: ChangeResult): object {
  return {
    url: url.href,
    status,
    added: add.map(describeAnchor),
    removed: remove.map(describeAnchor),
    problems,
    leftAlone: leftAlone.length || undefined,
  };
}

function toLines(
  { url, status, add, remove, problems, leftAlone }: ChangeResult,
  unchanged: string,
): string[] {
  const changes = add.length + remove.length > 0 ? ` (+${add.length} -${remove.length})` : '';
  const others =
    leftAlone.length > 0
      ? `; ${count(leftAlone.length, 'anchor')} beyond this manager's limits left alone`
      : '';
  return [
    `${url.href}: ${status === 'inSync' ? unchanged : STATUS_WORDS[status]}${changes}${others}`,
    ...stepLines(remove, add),
    ...problems.map((problem) => `  ! ${problem}`),
  ];
}
