// Every chain that a server presents: at each of its addresses, and with each type of key.
import { lookup } from 'node:dns/promises';
import { SERVER_AUTH } from '../../core/anchor/use-limits.js';
import { sha256Hex } from '../../core/common/bytes.js';
import { groupBy } from '../../core/common/collections.js';
import { messageOf, systemCode, TampHsmError } from '../../core/common/errors.js';
import { checkHost } from '../../core/path/use.js';
import { RSA } from '../../core/x509/algorithm.js';
import { type Certificate, parseCertificate } from '../../core/x509/certificate.js';
import { EC } from '../../core/x509/public-key.js';
import { type Endpoint, fetchChain, HandshakeFailure, HungUp, type KeyType } from '../../io/net/tls-chain.js';
import type { Chain, Unfetched } from './impact.js';

const MOST_ADDRESSES = 64;

export interface Served {
  /** One for each distinct chain, or else why there is none. */
  readonly chains: readonly (Chain | Unfetched)[];
  readonly warnings: readonly string[];
}

interface Answer {
  readonly address: string;
  readonly chains: Certificate[][];
  readonly problems: string[];
}

export async function chainsServed(source: string, endpoint: Endpoint, timeoutMs: number): Promise<Served> {
  const { host, name = host } = endpoint;
  let addresses: string[];
  try {
    addresses = [...new Set((await lookup(host, { all: true })).map(({ address }) => address))].toSorted();
  } catch (error) {
    return { chains: [{ source, problem: messageOf(error) }], warnings: [] };
  }
  if (addresses.length > MOST_ADDRESSES)
    return { chains: [{ source, problem: `it has more than ${MOST_ADDRESSES} addresses` }], warnings: [] };
  const answers = await Promise.all(
    addresses.map((address) => ask({ ...endpoint, host: address, name }, timeoutMs)),
  );
  const found = answers.flatMap(({ address, chains }) =>
    chains.map((certificates) => ({ address, certificates })),
  );
  const distinct = groupBy(found, ({ certificates }) => certificates.map(({ der }) => sha256Hex(der)).join());
  const chains = [...distinct.values()].flatMap((same): Chain[] => {
    const [target, ...candidates] = same[0]?.certificates ?? [];
    const own = [...new Set(same.map(({ address }) => address))];
    const isEverywhere = own.length === answers.filter((answer) => answer.chains.length > 0).length;
    return target
      ? [
          {
            source,
            address: isEverywhere ? undefined : own.join(', '),
            target,
            candidates,
            purpose: SERVER_AUTH,
            isServed: true,
          },
        ]
      : [];
  });
  const problems = answers.flatMap(({ address, chains: own, problems: texts }) =>
    texts.map((text) => ({ address, text, spoke: own.length > 0 })),
  );
  // An address that speaks, and whose chains cannot all be had, is no mere warning.
  const unread = problems.filter(({ text, spoke }) => spoke || text.startsWith(UNREADABLE));
  const fatal = chains.length === 0 ? problems : unread;
  return {
    chains: [
      ...chains,
      ...(fatal.length > 0
        ? [{ source, problem: [...new Set(fatal.map(({ text }) => text))].join('; ') }]
        : []),
    ],
    warnings: [
      ...problems
        .filter((each) => !fatal.includes(each))
        .map(({ address, text }) => `${source} was not judged in full at ${address}: ${text}`),
      ...chains.flatMap(({ target }) => hostWarning(source, target, name)),
    ],
  };
}

const UNREADABLE = 'a certificate that it sent cannot be read';

async function ask(endpoint: Endpoint, timeoutMs: number): Promise<Answer> {
  const answer: Answer = { address: endpoint.host, chains: [], problems: [] };
  const fetch = async (only?: KeyType): Promise<void> => {
    try {
      const chain = await (only ? chainOfType(endpoint, timeoutMs, only) : fetchChain(endpoint, timeoutMs));
      if (chain) answer.chains.push(chain.map(parseCertificate));
    } catch (error) {
      const problem = error instanceof TampHsmError ? `${UNREADABLE}: ${error.message}` : messageOf(error);
      answer.problems.push(only ? `${problem}, when it was asked for an ${only} chain` : problem);
    }
  };
  await fetch();
  const algorithm = answer.chains[0]?.[0]?.key.algorithm.id;
  if (algorithm !== undefined && algorithm !== RSA) await fetch('RSA');
  if (algorithm !== undefined && algorithm !== EC) await fetch('ECDSA');
  return answer;
}

/**
 * Undefined if the server has no such key. Some say so only by hanging up, as a rate limit would too. That is
 * believed if it happens twice, each time with an ordinary handshake after it that works.
 */
async function chainOfType(
  endpoint: Endpoint,
  timeoutMs: number,
  only: KeyType,
): Promise<Buffer[] | undefined> {
  for (let tries = 0; tries < 2; tries++) {
    try {
      return await fetchChain(endpoint, timeoutMs, only);
    } catch (error) {
      if (error instanceof HandshakeFailure) return undefined;
      if (!(error instanceof HungUp) && systemCode(error) !== 'ECONNRESET') throw error;
      await fetchChain(endpoint, timeoutMs);
    }
  }
  return undefined;
}

/** A backend is often reached by another name than its clients use. To call it invalid would hide what breaks. */
function hostWarning(source: string, target: Certificate, name: string): string[] {
  try {
    checkHost(target, name);
    return [];
  } catch (error) {
    return [`${source} may not be the server that you mean: ${messageOf(error)}`];
  }
}
