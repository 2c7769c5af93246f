// Where a daemon puts its socket for readers, so that no other user can put one there in its place.
import { accessSync, constants, lstatSync, mkdtempSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { messageOf, systemCode, TampHsmError } from '../../../core/common/errors.js';
import { isRoot } from '../../../io/files/account.js';
import { makeFolder } from '../../../io/files/write.js';

const MAX_SOCKET_PATH_BYTES = 107;

/** Whether only this user and root can have put the file there, or can change what the path leads to. */
export function isTrustedPath(path: string): boolean {
  const stats = lstatSync(path);
  const othersMayReplace = stats.isDirectory() && stats.mode & 0o022 && !(stats.mode & 0o1000);
  if (stats.isSymbolicLink() || othersMayReplace || (stats.uid !== 0 && stats.uid !== process.geteuid?.()))
    return false;
  return dirname(path) === path || isTrustedPath(dirname(path));
}

/** Under systemd /tmp is private to the service, and the runtime directory is not. */
export function socketPath(name: string): string {
  const { RUNTIME_DIRECTORY, TMPDIR } = process.env;
  const problems = [];
  for (const base of [RUNTIME_DIRECTORY?.split(':')[0], TMPDIR, '/tmp']) {
    if (!base) continue;
    try {
      const real = realpathSync(base);
      if (isRoot() && !isTrustedPath(real)) throw new Error('another user could swap it');
      const folder = privateFolderIn(real);
      if (Buffer.byteLength(join(folder, name)) > MAX_SOCKET_PATH_BYTES)
        throw new Error('the path is too long for a socket');
      accessSync(folder, constants.W_OK);
      return join(folder, name);
    } catch (error) {
      problems.push(`${base} (${systemCode(error) ?? messageOf(error)})`);
    }
  }
  throw new TampHsmError('ERR_FILE', `the socket for readers cannot be made in ${problems.join(' or ')}`, {
    hint: 'set TMPDIR to a folder that the daemon can write',
  });
}

function privateFolderIn(base: string): string {
  const usual = join(base, `tamp-hsm-${process.geteuid?.()}`);
  if (!lstatSync(usual, { throwIfNoEntry: false })) makeFolder(usual, 0o700);
  const stats = lstatSync(usual);
  const ours = stats.isDirectory() && stats.uid === process.geteuid?.() && (stats.mode & 0o077) === 0;
  return ours ? usual : mkdtempSync(`${usual}-`);
}
