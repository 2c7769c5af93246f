// Puts a store's health together from what the two threads know.
import { type Finding, findings, type Health } from '../../core/message/health.js';
import type { ExportsState, HostState, OnChangeState } from './protocol.js';

export function healthOf(
  exports: ExportsState | undefined,
  { onChange, feed, scan, copy }: HostState,
): Health {
  const { files = [], notes = [], unenforced = [], system, changes = 0 } = exports ?? {};
  return {
    problems: [
      ...findings('copy', copy ? [copy] : []),
      ...findings(
        'export',
        files.flatMap(({ problem }) => problem ?? []),
      ),
      ...findings(system?.isWaiting ? 'reloading' : 'export', system?.problems ?? []),
      ...(onChange ? commandProblems(onChange, changes) : []),
      ...findings('feed', feed?.problems ?? []),
      ...findings('scan', scan?.problems ?? []),
    ],
    notes: [
      ...findings('export', [...notes, ...(system?.notes ?? [])]),
      ...findings('distrust', [...unenforced, ...(system?.unenforced ?? [])]),
      ...findings('feed', feed?.notes ?? []),
      ...findings('scan', scan?.notes ?? []),
    ],
    exporting: files.length > 0 || system !== undefined,
    following: feed !== undefined,
    publishedAt: feed?.publishedAt,
    heartbeatAt: feed?.heartbeatAt,
    scan: scan?.summary,
  };
}

function commandProblems({ failure, followed }: OnChangeState, changes: number): Finding[] {
  if (failure !== undefined) return findings('onChange', [`its --on-change command failed: ${failure}`]);
  return followed === changes
    ? []
    : findings('reloading', ['its --on-change command has yet to follow the exports']);
}
