// Asks each store what it holds.
import { eachStore, type Pace } from '../client/each-store.js';
import { exchange, type StoreAddress } from '../client/exchange.js';
import { signRequest } from '../client/requests.js';
import { Session, type SessionOptions, StoreRefusal } from '../client/session.js';
import { ALL_MODULES } from '../../core/message/target.js';
import { storeReportOf, type StoreCheck } from './store-report.js';

/** The last number that the querying key is known to have used at a store. */
export type LastUsed = (store: StoreCheck) => bigint | undefined;

function unvisited({ url, certificates }: StoreAddress): StoreCheck {
  return {
    url: url.href,
    storeKeys: certificates.map(({ key }) => key.fingerprint),
    problems: [],
    notes: [],
  };
}

export function checkLive(
  stores: readonly StoreAddress[],
  options: SessionOptions,
  pace: Pace,
  lastUsed: LastUsed,
): Promise<StoreCheck[]> {
  const session = new Session(options);
  // Kept across the retries of a busy store, which refuses the number once it has accepted it.
  const reused = new Set<StoreAddress>();
  const check = async (store: StoreAddress): Promise<StoreCheck> => {
    const used = lastUsed(unvisited(store));
    if (used !== undefined && (await acceptsAgain(store, used, options))) reused.add(store);
    const storeReport = storeReportOf(await session.holdings(store), new Date());
    return { ...unvisited(store), storeReport, tookUsedNumber: reused.has(store) };
  };
  return eachStore(stores, pace, check, (store, error) => ({
    ...unvisited(store),
    tookUsedNumber: reused.has(store),
    refusal: error instanceof StoreRefusal ? error.status : undefined,
    problems: [error.message],
    hint: error.hint,
  }));
}

/** A query overwrites its own key's counter, so the only way to see the old value is to try it (RFC 5934 §6). */
async function acceptsAgain(
  store: StoreAddress,
  seqNum: bigint,
  { signer, transport }: SessionOptions,
): Promise<boolean> {
  const probe = signRequest(
    { type: 'statusQuery', terse: true, ref: { target: ALL_MODULES, seqNum } },
    signer,
  );
  return (await exchange(store, probe, transport)).reply.type !== 'error';
}
