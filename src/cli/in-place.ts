// Lets one command at a time read a file and replace it.
import { existsSync, realpathSync } from 'node:fs';
import { dirname } from 'node:path';
import { LOCK_WAIT_MS } from '../common/limits.js';
import { lockPath } from '../files/lock.js';
import { aboutFile, asFileError, fileError } from '../files/read.js';

/** The lock is on the folder, as the file itself is replaced. */
export async function whileChanging<T>(path: string, change: () => T | Promise<T>): Promise<T> {
  const folder = aboutFile(path, () => realpathSync(dirname(existsSync(path) ? realpathSync(path) : path)));
  const lock = await lockPath(folder, LOCK_WAIT_MS).catch((error: unknown) => {
    throw asFileError(folder, error);
  });
  if (lock === 'busy')
    throw fileError(path, `another command has been at work in its folder for ${LOCK_WAIT_MS / 1000} s`);
  if (lock === 'unsupported')
    throw fileError(path, 'its folder cannot be locked', 'install `flock`, and work on a local disk');
  try {
    return await change();
  } finally {
    lock.release();
  }
}
