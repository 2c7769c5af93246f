// Works on many stores at once, past the failures of some.
import { setTimeout as sleep } from 'node:timers/promises';
import { refusedError, TampHsmError } from '../../core/common/errors.js';
import type { Certificate } from '../../core/x509/certificate.js';
import { Busy, type StoreAddress } from './exchange.js';

export interface Pace {
  readonly concurrency: number;
  readonly onProgress: (done: number) => void;
}

const BUSY_RETRY_MS = [1000, 2000];

/** Results come in the order of the stores. A busy store may have acted, so `work` starts again from its beginning. */
export async function eachStore<T>(
  stores: readonly StoreAddress[],
  { concurrency, onProgress }: Pace,
  work: (store: StoreAddress) => Promise<T>,
  failed: (store: StoreAddress, error: TampHsmError) => T,
): Promise<T[]> {
  const attempt = async (store: StoreAddress, retries: number): Promise<T> => {
    try {
      return await work(store);
    } catch (error) {
      if (!(error instanceof TampHsmError)) throw error;
      if (!(error instanceof Busy) || retries === BUSY_RETRY_MS.length) return failed(store, error);
      await sleep(BUSY_RETRY_MS[retries]);
      return attempt(store, retries + 1);
    }
  };
  const results: T[] = [];
  const pending = stores.entries();
  let done = 0;
  onProgress(done);
  const worker = async (): Promise<void> => {
    for (const [index, store] of pending) {
      results[index] = await attempt(store, 0);
      onProgress(++done);
    }
  };
  await Promise.all(Array.from({ length: Math.min(concurrency, stores.length) }, worker));
  return results;
}

/** Whoever sits on the network could have one store answer for another, which would then look to be in order. */
export class AnsweringStores {
  readonly #urlByKey = new Map<string, URL>();

  claim({ key }: Certificate, url: URL): void {
    const first = this.#urlByKey.get(key.fingerprint) ?? url;
    if (first !== url) throw refusedError(`the store that answered is the one at ${first.href}`);
    this.#urlByKey.set(key.fingerprint, url);
  }
}
