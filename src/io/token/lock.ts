// One process at a time has a token open. The lock is a name in Linux's abstract socket namespace: it is the
// same for every user, needs no writable directory, and the kernel frees it when its process ends.
import { createServer, type Server } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { systemCode, TampHsmError } from '../../core/common/errors.js';
import { LOCK_WAIT_MS } from '../../core/common/limits.js';
import { type FileLock, lockFolder } from '../files/lock.js';
import { askSocket } from '../net/local-socket.js';
import type { Identity } from './discovery.js';

const POLL_MS = 20;
/** Node versions disagree on whether a shorter name is padded, so it fills the address. */
const ADDRESS_BYTES = 108;
/** A holder in another container cannot say whether it is a daemon, so the wait for one is short. */
const DIRECTORY_WAIT_MS = 10_000;

function addressOf(name: string): string {
  return `\0tamp-hsm/${name}`.padEnd(ADDRESS_BYTES, '.');
}

/** The path of a daemon's socket. Empty if no daemon has this lock. */
export function noticeAt(name: string): Promise<string> {
  return askSocket(addressOf(name), '', 4096).catch(() => '');
}

export class Lock {
  readonly #server: Server;
  #notice = '';
  #directory: FileLock | undefined;

  constructor() {
    this.#server = createServer((socket) => {
      socket.on('error', () => {}).end(this.#notice, () => socket.destroy());
    }).unref();
  }

  /** False if another has it. */
  take(name: string): Promise<boolean> {
    return new Promise((resolve, reject) => {
      this.#server.once('error', (error) =>
        systemCode(error) === 'EADDRINUSE' ? resolve(false) : reject(error),
      );
      this.#server.listen({ path: addressOf(name), exclusive: true }, () => resolve(true));
    });
  }

  /** Tells those who come for the lock that a daemon has it, and where it answers readers. */
  announce(socketPath: string): void {
    this.#notice = socketPath;
  }

  /** The name holds only within one network namespace, and SoftHSM's files can be shared between several. */
  async cover(directory: string): Promise<void> {
    const busy = new TampHsmError('ERR_TOKEN_BUSY', 'a process in another container has the token open', {
      hint: 'run the command in that container, or send requests to its daemon',
    });
    this.#directory = await lockFolder(directory, DIRECTORY_WAIT_MS, busy).catch((error: unknown) => {
      // Without this lock two writers still lose nothing, but SoftHSM may give either a passing fault.
      if (error !== busy) return undefined;
      this.release();
      throw busy;
    });
  }

  get coversDirectory(): boolean {
    return this.#directory !== undefined;
  }

  release(): void {
    this.#directory?.release();
    this.#server.close();
  }
}

/** Waits for short commands to finish. A daemon never does, so for one this gives the path of its socket. */
async function acquire(name: string): Promise<Lock | string> {
  for (
    const deadline = performance.now() + LOCK_WAIT_MS;
    performance.now() < deadline;
    await sleep(POLL_MS)
  ) {
    const lock = new Lock();
    if (await lock.take(name)) return lock;
    const notice = await noticeAt(name);
    if (notice) return notice;
  }
  throw new TampHsmError(
    'ERR_TOKEN_BUSY',
    `another process has held the token for ${LOCK_WAIT_MS / 1000} s`,
    {
      hint: '`ss -xlp | grep @tamp-hsm` shows which',
    },
  );
}

export async function acquireToken({ name, directory }: Identity): Promise<Lock | string> {
  const lock = await acquire(name);
  if (directory && typeof lock !== 'string') await lock.cover(directory);
  return lock;
}

export async function acquireTokenAlone(identity: Identity): Promise<Lock> {
  return alone(await acquireToken(identity));
}

/** For anything else that one process at a time may do. */
export async function acquireAlone(name: string): Promise<Lock> {
  return alone(await acquire(name));
}

function alone(lock: Lock | string): Lock {
  if (typeof lock !== 'string') return lock;
  throw new TampHsmError('ERR_TOKEN_BUSY', 'a daemon has the token open', {
    hint: 'send requests to the daemon, or stop it first',
  });
}
