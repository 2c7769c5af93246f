import { Counter, Gauge, Registry } from 'prom-client';
import { FEED_FAULTS } from '../feed/source.js';
import { stampOf } from '../../io/files/stamps.js';
import { STATUSES } from '../../core/message/status.js';
import { REQUEST_TYPES } from '../../core/message/types.js';
import { type Dispatcher, TOKEN_STATES } from './dispatcher.js';
import type { DaemonTasks } from './tasks.js';

const HTTP_REFUSALS = [400, 408, 413, 500, 503].map((status) => `http${status}`);

/** Both keys come from short, fixed lists. */
export type RequestCounts = Map<string, Map<string, number>>;

/** A hung token stops the thread that watches the exports, so they are then looked at from here. */
function exportsCurrent({ exports, state }: Dispatcher): boolean | undefined {
  if (exports?.system?.problems.length) return false;
  return exports?.files.every(
    ({ path, stamp, problem }) => problem === undefined && (state !== 'hung' || stampOf(path) === stamp),
  );
}

export function createRegistry(
  dispatcher: Dispatcher,
  { onChange, poller }: DaemonTasks,
  servesTamp: boolean,
  counts: RequestCounts,
): Registry {
  const registry = new Registry();
  const labelled = (
    name: string,
    help: string,
    label: string,
    read: () => Readonly<Record<string, number>>,
  ): Gauge =>
    new Gauge({
      name,
      help,
      labelNames: [label],
      registers: [registry],
      collect(): void {
        // A label that has gone must not keep its last value.
        this.reset();
        for (const [value, number] of Object.entries(read())) this.labels(value).set(number);
      },
    });
  const plain = (name: string, help: string, read: () => number | undefined): Gauge =>
    new Gauge({
      name,
      help,
      registers: [registry],
      collect(): void {
        const number = read();
        // Zero would read as a date in 1970, and set off alerts.
        if (number === undefined) this.remove();
        else this.set(number);
      },
    });

  labelled('tamp_hsm_anchors', 'Anchors in the store.', 'role', () => dispatcher.summary?.anchors ?? {});
  labelled('tamp_hsm_set_roots', 'Roots in each set.', 'set', () => dispatcher.summary?.sets ?? {});
  labelled('tamp_hsm_token_state', '1 for the state that the token is in.', 'state', () =>
    Object.fromEntries(TOKEN_STATES.map((state) => [state, Number(state === dispatcher.state)])),
  );
  plain(
    'tamp_hsm_soonest_expiry_timestamp_seconds',
    "When the first anchor's certificate expires.",
    () => dispatcher.summary?.expiries[0],
  );
  plain(
    'tamp_hsm_next_expiry_timestamp_seconds',
    "When the next anchor's certificate expires, of those that have not expired yet.",
    () => dispatcher.summary?.expiries.find((expiry) => expiry >= Date.now() / 1000),
  );
  plain('tamp_hsm_distrusted_keys', 'Distrust records in the store.', () => dispatcher.summary?.distrusted);
  plain(
    'tamp_hsm_last_update_timestamp_seconds',
    'When more than a counter last changed.',
    () => dispatcher.summary?.updatedAt,
  );
  plain(
    'tamp_hsm_exports_current',
    '0 while an export does not hold what it should.',
    () => dispatcher.exports && Number(exportsCurrent(dispatcher)),
  );
  if (onChange) {
    plain('tamp_hsm_on_change_failed', '1 if the last run of the --on-change command failed.', () =>
      Number(onChange.state.failure !== undefined),
    );
    plain('tamp_hsm_on_change_pending', '1 until the --on-change command has followed the exports.', () =>
      Number(onChange.isPending),
    );
  }
  if (poller) {
    const seconds = (time: Date | undefined): number | undefined => time && Math.floor(time.getTime() / 1000);
    plain('tamp_hsm_feed_stale', '1 unless the newest verified publication is recent.', () =>
      Number(poller.stale),
    );
    plain('tamp_hsm_feed_published_timestamp_seconds', 'When that was published.', () =>
      seconds(poller.publishedAt),
    );
    plain('tamp_hsm_feed_heartbeat_timestamp_seconds', 'When its newest heartbeat was signed.', () =>
      seconds(poller.heartbeatAt),
    );
    plain('tamp_hsm_feed_checked_timestamp_seconds', 'When a poll last went well.', () =>
      seconds(poller.checkedAt),
    );
    labelled('tamp_hsm_feed_error', '1 for what went wrong in the last poll.', 'reason', () =>
      Object.fromEntries(FEED_FAULTS.map((kind) => [kind, Number(kind === poller.fault?.kind)])),
    );
    plain(
      'tamp_hsm_feed_problems',
      "The feed's entries and requests that the store refused.",
      () => poller.problems.length,
    );
    plain('tamp_hsm_feed_unnamed_anchors', 'Roots that the feed has never named.', () => dispatcher.unnamed);
    plain('tamp_hsm_feed_receipt_pending', '1 while a receipt waits to be delivered.', () =>
      Number(poller.receipts?.pending ?? false),
    );
  }
  plain('tamp_hsm_queued_requests', 'Requests waiting for the token.', () => dispatcher.queued);
  plain('process_resident_memory_bytes', 'Resident memory.', () => process.memoryUsage.rss());
  registry.registerMetric(
    new Counter({
      name: 'tamp_hsm_requests_total',
      help: 'Requests, by media type and outcome.',
      labelNames: ['type', 'outcome'],
      registers: [],
      collect(): void {
        this.reset();
        // Prometheus sees no increase in a series that is born with its first count.
        this.inc({ type: 'unknown', outcome: 'http415' }, 0);
        for (const type of servesTamp ? REQUEST_TYPES : [])
          for (const outcome of [...STATUSES, 'other', ...HTTP_REFUSALS]) this.inc({ type, outcome }, 0);
        for (const [type, outcomes] of counts)
          for (const [outcome, count] of outcomes) this.inc({ type, outcome }, count);
      },
    }),
  );
  return registry;
}
