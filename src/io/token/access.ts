// A short command has the token open only while it works.
import { acquireTokenAlone, Lock } from './lock.js';
import type { TokenConfig } from './config.js';
import { identifyToken, type Identity } from './discovery.js';
import { Token } from './token.js';

export async function whileOpen<T>(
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
