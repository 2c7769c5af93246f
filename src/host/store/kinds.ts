// The one place that chooses between the kinds of storage.
import type { TokenConfig } from '../../io/token/config.js';
import type { Token } from '../../io/token/token.js';
import { loadFolder } from './file/load.js';
import { FileStorage } from './file/storage.js';
import { loadObjects } from './objects/load.js';
import { ObjectStorage } from './objects/storage.js';
import type { OpenOptions, Storage, Stored } from './storage.js';

export type StateChoice = Pick<TokenConfig, 'stateDir' | 'needsCounter'>;

/** Changes nothing. `refusesOldFolder` is for a store in a folder. */
export function loadStore(
  token: Token,
  { stateDir, needsCounter }: StateChoice,
): Stored & { readonly refusesOldFolder?: boolean } {
  if (!stateDir) return loadObjects(token).stored;
  const { stored, record, counter } = loadFolder(token, stateDir, needsCounter);
  return { ...stored, refusesOldFolder: (record ?? counter) !== undefined };
}

export async function openStorage(
  token: Token,
  { stateDir, needsCounter }: StateChoice,
  options: OpenOptions,
): Promise<Storage> {
  return stateDir
    ? FileStorage.open(token, stateDir, options.warn, needsCounter)
    : new ObjectStorage(token, options);
}
