// The findings of `status`, for node_exporter's textfile collector.
import { Gauge, Registry } from 'prom-client';
import { splitTrust } from '../../core/anchor/trust.js';
import { keysOf } from '../../core/common/collections.js';
import { printable } from '../../core/common/text.js';
import { publishedAt } from './store-report.js';
import type { Survey, SurveyedStore } from './survey.js';
import { STATUS_WORDS } from './words.js';

const seconds = (time: Date | undefined): number | undefined => time && Math.floor(time.getTime() / 1000);

export function prometheusText({
  stores,
  now,
  apexes,
  expiring,
  ok,
  missingHosts,
  strangers,
}: Survey): Promise<string> {
  const registry = new Registry();
  const gauge = (name: string, help: string, ...labelNames: string[]): Gauge =>
    new Gauge({ name: `tamp_hsm_status_${name}`, help, labelNames, registers: [registry] });
  const each = (name: string, help: string, read: (store: SurveyedStore) => number | undefined): void => {
    const metric = gauge(name, help, 'store');
    for (const store of stores) {
      const value = read(store);
      if (value !== undefined) metric.labels(printable(store.url)).set(value);
    }
  };
  gauge('run_timestamp_seconds', 'When status last ran.').set(Math.floor(now.getTime() / 1000));
  gauge('ok', '1 if every store is ok.').set(Number(ok));
  gauge('missing_hosts', 'Hosts of --hosts that no store answers for.').set(missingHosts.length);
  gauge('strangers', 'Receipts of stores that were not named.').set(strangers.length);
  gauge('apexes', 'Different apexes among the stores.').set(apexes);
  gauge('expiring_anchors', 'Anchors that have expired, or will within --expires-within.').set(
    expiring.length,
  );
  const state = gauge('store_state', '1 for the status that a store has.', 'store', 'status');
  for (const { url, status } of stores)
    for (const name of keysOf(STATUS_WORDS)) state.labels(printable(url), name).set(Number(name === status));
  each('store_roots', 'Roots in a store.', ({ group }) => group && splitTrust(group.identities).roots.length);
  each('store_differences', 'Differences from --against.', ({ differences }) => differences?.length);
  each('store_problems', "A store's problems, but for those differences.", ({ problems }) => problems.length);
  each('store_health_known', '0 if a store does not tell its health.', ({ storeReport }) =>
    Number(storeReport?.health !== undefined),
  );
  each('store_seen_timestamp_seconds', 'When a store signed its reply or receipt.', ({ storeReport }) =>
    seconds(storeReport?.at),
  );
  each(
    'store_published_timestamp_seconds',
    'When the publication that a store holds was made.',
    ({ storeReport }) => seconds(storeReport && publishedAt(storeReport)),
  );
  each(
    'store_heartbeat_timestamp_seconds',
    'The date of the last heartbeat that a store took.',
    ({ storeReport }) => seconds(storeReport?.health?.heartbeatAt),
  );
  return registry.metrics();
}
