import { existsSync, realpathSync } from 'node:fs';
import { Module } from 'graphene-pk11';
import { messageOf, TampHsmError } from '../../core/common/errors.js';
import { call, CKR, returned, TokenError } from './errors.js';
import { enterAsOwner, leaveAsOwner } from './owner.js';
import { startFaultHint } from './quirks.js';
import { checkTpmAccess } from './tpm.js';
import type { TokenUri } from './uri.js';

const CKF_OS_LOCKING_OK = 0x2;

/** A module is initialised once for the whole process, so its users are counted. */
interface LoadedModule {
  readonly module: Module;
  users: number;
  /** False if the application around this library had started it, and so will end it. */
  ours: boolean;
}

const loaded = new Map<string, LoadedModule>();

export interface ModuleLease {
  readonly module: Module;
  /** For its only user. */
  restart(): void;
  release(): void;
}

export function leaseModule(uri: TokenUri): ModuleLease {
  const entry = load(uri['module-path'] ?? '');
  if (entry.users === 0) {
    enterAsOwner(uri);
    try {
      if (/tpm2.pkcs11/.test(uri['module-path'] ?? '')) checkTpmAccess();
      entry.ours = initialize(entry.module, uri);
    } catch (error) {
      leaveAsOwner();
      throw error;
    }
  }
  entry.users++;
  let released = false;
  const release = (): void => {
    if (released) return;
    released = true;
    if (--entry.users > 0) return;
    try {
      if (entry.ours) call('finalise', () => entry.module.finalize());
    } catch {
      // A module whose token has gone may fail here, and starts again all the same.
    }
    leaveAsOwner();
  };
  const restart = (): void => {
    call('finalise', () => entry.module.finalize());
    initialize(entry.module, uri);
  };
  return { module: entry.module, restart, release };
}

function load(given: string): LoadedModule {
  const path = existsSync(given) ? realpathSync(given) : given;
  let entry = loaded.get(path);
  try {
    entry ??= { module: Module.load(path), users: 0, ours: true };
  } catch (cause) {
    throw new TampHsmError(
      'ERR_TOKEN_UNAVAILABLE',
      `the PKCS#11 module ${given} does not load: ${messageOf(cause)}`,
      { cause },
    );
  }
  loaded.set(path, entry);
  return entry;
}

function initialize(module: Module, uri: TokenUri): boolean {
  const parameters = uri['x-library-parameters'];
  // The binding drops the last character of the parameters.
  const options = { flags: CKF_OS_LOCKING_OK, ...(parameters && { libraryParameters: `${parameters} ` }) };
  try {
    // Graphene's own call hides that the module was running already.
    call('start', () => module.lib.C_Initialize(options));
    return true;
  } catch (error) {
    if (returned(error, CKR.CRYPTOKI_ALREADY_INITIALIZED)) return false;
    if (!(error instanceof TokenError)) throw error;
    throw new TampHsmError(error.code, `the PKCS#11 module does not start: ${error.detail}`, {
      hint: startFaultHint(uri['module-path'] ?? ''),
      cause: error,
    });
  }
}
