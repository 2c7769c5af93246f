import type { TokenConfig } from '../../../io/token/config.js';
import { selectionOf } from '../../../io/token/softhsm-setup.js';
import { noticeAt } from '../../../io/token/lock.js';
import { fetchSnapshot } from './snapshot.js';
import type { Snapshot } from '../storage.js';

/** Reads the store from the daemon that has it, or from the token. Changes no object. */
export async function readStore(config: TokenConfig): Promise<Snapshot> {
  const selection = selectionOf(config.uri);
  const socket = selection && (await noticeAt(selection));
  if (socket) return fetchSnapshot(config, selection, socket);
  // Loading the PKCS#11 binding and the module takes longer than all the rest.
  return (await import('../access.js')).readByIdentity(config);
}
