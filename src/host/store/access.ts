// The ways in which a short command gets at a store.
import type { Warn } from '../../core/common/errors.js';
import type { Provisioning } from '../../core/processor/initial.js';
import { whileOpen, withToken } from '../../io/token/access.js';
import type { TokenConfig } from '../../io/token/config.js';
import { identifyToken, type Identity } from '../../io/token/discovery.js';
import { acquireToken } from '../../io/token/lock.js';
import { Token } from '../../io/token/token.js';
import { FileStorage } from './file/storage.js';
import { loadStore } from './kinds.js';
import { provision, type ProvisionOptions } from './provision.js';
import { fetchSnapshot } from './readers/snapshot.js';
import type { Snapshot } from './storage.js';

/** Asks the module which token is meant, and then its daemon, or else the token itself. */
export async function readByIdentity(config: TokenConfig): Promise<Snapshot> {
  const identity = await identifyToken(config);
  const holder = await acquireToken(identity);
  if (typeof holder === 'string' && (await mayAskDaemon(config, identity)))
    return fetchSnapshot(config, identity.name, holder);
  return whileOpen(config, identity, typeof holder === 'string' ? undefined : holder, (token) =>
    loadStore(token, config),
  );
}

/**
 * Two tokens can agree in all that they say of themselves, so the daemon may have the other. A directory or a
 * state folder settles that. Otherwise the token itself is read, if that needs no question for the PIN.
 */
async function mayAskDaemon(config: TokenConfig, { directory, distinct }: Identity): Promise<boolean> {
  if (directory ?? config.stateDir) return true;
  const none = { value: '', source: 'nowhere' };
  return distinct && (await config.pin(none).catch(() => none)) === none;
}

export type NewStoreOptions = Provisioning &
  Omit<ProvisionOptions, 'stateDir'> & { readonly acceptsRollback?: boolean };

export function makeStore(
  config: TokenConfig,
  order: NewStoreOptions,
  warn: Warn,
): Promise<ReturnType<typeof loadStore>> {
  const { stateDir } = config;
  return withToken(config, async (token) => {
    token.directory?.saveKeyFile();
    await provision(token, order, { crypto: order.crypto, replyKey: order.replyKey, stateDir });
    if (config.needsCounter && stateDir) await addCounter(token, stateDir, order, warn);
    // Only a store that opens has been made.
    return loadStore(token, config);
  });
}

async function addCounter(
  token: Token,
  stateDir: string,
  { acceptsRollback = false }: NewStoreOptions,
  warn: Warn,
): Promise<void> {
  const storage = await FileStorage.open(token, stateDir, warn);
  try {
    const fault = storage.addCounter(acceptsRollback);
    if (fault) warn(`the TPM gives no counter, so an older disk would be accepted: ${fault.message}`);
  } finally {
    storage.close();
  }
}

/** For a store of release 0.3, or one whose making was cut short. */
export function giveCounter(config: TokenConfig, order: NewStoreOptions, warn: Warn): Promise<void> {
  return withToken(config, (token) => addCounter(token, config.stateDir ?? '', order, warn));
}
