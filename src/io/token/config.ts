import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { usageError } from '../../core/common/errors.js';
import { readSecret } from '../files/read.js';
import type { TokenUri } from './uri.js';

export interface Pin {
  readonly value: string;
  /** Where it came from, for the error if it is refused. */
  readonly source: string;
}

export interface TokenConfig {
  readonly uri: TokenUri;
  /** An absolute path, for a store whose state is in a folder. */
  readonly stateDir?: string | undefined;
  /** A store in a folder must have its counter in the TPM, or have been told to do without. */
  readonly needsCounter?: boolean;
  /** Asked only when needed. `otherwise` stands in for the prompt, on a token that needs no PIN typed here. */
  readonly pin: (otherwise?: Pin) => Promise<Pin>;
}

export interface PinOptions {
  readonly pin?: string;
  readonly pinFile?: string;
  readonly prompt?: boolean;
}

export function tokenConfig(uri: TokenUri, options: PinOptions): TokenConfig {
  if (!uri['module-path'])
    throw usageError(
      'no PKCS#11 module is named',
      'add ?module-path=PATH to the token URI, or pass --module',
    );
  let given: Pin | undefined;
  let typed: Promise<Pin> | undefined;
  // The source may be a pipe, which can be read only once.
  const find = async (otherwise?: Pin): Promise<Pin> =>
    (given ??= givenPin(uri, options)) ?? otherwise ?? (typed ??= askForPin(options));
  return { uri, pin: find };
}

export function chosenStateDir(given: string | undefined): string | undefined {
  if (given === '') throw usageError('the state folder has an empty name');
  const path = given ?? process.env.TAMP_HSM_STATE_DIR;
  return path ? resolve(path) : undefined;
}

function givenPin(uri: TokenUri, { pin, pinFile }: PinOptions): Pin | undefined {
  const { TAMP_HSM_PIN, TAMP_HSM_PIN_FILE, CREDENTIALS_DIRECTORY } = process.env;
  const fromFile = (path: string): Pin => ({ value: readSecret(path), source: path });
  const credential = CREDENTIALS_DIRECTORY && join(CREDENTIALS_DIRECTORY, 'pin');
  const source = uri['pin-source'];
  if (pin) return { value: pin, source: 'the pin option' };
  if (source !== undefined) return fromFile(source.replace(/^file:(?:\/\/(?:localhost)?(?=\/))?/, ''));
  if (uri['pin-value']) return { value: uri['pin-value'], source: 'the token URI' };
  if (pinFile !== undefined) return fromFile(pinFile);
  if (TAMP_HSM_PIN) return { value: TAMP_HSM_PIN, source: 'TAMP_HSM_PIN' };
  if (TAMP_HSM_PIN_FILE) return fromFile(TAMP_HSM_PIN_FILE);
  if (credential && existsSync(credential)) return fromFile(credential);
  return undefined;
}

async function askForPin({ prompt }: PinOptions): Promise<Pin> {
  const value = prompt ? await (await import('../files/prompt.js')).promptSecret('Token PIN: ') : undefined;
  if (value) return { value, source: 'the prompt' };
  throw usageError(
    'no PIN was given for the token',
    'use --pin-file, TAMP_HSM_PIN, or pin-source in the token URI',
  );
}

/** For a token that asks for no login, as a cloud KMS does not. */
export const NO_LOGIN: Pin = { value: '', source: 'no login' };
