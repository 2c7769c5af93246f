// Which configuration file a command uses, if any. With none, nothing more is loaded.
import { lstatSync } from 'node:fs';
import { systemCode } from '../../core/common/errors.js';
import { DEFAULT_CONFIG } from './service.js';

/** The texts that the command line has for a flag. */
export type Typed = (long: string) => readonly string[];

export const NAMING_A_TOKEN = ['token', 'module', 'token-label', 'softhsm', 'tpm'];

/** One that cannot be looked at counts, so that the error says why. */
function isThere(path: string): boolean {
  try {
    return lstatSync(path, { throwIfNoEntry: false }) !== undefined;
  } catch (error) {
    return systemCode(error) === 'EACCES';
  }
}

export function chosenConfig(
  typed: Typed,
  usual: string = DEFAULT_CONFIG,
): { path: string; from: string } | undefined {
  const [[flag], { TAMP_HSM_CONFIG, TAMP_HSM_TOKEN }] = [typed('config'), process.env];
  if (flag !== undefined) return { path: flag, from: '--config' };
  if (TAMP_HSM_CONFIG) return { path: TAMP_HSM_CONFIG, from: 'TAMP_HSM_CONFIG' };
  // No other store may inherit this host's PIN and exports.
  if (TAMP_HSM_TOKEN || NAMING_A_TOKEN.some((long) => typed(long).length > 0)) return undefined;
  return isThere(usual) ? { path: usual, from: 'the default' } : undefined;
}
