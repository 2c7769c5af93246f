import { usageError } from '../common/errors.js';
import { chosenStateDir, type TokenConfig, tokenConfig } from '../token/config.js';
import { parseTokenUri, type TokenUri } from '../token/uri.js';
import { withoutPin } from './values.js';

export interface TokenOptions {
  readonly token?: string;
  readonly module?: string;
  readonly tokenLabel?: string;
  readonly pinFile?: string;
  readonly stateDir?: string;
}

/** --module starts afresh, so that nothing meant for the environment's token, least of all its PIN, goes to another. */
export function chosenUri({ token, module, tokenLabel }: TokenOptions): TokenUri {
  const text =
    token === undefined
      ? (module === undefined && process.env.TAMP_HSM_TOKEN) || 'pkcs11:'
      : withoutPin('--token', token);
  const uri = parseTokenUri(text);
  return { ...uri, 'module-path': module ?? uri['module-path'], token: tokenLabel ?? uri.token };
}

export function chosenToken(options: TokenOptions): TokenConfig {
  const uri = chosenUri(options);
  if (Object.values(uri).every((value) => value === undefined)) {
    throw usageError(
      'no token is chosen',
      'pass --token URI, set TAMP_HSM_TOKEN, or run `. DIRECTORY/env` for a token from init-token.sh; `tamp-hsm doctor` lists the tokens',
    );
  }
  // A flag outranks the environment, even a PIN source inside its URI.
  const outranked = options.pinFile !== undefined && options.token === undefined;
  const config = tokenConfig(outranked ? { ...uri, 'pin-source': undefined, 'pin-value': undefined } : uri, {
    pinFile: options.pinFile,
    prompt: true,
  });
  return { ...config, stateDir: chosenStateDir(options.stateDir) };
}
