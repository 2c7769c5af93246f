// Makes the token of a host. It is built aside and moved in whole, so a kill leaves a good token or none.
import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { TampHsmError, type Warn } from '../../core/common/errors.js';
import { hex } from '../../core/common/text.js';
import { isRoot } from '../../io/files/account.js';
import { asFileError, fileError } from '../../io/files/errors.js';
import { holdFolder } from '../../io/files/links.js';
import { lockFolder } from '../../io/files/lock.js';
import { readPrivateFile, readSecret } from '../../io/files/read.js';
import { flush, writeFile } from '../../io/files/write.js';
import { initialiseIfBlank } from '../../io/token/blank.js';
import type { Pin } from '../../io/token/config.js';
import { checkRootsOwn, holdsToken, partsOf, type TokenFolder } from '../../io/token/folder.js';
import { hasLostKeyFile, KEY_FILE, KEY_FILE_COPY } from '../../io/token/softhsm.js';
import { selectTpmStore } from '../../io/token/tpm.js';
import type { TokenUri } from '../../io/token/uri.js';

const PRIVATE = { mode: 0o600, overwrite: true };
const STAGING = 'token.new';
const LOGIN_WAIT_MS = 2000;

function writeConf(path: string, tokens: string): void {
  const lines = [`directories.tokendir = ${tokens}`, 'objectstore.backend = file', 'log.level = ERROR'];
  writeFile(path, `${lines.join('\n')}\n`, PRIVATE);
}

/** One that is there stays, as it may be the only record. */
function pinIn(path: string): Pin {
  if (!existsSync(path)) writeFile(path, `${hex(randomBytes(16))}\n`, PRIVATE);
  return { value: readSecret(path), source: path };
}

/** False if the folder has its token already. With no `pin`, one is made up and kept in the folder. */
export async function ensureToken(
  own: TokenFolder,
  uri: TokenUri,
  pin: Pin | undefined,
  warn: Warn,
): Promise<boolean> {
  const [folder, isNew] = [own.path, !holdsToken(own)];
  const { conf, softhsm: tokens } = partsOf(folder);
  try {
    const { at, stats } = holdFolder(folder);
    if (isRoot() && stats.uid !== 0) throw fileError(folder, 'it has changed its owner meanwhile');
    if (isNew && readdirSync(at).length === 0) chmodSync(at, 0o700);
    if (isRoot()) checkRootsOwn(own, STAGING);
    rmSync(join(at, STAGING), { recursive: true, force: true });
    if (own.kind === 'softhsm' && (isNew || !existsSync(conf))) writeConf(conf, tokens);
    if (isNew) await makeToken(own, at, uri, pin, warn);
    else if (own.kind === 'softhsm')
      for (const name of readdirSync(tokens)) await restoreKeyFile(join(tokens, name), warn);
    return isNew;
  } catch (error) {
    throw error instanceof TampHsmError ? error : asFileError(folder, error);
  }
}

/** `at` is the folder, in a way that no other user can change. */
async function makeToken(
  { kind, path: folder }: TokenFolder,
  at: string,
  uri: TokenUri,
  given: Pin | undefined,
  warn: Warn,
): Promise<void> {
  const [parts, staging] = [partsOf(folder), join(at, STAGING)];
  const tokens = partsOf(staging)[kind];
  const [pin, officer] = [given ?? pinIn(parts.pin), pinIn(parts.soPin)];
  for (const path of [staging, tokens]) mkdirSync(path, { mode: 0o700 });
  if (kind === 'tpm') selectTpmStore(tokens);
  else
    selectSoftHsm(staging, () =>
      warn(`${parts.softhsm} cannot be made synchronous, so a power cut can lose changes`),
    );
  const config = { uri: { ...uri, token: 'tamp-hsm' }, pin: () => Promise.resolve(pin) };
  await initialiseIfBlank(config, () => Promise.resolve(officer));
  for (const path of readdirSync(tokens).map((name) => join(tokens, name))) {
    if (kind === 'softhsm') writeFile(join(path, KEY_FILE_COPY), readFileSync(join(path, KEY_FILE)), PRIVATE);
    for (const file of kind === 'softhsm' ? readdirSync(path) : ['']) flush(join(path, file));
  }
  flush(tokens);
  renameSync(tokens, partsOf(at)[kind]);
  flush(at);
  rmSync(staging, { recursive: true });
}

function selectSoftHsm(folder: string, isUnsafe: () => void): void {
  const { conf, softhsm: tokens } = partsOf(folder);
  // SoftHSM never flushes. What is made in the directory inherits these flags.
  if (spawnSync('chattr', ['+SD', tokens], { stdio: 'ignore' }).status !== 0) isUnsafe();
  process.env.SOFTHSM2_CONF = conf;
  writeConf(conf, tokens);
}

/** A kill inside a login cuts the key file short. It also looks so during a login, whose process has the lock. */
async function restoreKeyFile(directory: string, warn: Warn): Promise<void> {
  if (!hasLostKeyFile(directory)) return;
  const busy = new TampHsmError('ERR_TOKEN_BUSY', 'another process has the token open');
  const lock = await lockFolder(directory, LOGIN_WAIT_MS, busy).catch((error: unknown) => {
    if (hasLostKeyFile(directory)) throw error;
  });
  try {
    if (!lock || !hasLostKeyFile(directory)) return;
    const copy = join(directory, KEY_FILE_COPY);
    writeFile(join(directory, KEY_FILE), readPrivateFile(copy), PRIVATE);
    warn("an interrupted login had damaged the token's key file, which is put back from its copy");
  } finally {
    lock?.release();
  }
}
