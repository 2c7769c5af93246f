// Makes the store that a host should have, unless it has it, and brings it up to date.
import { setTimeout as sleep } from 'node:timers/promises';
import { anchorLabel } from '../../core/anchor/anchor.js';
import { hasCode, TampHsmError, type Warn } from '../../core/common/errors.js';
import type { TokenConfig } from '../../io/token/config.js';
import { askForRound } from '../daemon/control.js';
import { Journal } from '../daemon/journal.js';
import { type OnceOptions, type Round, runOnce } from '../daemon/once.js';
import { giveCounter, makeStore, type NewStoreOptions } from '../store/access.js';
import { readStore } from '../store/readers/read.js';
import { wasMadeWith } from '../store/reply-certificate.js';
import type { Snapshot } from '../store/storage.js';

/** For a daemon that has only just started. */
const START_WAIT_MS = 5000;

export async function ensureStore(
  config: TokenConfig,
  order: NewStoreOptions,
  workDir: string,
  warn: Warn,
): Promise<Snapshot & { isNew: boolean }> {
  let found: Snapshot;
  try {
    found = await readStore({ ...config, needsCounter: false });
  } catch (missing) {
    if (!hasCode(missing, 'ERR_STORE_MISSING')) throw missing;
    const made = await makeStore(config, order, warn).catch((error: unknown) => {
      // It is of the other kind, and the first error says how to reach it.
      throw hasCode(error, 'ERR_STORE_EXISTS') ? missing : error;
    });
    if (made.refusesOldFolder === false && !config.needsCounter)
      warn('this token cannot remember the newest state, so an older copy of the folder would be accepted');
    return { ...made, isNew: true };
  }
  checkApex(found, order, new Journal(workDir, () => found.certificate.key.fingerprint, warn));
  // A daemon has the token only if the store has settled this, or if it runs on a URI.
  if (
    config.needsCounter &&
    !found.choices.tpmCounter &&
    !(found.socket && found.choices.tpmCounter === false)
  )
    await giveCounter(config, order, warn);
  if (found.choices.crypto !== order.crypto)
    warn('the store was made with another choice of host-crypto, which stays');
  return { ...found, isNew: false };
}

/** The journal keeps a later apex that was once both configured and in office. It decides only this error. */
function checkApex({ state, certificate }: Snapshot, { apex }: NewStoreOptions, journal: Journal): void {
  const [[held], { key }] = [state.anchors, apex.anchor];
  if (wasMadeWith(certificate, key) || String(journal.read('apex')) === key.fingerprint) return;
  if (held.key.fingerprint === key.fingerprint) return journal.write('apex', key.fingerprint);
  throw new TampHsmError(
    'ERR_STORE_EXISTS',
    `the token holds a store with another apex than that in ${apex.source}: ${anchorLabel(held)}`,
    {
      hint: 'nothing was changed; name that apex in the configuration, or have it replaced with `tamp-hsm request apex`',
    },
  );
}

/** A running daemon has the token, so it is asked to do the round. */
export async function bringUpToDate(
  config: TokenConfig,
  options: OnceOptions,
): Promise<Round & { isServed: boolean }> {
  try {
    return { ...(await runOnce(options)), isServed: false };
  } catch (error) {
    if (!hasCode(error, 'ERR_TOKEN_BUSY')) throw error;
  }
  for (const deadline = performance.now() + START_WAIT_MS; ; await sleep(250)) {
    const { socket } = await readStore(config);
    if (socket === undefined) return { ...(await runOnce(options)), isServed: false };
    try {
      return { problems: await askForRound(socket, options), isServed: true };
    } catch {
      if (performance.now() < deadline) continue;
      const problem =
        'the daemon does not say whether it is up to date; restart it, as it may be of an older release';
      return { problems: [problem], isServed: true };
    }
  }
}
