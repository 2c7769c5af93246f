// A lock that the kernel frees when its process ends, and that holds between containers which share a disk.
import { spawnSync } from 'node:child_process';
import { closeSync, constants, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { TampHsmError } from '../../core/common/errors.js';
import { LOCK_WAIT_MS } from '../../core/common/limits.js';
import { aboutFile, asFileError, fileError } from './errors.js';
import { withFolder } from './links.js';
import { destinationOf } from './write.js';

export interface FileLock {
  release(): void;
}

const POLL_MS = 50;

/** Throws `busy` if another process keeps the folder for that long. */
export async function lockFolder(folder: string, waitMs: number, busy: TampHsmError): Promise<FileLock> {
  const descriptor = withFolder(folder, ({ at }) => openSync(at, constants.O_RDONLY | constants.O_DIRECTORY));
  const deadline = performance.now() + waitMs;
  let status = flock(descriptor);
  for (; status === 1 && performance.now() < deadline; status = flock(descriptor)) await sleep(POLL_MS);
  let open = true;
  const release = (): void => {
    if (open) closeSync(descriptor);
    open = false;
  };
  if (status === 0) return { release };
  release();
  if (status === 1) throw busy;
  throw new TampHsmError(
    busy.code === 'ERR_FILE' ? busy.code : 'ERR_TOKEN_UNAVAILABLE',
    `${folder} cannot be locked`,
    {
      hint: 'install `flock`, and keep it on a local disk',
    },
  );
}

/** Node has no flock(2). A child takes the lock on our descriptor, and it lasts until we close that. */
function flock(descriptor: number): number | null {
  return spawnSync('flock', ['-n', '3'], {
    stdio: ['ignore', 'ignore', 'ignore', descriptor],
    env: { PATH: `${process.env.PATH ?? '/bin'}:/usr/bin:/bin` },
  }).status;
}

/** Lets one command at a time read a file and replace it. The lock is on the folder, as the file is replaced. */
export async function whileChanging<T>(path: string, change: () => T | Promise<T>): Promise<T> {
  const folder = aboutFile(path, () => dirname(destinationOf(path)));
  const busy = fileError(path, `another command has been at work in its folder for ${LOCK_WAIT_MS / 1000} s`);
  const lock = await lockFolder(folder, LOCK_WAIT_MS, busy).catch((error: unknown) => {
    throw asFileError(folder, error);
  });
  try {
    return await change();
  } finally {
    lock.release();
  }
}
