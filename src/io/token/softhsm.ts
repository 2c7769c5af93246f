// SoftHSM keeps a token in plain files, never flushes them, and does not notice when a write is lost.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, statfsSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { isMainThread } from 'node:worker_threads';
import { systemCode, TampHsmError } from '../../core/common/errors.js';
import { readPrivateFile } from '../files/read.js';
import { tryWriting, writeFile } from '../files/write.js';
import { tokenDirectories } from './softhsm-setup.js';
import type { TokenUri } from './uri.js';

const MANUFACTURER = 'SoftHSM project';
/** Holds the token's key, wrapped under each PIN. Every login rewrites it in place. */
export const KEY_FILE = 'token.object';
export const KEY_FILE_COPY = 'token.object.saved';
/** The attributes and the encryption around a value. */
const OBJECT_OVERHEAD_BYTES = 1024;
/** Left for the rewrites of counters and the key file, and for the directory to grow. */
const SPARE_BLOCKS = 8;
/** Two changes to a directory within this time may leave it the same timestamp. */
const COARSEST_TIMESTAMP_MS = 2000;

function sizeOf(path: string): number {
  return existsSync(path) ? statSync(path).size : 0;
}

/** The files of one SoftHSM token. */
export class SoftHsmDirectory {
  readonly path: string;
  #counted: { changedAt: number; files: number } | undefined;

  private constructor(path: string) {
    this.path = path;
  }

  /** Undefined for other tokens. The serial number is the end of the directory's name. */
  static of({ manufacturer, serial }: TokenUri): SoftHsmDirectory | undefined {
    if (manufacturer !== MANUFACTURER || !serial) return undefined;
    const path = tokenDirectories().find((directory) =>
      basename(directory).replaceAll('-', '').endsWith(serial),
    );
    return path === undefined ? undefined : new SoftHsmDirectory(path);
  }

  /** Far cheaper than a search, which opens every one. */
  get objectFileCount(): number {
    const changedAt = statSync(this.path).ctimeMs;
    if (changedAt === this.#counted?.changedAt) return this.#counted.files;
    const hasSettled = Date.now() - changedAt > COARSEST_TIMESTAMP_MS;
    const files = readdirSync(this.path).filter((name) => name.endsWith('.object')).length;
    this.#counted = hasSettled ? { changedAt, files } : undefined;
    return files;
  }

  /** On a full disk SoftHSM reports success, and even reads the lost object back from its cache. */
  hasRoom(valueSizes: readonly number[]): boolean {
    const { bsize, bavail, files, ffree } = statfsSync(this.path);
    const blocks = valueSizes.reduce(
      (sum, size) => sum + Math.ceil((size + OBJECT_OVERHEAD_BYTES) / bsize),
      0,
    );
    const spare = valueSizes.length > 0 ? SPARE_BLOCKS : 1;
    const noInodes = files > 0 && ffree < 2 * valueSizes.length + spare;
    return (
      bavail >= blocks + spare &&
      !noInodes &&
      !this.#refusalToWrite(Math.max(0, ...valueSizes) + OBJECT_OVERHEAD_BYTES)
    );
  }

  /** A rewrite frees the file's block and takes one again. That works on a full disk, unless the rest is root's reserve. */
  get hasRoomToRewrite(): boolean {
    const { bavail, bfree } = statfsSync(this.path);
    return bavail > 0 || bfree === 0;
  }

  /** A login that cannot rewrite the key file cuts it short, and reports success. */
  checkMayLogIn(): void {
    const refusal = this.#refusalToWrite(sizeOf(join(this.path, KEY_FILE)));
    if (this.hasRoomToRewrite && refusal !== 'EFBIG') return;
    throw new TampHsmError(
      'ERR_TOKEN_FULL',
      `there is too little disk space to log in to the token in ${this.path} safely`,
      {
        hint: 'free some space, or raise the limit on file size',
      },
    );
  }

  /** SoftHSM passes over files that it cannot read, as when root has written to a service's token. */
  get ownerHint(): string | undefined {
    const { uid } = statSync(this.path);
    const foreign = readdirSync(this.path).some(
      (name) => statSync(join(this.path, name), { throwIfNoEntry: false })?.uid === 0,
    );
    return uid !== 0 && foreign
      ? `root has written to this token; as root, run: chown -R ${uid} '${this.path}'`
      : undefined;
  }

  /** Quotas and limits on file size do not show in the free space. */
  #refusalToWrite(bytes: number): string | undefined {
    const probe = join(this.path, 'space.probe');
    try {
      tryWriting(probe, bytes);
      return undefined;
    } catch (error) {
      if (error instanceof TampHsmError) throw error;
      // If we may not write here, a server does it for us.
      const code = systemCode(error) ?? 'EIO';
      return code === 'EACCES' || code === 'EROFS' ? undefined : code;
    }
  }

  /** Whether writes reach the disk before they return (`chattr +SD`). Undefined if that cannot be told. */
  get isSynchronous(): boolean | undefined {
    const { status, stdout } = spawnSync('lsattr', ['-d', this.path], { encoding: 'utf8' });
    return status === 0 ? /^\S*S\S*D/.test(stdout) : undefined;
  }

  get hasKeyFileCopy(): boolean {
    return existsSync(join(this.path, KEY_FILE_COPY));
  }

  /** After a login, so that the copy follows changes of PIN. The file never shrinks unless it is damaged. */
  saveKeyFile(): void {
    try {
      const [content, copy] = [readPrivateFile(join(this.path, KEY_FILE)), join(this.path, KEY_FILE_COPY)];
      if (content.length >= sizeOf(copy)) writeFile(copy, content, { overwrite: true, mode: 0o600 });
    } catch {
      // A full disk leaves the earlier copy, and must not stop the store. `doctor` reports a missing one.
    }
  }
}

/** SoftHSM passes over a token that it cannot read, without a word. `listed` are those that it shows. */
export function unlistedDirectories(listed: readonly TokenUri[]): string[] {
  if (!listed.some(({ manufacturer }) => manufacturer === MANUFACTURER)) return [];
  const known = new Set(listed.map((token) => SoftHsmDirectory.of(token)?.path));
  return tokenDirectories().filter((path) => /^[\da-f-]{36}$/.test(basename(path)) && !known.has(path));
}

export function hasLostKeyFile(directory: string): boolean {
  return sizeOf(join(directory, KEY_FILE)) < sizeOf(join(directory, KEY_FILE_COPY));
}

/** How to mend any token whose key file was cut short by a kill during login. */
export function keyFileHint(): string[] {
  return tokenDirectories().flatMap((directory) => {
    const [file, copy] = [join(directory, KEY_FILE), join(directory, KEY_FILE_COPY)];
    return hasLostKeyFile(directory)
      ? [`a SoftHSM token has lost its key file; restore it with: cat '${copy}' > '${file}'`]
      : [];
  });
}

/** Puts off the signals that would end the process in mid-login. A worker's signals are its main thread's job. */
export async function shieldedFromSignals(login: () => void): Promise<void> {
  const signals = (['SIGINT', 'SIGTERM', 'SIGHUP'] as const).filter(
    (signal) => isMainThread && process.listenerCount(signal) === 0,
  );
  let received: NodeJS.Signals | undefined;
  const note = (signal: NodeJS.Signals): void => void (received = signal);
  for (const signal of signals) process.on(signal, note);
  try {
    login();
  } finally {
    // Signals are delivered between two rounds of immediates.
    await setImmediate();
    await setImmediate();
    for (const signal of signals) process.off(signal, note);
    if (received) process.kill(process.pid, received);
  }
}
