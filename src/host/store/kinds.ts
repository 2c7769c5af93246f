// The one place that chooses between the kinds of storage.
import type { Token } from '../../io/token/token.js';
import { loadFolder } from './file/load.js';
import { FileStorage } from './file/storage.js';
import { loadObjects } from './objects/load.js';
import { ObjectStorage } from './objects/storage.js';
import type { OpenOptions, Storage, Stored } from './storage.js';

/** Changes nothing. `refusesOldFolder` is for a store in a folder. */
export function loadStore(
  token: Token,
  stateDir: string | undefined,
): Stored & { readonly refusesOldFolder?: boolean } {
  if (!stateDir) return loadObjects(token).stored;
  const { stored, record } = loadFolder(token, stateDir);
  return { ...stored, refusesOldFolder: record !== undefined };
}

export async function openStorage(
  token: Token,
  stateDir: string | undefined,
  options: OpenOptions,
): Promise<Storage> {
  return stateDir ? FileStorage.open(token, stateDir, options.warn) : new ObjectStorage(token, options);
}
