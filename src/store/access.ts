// The ways in which a short command gets at a token.
import type { TokenConfig } from '../token/config.js';
import { identifyToken } from '../token/discovery.js';
import { acquire, acquireAlone, type Lock } from './lock.js';
import { fetchSnapshot, type Snapshot } from './snapshot.js';
import { Token } from '../token/token.js';
import { loadStore } from './load.js';

async function whileLocked<T>(
  config: TokenConfig,
  identity: string,
  lock: Lock,
  use: (token: Token) => T | Promise<T>,
): Promise<T> {
  let token: Token | undefined;
  try {
    token = await Token.open(config, identity);
    return await use(token);
  } finally {
    token?.close();
    lock.release();
  }
}

/** Waits for its turn, and fails if a daemon has the token. */
export async function withToken<T>(config: TokenConfig, use: (token: Token) => T | Promise<T>): Promise<T> {
  const identity = await identifyToken(config.uri);
  return whileLocked(config, identity, await acquireAlone(identity), use);
}

/** Reads the store from the token, or from the daemon that has it. Changes no object. */
export async function readStore(config: TokenConfig): Promise<Snapshot> {
  const identity = await identifyToken(config.uri);
  const holder = await acquire(identity);
  if (typeof holder === 'string') return fetchSnapshot(config, identity, holder);
  return whileLocked(config, identity, holder, (token) => {
    const { state, replyKey } = loadStore(token);
    return { state, certificate: replyKey.certificate };
  });
}
