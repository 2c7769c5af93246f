import { Counter, Gauge, Registry } from 'prom-client';
import { type Dispatcher, TOKEN_STATES } from './dispatcher.js';

export interface Metrics {
  readonly registry: Registry;
  /** Both labels come from short, fixed lists. */
  countRequest(type: string, outcome: string): void;
}

export function createMetrics(dispatcher: Dispatcher): Metrics {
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
  labelled('tamp_hsm_token_state', '1 for the state that the token is in.', 'state', () =>
    Object.fromEntries(TOKEN_STATES.map((state) => [state, Number(state === dispatcher.state)])),
  );
  plain(
    'tamp_hsm_soonest_expiry_timestamp_seconds',
    "When the first anchor's certificate expires.",
    () => dispatcher.summary?.soonestExpiry,
  );
  plain(
    'tamp_hsm_last_update_timestamp_seconds',
    'When more than a counter last changed.',
    () => dispatcher.summary?.updatedAt,
  );
  plain(
    'tamp_hsm_exports_current',
    '0 if an exported file could not be written.',
    () => dispatcher.summary && Number(dispatcher.summary.exportsCurrent),
  );
  plain('tamp_hsm_queued_requests', 'Requests waiting for the token.', () => dispatcher.queued);
  plain('process_resident_memory_bytes', 'Resident memory.', () => process.memoryUsage.rss());
  const requests = new Counter({
    name: 'tamp_hsm_requests_total',
    help: 'Requests, by media type and outcome.',
    labelNames: ['type', 'outcome'],
    registers: [registry],
  });
  return { registry, countRequest: (type, outcome) => requests.inc({ type, outcome }) };
}
