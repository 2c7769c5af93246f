// A folder with a host's one token and its PINs. scripts/init-token.sh lays out SoftHSM's in the same way.
import { constants, existsSync, readdirSync, type Stats } from 'node:fs';
import { dirname, join } from 'node:path';
import { TampHsmError } from '../../core/common/errors.js';
import { isRoot } from '../files/account.js';
import { aboutFile, fileError } from '../files/errors.js';
import { folderStats, holdFolder, whoCanReplace, withEntry } from '../files/links.js';
import { inodeOf } from '../files/stamps.js';
import { tokenDirectories } from './softhsm-setup.js';
import { selectTpmStore } from './tpm.js';
import type { TokenUri } from './uri.js';

const USUAL_MODULES = [
  '/usr/lib/softhsm/libsofthsm2.so',
  '/usr/lib64/pkcs11/libsofthsm2.so',
  '/usr/local/lib/softhsm/libsofthsm2.so',
];

export function usualModule(): string | undefined {
  return process.env.SOFTHSM2_MODULE || USUAL_MODULES.find((path) => existsSync(path));
}

export interface TokenFolder {
  readonly kind: 'softhsm' | 'tpm';
  readonly path: string;
}

type Part = 'conf' | 'softhsm' | 'tpm' | 'state' | 'pin' | 'soPin' | 'work';

/** Each kind of token has its files under the part of its name. */
export function partsOf(folder: string): Record<Part, string> {
  return {
    conf: join(folder, 'softhsm2.conf'),
    softhsm: join(folder, 'tokens'),
    tpm: join(folder, 'tpm'),
    state: join(folder, 'state'),
    pin: join(folder, 'pin'),
    soPin: join(folder, 'so-pin'),
    work: join(folder, 'work'),
  };
}

export function softHsmUri(module: string | undefined = usualModule()): TokenUri {
  if (module !== undefined) return { token: 'tamp-hsm', 'module-path': module };
  throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', 'SoftHSM was not found', {
    hint: 'install softhsm2, or name its library with --module',
  });
}

export function holdsToken({ kind, path: folder }: TokenFolder): boolean {
  const tokens = partsOf(folder)[kind];
  try {
    return aboutFile(tokens, () => inodeOf(tokens) !== undefined && readdirSync(tokens).length > 0);
  } catch (cause) {
    throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', `the token in ${folder} cannot be read`, {
      hint: "run this as root, or as that folder's owner",
      cause,
    });
  }
}

/** Root runs the module as the folder's owner. If that is root, no other user may have a say in what it holds. */
export function checkRootsOwn(own: TokenFolder, ...further: string[]): void {
  const folder = own.path;
  const { conf, [own.kind]: tokens } = partsOf(folder);
  const check = (path: string): void =>
    withEntry(path, ({ folder: above, stats }) => {
      const isShared = stats && stats.mode & (constants.S_IWGRP | constants.S_IWOTH);
      if (!stats || (stats.uid === 0 && !isShared && whoCanReplace(above, stats).length === 0)) return;
      throw fileError(
        path,
        `another user can change it, and so steer root, who owns ${folder}`,
        `give the whole folder to one user, as with: chown -R root: ${folder} && chmod -R go-w ${folder}`,
      );
    });
  aboutFile(folder, () => {
    const directories = holdsToken(own) ? readdirSync(tokens).map((name) => join(tokens, name)) : [];
    [conf, tokens, ...directories, ...further.map((name) => join(folder, name))].forEach(check);
  });
}

/** Points this process's module at the folder. Gives the folder as it was found, whose owner is the token's. */
export function selectFolder(own: TokenFolder): Stats {
  const folder = own.path;
  const { conf, softhsm: tokens } = partsOf(folder);
  const stats = holdsToken(own) && folderStats(folder);
  if (!stats)
    throw new TampHsmError('ERR_STORE_MISSING', `there is no token in ${folder}`, {
      hint: 'make it, and its store, with `tamp-hsm enroll`',
    });
  const staysRoot = isRoot() && stats.uid === 0;
  if (staysRoot) checkRootsOwn(own);
  if (own.kind === 'tpm') {
    selectTpmStore(partsOf(staysRoot ? aboutFile(folder, () => holdFolder(folder)).at : folder).tpm);
    return stats;
  }
  process.env.SOFTHSM2_CONF = conf;
  // A copy of the folder would otherwise work on the token that it was copied from.
  const [directory] = tokenDirectories();
  if (directory === undefined || inodeOf(dirname(directory)) !== inodeOf(tokens))
    throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', `${conf} does not lead to the token beside it`, {
      hint: `it needs the line: directories.tokendir = ${tokens}`,
    });
  return stats;
}
