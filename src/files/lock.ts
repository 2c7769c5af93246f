// A lock that the kernel frees when its process ends, and that holds between containers which share a disk.
import { spawnSync } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

export interface FileLock {
  release(): void;
}

const POLL_MS = 50;

/** `unsupported`: there is no `flock` program, or the file system has no such locks. The path may be a folder. */
export async function lockPath(path: string, waitMs: number): Promise<FileLock | 'busy' | 'unsupported'> {
  const descriptor = openSync(path, 'r');
  const deadline = performance.now() + waitMs;
  let outcome = tryLock(descriptor);
  for (; outcome === 'busy' && performance.now() < deadline; outcome = tryLock(descriptor))
    await sleep(POLL_MS);
  let open = true;
  const release = (): void => {
    if (open) closeSync(descriptor);
    open = false;
  };
  if (outcome === 'locked') return { release };
  release();
  return outcome;
}

/** Node has no flock(2). A child takes the lock on our descriptor, and it lasts until we close that. */
function tryLock(descriptor: number): 'locked' | 'busy' | 'unsupported' {
  const { status } = spawnSync('flock', ['-n', '3'], {
    stdio: ['ignore', 'ignore', 'ignore', descriptor],
    env: { PATH: `${process.env.PATH ?? '/bin'}:/usr/bin:/bin` },
  });
  if (status === 0) return 'locked';
  return status === 1 ? 'busy' : 'unsupported';
}
