import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { usageError } from '../../core/common/errors.js';
import { type Account, ownerOf } from '../../io/files/account.js';
import { chosenStateDir, type TokenConfig, tokenConfig } from '../../io/token/config.js';
import { partsOf, selectFolder, softHsmUri, type TokenFolder } from '../../io/token/folder.js';
import { asCaller, setTokenOwner } from '../../io/token/owner.js';
import { tpmGroups, tpmUri } from '../../io/token/tpm.js';
import { parseTokenUri, type TokenUri } from '../../io/token/uri.js';
import { DEFAULT_CONFIG, serviceOf } from '../config/service.js';
import { grouped, one, type Values } from './flag.js';
import { pathValue, textValue, withoutPin } from './values.js';

/** A module with no slash in its name is for the system to find. */
const RELATIVE_PATH =
  /(?<=[:;?&](?:pin-source=(?:file:)?(?!file:)|module-path=(?=[^;&]*(?:\/|%2f))))(?=[^/;&])(?!%2f)/gi;

function tokenValue(name: string, text: string): string {
  parseTokenUri(withoutPin(name, text));
  return text;
}
tokenValue.placed = (text: string, place: (path: string) => string): string =>
  text.replace(RELATIVE_PATH, () => `${place('.').split('/').map(encodeURIComponent).join('/')}/`);

export const TOKEN = grouped('Token:', {
  config: one(
    'file',
    pathValue,
    `the host's settings (default: $TAMP_HSM_CONFIG, or if no token is named ${DEFAULT_CONFIG})`,
  ),
  token: one('uri', tokenValue, 'PKCS#11 URI with module-path (default: $TAMP_HSM_TOKEN)'),
  softhsm: one('folder', pathValue, 'folder with a SoftHSM token and its PIN, which `enroll` makes'),
  tpm: one('folder', pathValue, "as --softhsm, with the token on this machine's TPM"),
  module: one('path', pathValue, 'PKCS#11 module, with --token-label in place of a URI'),
  tokenLabel: one('label', textValue, 'label of the token'),
  pinFile: one(
    'file',
    pathValue,
    'file with the PIN (default: $TAMP_HSM_PIN, a systemd credential, or a prompt)',
  ),
  stateDir: one('folder', pathValue, 'for a store whose state is in a folder (default: $TAMP_HSM_STATE_DIR)'),
});

export function chosenFolder({
  softhsm,
  tpm,
  token,
  tokenLabel,
}: Values<typeof TOKEN>): TokenFolder | undefined {
  const [kind, given] = tpm === undefined ? (['softhsm', softhsm] as const) : (['tpm', tpm] as const);
  if (given === undefined) return undefined;
  if ((token ?? tokenLabel) !== undefined)
    throw usageError(`--${kind} goes with neither --token nor --token-label`);
  if (tpm !== undefined && softhsm !== undefined) throw usageError('--tpm does not go with --softhsm');
  const path = resolve(given);
  if (given !== '' && !/[#=\p{Cc}]/u.test(path)) return { kind, path };
  throw usageError(
    `${kind === 'tpm' ? 'the token' : 'SoftHSM'} cannot use the folder "${given}"`,
    'choose a path with no # or = in it',
  );
}

/** A TPM has no room for a store's state. */
export function chosenState(options: Values<typeof TOKEN>): string | undefined {
  const folder = chosenFolder(options);
  return folder?.kind === 'tpm'
    ? chosenStateDir(options.stateDir ?? partsOf(folder.path).state)
    : chosenStateDir(options.stateDir);
}

/** With the group that the folder's token needs. */
export function folderOwner({ kind }: TokenFolder, owner: Account | undefined): Account | undefined {
  return owner && kind === 'tpm' ? { ...owner, groups: [...(owner.groups ?? []), ...tpmGroups()] } : owner;
}

/** --module starts afresh, so that nothing meant for the environment's token, least of all its PIN, goes to another. */
export function chosenUri(options: Values<typeof TOKEN>): TokenUri {
  const { token, module, tokenLabel } = options;
  const folder = chosenFolder(options);
  if (folder) return folder.kind === 'tpm' ? tpmUri(module) : softHsmUri(module);
  const uri = parseTokenUri(token ?? ((module === undefined && process.env.TAMP_HSM_TOKEN) || 'pkcs11:'));
  return { ...uri, 'module-path': module ?? uri['module-path'], token: tokenLabel ?? uri.token };
}

/** Also readies this process for that token: it tells SoftHSM where it is, and root whose it is. */
export function chosenToken(options: Values<typeof TOKEN>): TokenConfig {
  const [uri, folder] = [chosenUri(options), chosenFolder(options)];
  if (Object.values(uri).every((value) => value === undefined)) {
    throw usageError(
      'no token is chosen',
      `pass --token URI, set TAMP_HSM_TOKEN, name it in ${options.config ?? DEFAULT_CONFIG}, or run \`. DIRECTORY/env\` for a token from init-token.sh; \`tamp-hsm doctor\` lists the tokens`,
    );
  }
  const found = folder && selectFolder(folder);
  setTokenOwner(() => (found ? folderOwner(folder, ownerOf(found)) : serviceOf(options.config)));
  const kept = folder && existsSync(partsOf(folder.path).pin) ? partsOf(folder.path).pin : undefined;
  // A flag outranks the environment, even a PIN source inside its URI.
  const outranked = options.pinFile !== undefined && options.token === undefined;
  const config = tokenConfig(outranked ? { ...uri, 'pin-source': undefined, 'pin-value': undefined } : uri, {
    pinFile: options.pinFile ?? kept,
    prompt: true,
  });
  return {
    uri: config.uri,
    pin: (otherwise) => asCaller(() => config.pin(otherwise)),
    stateDir: chosenState(options),
    needsCounter: folder?.kind === 'tpm',
  };
}
