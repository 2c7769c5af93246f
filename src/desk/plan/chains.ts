// The chains that `plan --impact` validates: from files, from folders and from servers.
import { SERVER_AUTH } from '../../core/anchor/use-limits.js';
import type { Pace } from '../client/each-store.js';
import { messageOf, TampHsmError, type Warn } from '../../core/common/errors.js';
import { readChainFiles } from '../../io/files/anchors.js';
import type { Endpoint } from '../../io/net/tls-chain.js';
import { checkHost } from '../../core/path/use.js';
import { type Chain, targetsAmong, type Unfetched } from './impact.js';
import { type Certificate, parseCertificate } from '../../core/x509/certificate.js';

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
  const fetched: (Chain | Unfetched)[] = [];
  const pending = servers.entries();
  let done = 0;
  const worker = async (): Promise<void> => {
    for (const [index, { source, endpoint }] of pending) {
      fetched[index] = await served(source, endpoint, fetching.timeoutMs, warn);
      fetching.onProgress(++done);
    }
  };
  if (servers.length > 0) fetching.onProgress(done);
  await Promise.all(Array.from({ length: Math.min(fetching.concurrency, servers.length) }, worker));
  return [...inFiles, ...fetched];
}

async function served(
  source: string,
  endpoint: Endpoint,
  timeoutMs: number,
  warn: Warn,
): Promise<Chain | Unfetched> {
  const { fetchChain } = await import('../../io/net/tls-chain.js');
  let certificates: Certificate[];
  try {
    certificates = (await fetchChain(endpoint, timeoutMs)).map(parseCertificate);
  } catch (error) {
    return { source, problem: problemOf(error) };
  }
  const [target, ...candidates] = certificates;
  if (!target) return { source, problem: 'it sent no certificate' };
  // A backend is often reached by another name than its clients use. To call it invalid would hide what breaks.
  try {
    checkHost(target, endpoint.host);
  } catch (error) {
    warn(`${source} may not be the server that you mean: ${messageOf(error)}`);
  }
  return { source, target, candidates, purpose: SERVER_AUTH };
}

function problemOf(error: unknown): string {
  if (error instanceof TampHsmError) return `a certificate that it sent cannot be read: ${error.message}`;
  // A name with several addresses fails once for each.
  if (error instanceof AggregateError) return problemOf(error.errors[0]);
  const isTls = error instanceof Error && 'reason' in error && typeof error.reason === 'string';
  return isTls ? `the TLS handshake failed: ${String(error.reason)}` : messageOf(error);
}
