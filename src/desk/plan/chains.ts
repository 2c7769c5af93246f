// The chains that `plan --impact` validates: from files, from folders and from servers.
import type { Warn } from '../../core/common/errors.js';
import { readChainFiles } from '../../io/files/anchors.js';
import type { Endpoint } from '../../io/net/tls-chain.js';
import type { Pace } from '../client/each-store.js';
import { type Chain, targetsAmong, type Unfetched } from './impact.js';
import type { Served } from './servers.js';

export type ChainSource = { readonly source: string; readonly endpoint?: Endpoint };

export interface Fetching extends Pace {
  readonly timeoutMs: number;
}

/** A file with several leaves gives a chain for each. `purpose` is what those in files are used for. */
export async function gatherChains(
  sources: readonly ChainSource[],
  purpose: string | undefined,
  fetching: Fetching,
  warn: Warn,
): Promise<(Chain | Unfetched)[]> {
  const paths = sources.flatMap(({ source, endpoint }) => (endpoint ? [] : source));
  const inFiles = readChainFiles(paths, warn).flatMap(({ file, certificates }) => {
    const targets = targetsAmong(certificates);
    return targets.map((target): Chain => {
      const source = targets.length > 1 ? `${file}, certificate ${certificates.indexOf(target) + 1}` : file;
      return { source, target, candidates: certificates.filter((other) => other !== target), purpose };
    });
  });
  const servers = sources.flatMap(({ source, endpoint }) => (endpoint ? { source, endpoint } : []));
  const fetched: Served[] = [];
  const pending = servers.entries();
  let done = 0;
  const worker = async (): Promise<void> => {
    for (const [index, { source, endpoint }] of pending) {
      fetched[index] = await (
        await import('./servers.js')
      ).chainsServed(source, endpoint, fetching.timeoutMs);
      fetching.onProgress(++done);
    }
  };
  if (servers.length > 0) fetching.onProgress(done);
  await Promise.all(Array.from({ length: Math.min(fetching.concurrency, servers.length) }, worker));
  for (const text of fetched.flatMap(({ warnings }) => warnings)) warn(text);
  return [...inFiles, ...fetched.flatMap(({ chains }) => chains)];
}
