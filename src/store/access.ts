// The ways in which a short command gets at a token.
import type { TokenConfig } from '../token/config.js';
import { type Identity, identifyToken } from '../token/discovery.js';
import { Token } from '../token/token.js';
import { loadStore } from './kinds.js';
import { acquireToken, acquireTokenAlone, type Lock } from './lock.js';
import { fetchSnapshot } from './snapshot.js';
import type { Snapshot } from './storage.js';

async function whileOpen<T>(
  config: TokenConfig,
  { name }: Identity,
  lock: Lock | undefined,
  use: (token: Token) => T | Promise<T>,
): Promise<T> {
  let token: Token | undefined;
  try {
    token = await Token.open(config, name);
    return await use(token);
  } finally {
    token?.close();
    lock?.release();
  }
}

/** Waits for its turn, and fails if a daemon has the token. */
export async function withToken<T>(config: TokenConfig, use: (token: Token) => T | Promise<T>): Promise<T> {
  const identity = await identifyToken(config);
  return whileOpen(config, identity, await acquireTokenAlone(identity), use);
}

/** Asks the module which token is meant, and then its daemon, or else the token itself. */
export async function readByIdentity(config: TokenConfig): Promise<Snapshot> {
  const identity = await identifyToken(config);
  const holder = await acquireToken(identity);
  // Where tokens look alike, the daemon may have another. Then only the folder, or the token itself, can tell.
  if (typeof holder === 'string' && (identity.certain || config.stateDir))
    return fetchSnapshot(config, identity.name, holder);
  return whileOpen(config, identity, typeof holder === 'string' ? undefined : holder, (token) =>
    loadStore(token, config.stateDir),
  );
}
