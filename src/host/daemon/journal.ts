// What a daemon remembers across a restart. Nothing here decides trust, and a lost entry only causes work again.
import { homedir } from 'node:os';
import { join } from 'node:path';
import { messageOf, type Warn } from '../../core/common/errors.js';
import { readPrivateFile } from '../../io/files/read.js';
import { makeFolder, writeFile } from '../../io/files/write.js';

/** systemd's folder for the service, or else the user's (XDG Base Directory Specification). */
export function usualWorkDir(): string {
  const { STATE_DIRECTORY, XDG_STATE_HOME } = process.env;
  const [service] = STATE_DIRECTORY?.split(':') ?? [];
  if (service) return join(service, 'work');
  try {
    return join(XDG_STATE_HOME || join(homedir(), '.local/state'), 'tamp-hsm');
  } catch {
    // A user that the system has no entry for, as in many containers.
    return '/var/lib/tamp-hsm/work';
  }
}

export class Journal {
  readonly #folder: () => string;
  readonly #warn: Warn;
  #warned = false;

  /** `storeKey` keeps apart the stores that one user runs. */
  constructor(workDir: string, storeKey: () => string, warn: Warn) {
    this.#folder = (): string => join(workDir, storeKey().slice(0, 32));
    this.#warn = warn;
  }

  read(name: string): Buffer | undefined {
    try {
      return readPrivateFile(join(this.#folder(), name));
    } catch {
      return undefined;
    }
  }

  write(name: string, content: Buffer | string): void {
    try {
      makeFolder(this.#folder(), 0o700);
      writeFile(join(this.#folder(), name), content, { overwrite: true, mode: 0o600 });
    } catch (error) {
      if (!this.#warned)
        this.#warn(`a restart will repeat some work, as --work-dir cannot be written: ${messageOf(error)}`);
      this.#warned = true;
    }
  }
}
