// A store whose state is in a folder, signed by the reply key. The folder's lock keeps out every other writer.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { hasCode, messageOf, systemCode, TampHsmError, type Warn } from '../../../core/common/errors.js';
import type { StoreState } from '../../../core/processor/state.js';
import type { SigningKey } from '../../../core/x509/signature.js';
import { type FileLock, lockFolder } from '../../../io/files/lock.js';
import { writeStampOf } from '../../../io/files/stamps.js';
import { DiskFault, removeFile, TEMPORARY, writeFile } from '../../../io/files/write.js';
import { tokenSigningKey } from '../../../io/token/signing.js';
import type { Token } from '../../../io/token/token.js';
import { REPLY_KEY_LABEL } from '../reply-key.js';
import { checkRoom } from '../slots.js';
import {
  ConcurrentWrite,
  differOnlyInNumberOf,
  OutOfSpace,
  secondsNow,
  type Storage,
  type Stored,
} from '../storage.js';
import { StateCounter } from './counter.js';
import {
  ANCHORS_FILE,
  anchorsFile,
  encodeAnchors,
  encodeStateFile,
  type Header,
  INIT_FILE,
  STATE_FILE,
} from './format.js';
import { type LoadedFolder, loadFolder } from './load.js';
import { nameKey, type TokenRecord } from './record.js';

const LOCK_WAIT_MS = 10_000;
export const PRIVATE_FILE = { overwrite: true, mode: 0o600, likeFolder: true } as const;

export function lockState(folder: string): Promise<FileLock> {
  const busy = new TampHsmError('ERR_TOKEN_BUSY', `another process has the store in ${folder} open`);
  return lockFolder(folder, LOCK_WAIT_MS, busy).catch((error: unknown) => {
    if (error instanceof TampHsmError) throw error;
    const code = systemCode(error) === 'ENOENT' ? 'ERR_STORE_MISSING' : 'ERR_TOKEN_UNAVAILABLE';
    throw new TampHsmError(code, `the state folder cannot be opened: ${messageOf(error)}`, {
      hint: 'check --state-dir',
    });
  });
}

/** Each check starts two programs. */
const COUNTER_CHECK_MS = 30_000;

export class FileStorage implements Storage {
  readonly apexKey = undefined;
  stored: Stored;
  hasGarbage = false;
  readonly #token: Token;
  readonly #folder: string;
  readonly #lock: FileLock;
  readonly #warn: Warn;
  readonly #signer: SigningKey;
  readonly #record: TokenRecord | undefined;
  #counter: StateCounter | undefined;
  #counterReadAt = performance.now();
  readonly #isKeyUnnamed: boolean;
  #header: Header;
  #hash: string;
  /** Of the folder and its two files, as this process last left them. */
  readonly #stamps = new Map<string, string | undefined>();

  private constructor(
    token: Token,
    folder: string,
    lock: FileLock,
    { stored, header, hash, record, counter, isKeyUnnamed }: LoadedFolder,
    warn: Warn,
  ) {
    this.stored = stored;
    this.#token = token;
    this.#folder = folder;
    this.#lock = lock;
    this.#warn = warn;
    this.#signer = tokenSigningKey(token, stored.replyKey, stored.certificate.key);
    this.#record = record;
    this.#counter = counter;
    this.#isKeyUnnamed = isKeyUnnamed;
    this.#header = header;
    this.#hash = hash;
    for (const name of ['.', STATE_FILE, anchorsFile(header.anchors)])
      this.#stamps.set(name, writeStampOf(join(folder, name)));
  }

  static async open(token: Token, folder: string, warn: Warn, needsCounter = false): Promise<FileStorage> {
    const lock = await lockState(folder);
    try {
      return new FileStorage(token, folder, lock, loadFolder(token, folder, needsCounter), warn);
    } catch (error) {
      lock.release();
      throw error;
    }
  }

  recover(): void {
    this.hasGarbage = true;
    if (this.#isKeyUnnamed) this.#nameKey();
    this.mend();
    this.#counter?.markInUse();
  }

  /** A state that the record does not confirm is what a crash leaves, and also what another key could have signed. */
  #nameKey(): void {
    const { key } = this.stored.certificate;
    if (this.#record?.isBehind(this.#header.generation) && this.#header.replyKey.label !== REPLY_KEY_LABEL)
      this.#warn(
        `the token had not yet recorded the state in ${this.#folder}, nor its key; ` +
          'check that `tamp-hsm identity` prints the certificate that it did before',
      );
    if (!nameKey(this.#token, key))
      this.#warn(
        'the token has no room to name the reply key, so a folder that another of its keys has signed would open',
      );
  }

  takeTurn(): void {
    // The folder's lock keeps out every other writer already.
  }

  /** The lock would not cover a folder that has taken this one's place. */
  checkCurrent(): void {
    if (!this.#isAsLeft('.')) throw new ConcurrentWrite();
  }

  mend(): void {
    this.checkCurrent();
    if (performance.now() - this.#counterReadAt > COUNTER_CHECK_MS) this.#checkCounter();
    // A crash came before the increment. The second one rules out any other state that was written for that value.
    if (this.#counter && this.#header.counter !== `${this.#counter.value}`) {
      this.#counter.increment();
      this.#write(this.stored.state, this.stored.time, true);
    }
    const version = { generation: this.#header.generation, hash: this.#hash };
    if (this.#record?.holds(version) === false) this.#record.write(version);
    if (this.#isAsLeft(STATE_FILE) && this.#isAsLeft(anchorsFile(this.#header.anchors))) return;
    this.#write(this.stored.state, this.stored.time);
  }

  #checkCounter(): void {
    this.#counter?.checkUnmoved();
    this.#counterReadAt = performance.now();
  }

  commit(next: StoreState, signer: string, isQuery = false): void {
    const { state, time } = this.stored;
    // A TPM's memory wears. Any other request counts, as even one that changes nothing voids its signer's earlier ones.
    const isCounted = this.#counter !== undefined && !isQuery;
    if (isCounted) this.#checkCounter();
    // An earlier process may have written a state for the next value, which its disk could bring back in place of ours.
    if (isCounted && !this.#counter?.isOwn) this.#write(state, time, true);
    this.#write(next, differOnlyInNumberOf(signer, state, next) ? time : secondsNow(), isCounted);
  }

  /** With `acceptsRollback`, a TPM that gives no counter is recorded, and its fault returned. */
  addCounter(acceptsRollback: boolean): TampHsmError | undefined {
    const { state, time, certificate } = this.stored;
    if (this.#counter) return undefined;
    try {
      StateCounter.checkNeverUsed(certificate.key);
      this.#counter = StateCounter.create(this.#token, certificate.key);
    } catch (error) {
      if (!hasCode(error, 'ERR_TOKEN_UNAVAILABLE')) throw error;
      if (!acceptsRollback && this.#header.counter === undefined)
        throw new TampHsmError(
          error.code,
          `the TPM gives no counter, so an older disk could not be refused: ${error.message}`,
          {
            hint: `${error.hint ?? "it needs a free index, and an owner's password that is empty"}\nto go on without one, add accept-rollback`,
          },
        );
      this.#header = { ...this.#header, counter: 'none' };
      this.#write(state, time);
      return error;
    }
    this.#write(state, time, true);
    this.#counter.markInUse();
    return undefined;
  }

  sweep(): void {
    this.hasGarbage = false;
    const current = anchorsFile(this.#header.anchors);
    for (const name of readdirSync(this.#folder)) {
      const isOurs =
        name === INIT_FILE ||
        ANCHORS_FILE.test(name) ||
        (TEMPORARY.test(name) && /^\.(?:state|anchors-)/.test(name));
      if (!isOurs || name === current) continue;
      removeFile(join(this.#folder, name));
      this.#stamps.delete(name);
    }
  }

  close(): void {
    this.#lock.release();
  }

  #isAsLeft(name: string): boolean {
    return writeStampOf(join(this.#folder, name)) === this.#stamps.get(name);
  }

  /** The anchors, then the state that names them, which is the commit, then the token's record or counter. */
  #write(state: StoreState, time: number, isCounted = false): void {
    const spoilt = [STATE_FILE, anchorsFile(this.#header.anchors)].filter((name) => !this.#isAsLeft(name));
    let { anchors } = this.#header;
    if (this.#record) checkRoom(this.#token);
    if (state.anchors !== this.stored.state.anchors || spoilt.length > 0) {
      const { bytes, hash } = encodeAnchors(state.anchors);
      this.hasGarbage = true;
      this.#save(anchorsFile((anchors = hash)), bytes);
    }
    const counter = isCounted && this.#counter ? `${this.#counter.value + 1n}` : this.#header.counter;
    const header = { ...this.#header, generation: this.#header.generation + 1, time, anchors, counter };
    const { generation } = header;
    const { bytes, hash } = encodeStateFile(state, header, this.#signer);
    this.#save(STATE_FILE, bytes);
    [this.#header, this.#hash, this.stored] = [header, hash, { ...this.stored, state, generation, time }];
    this.#record?.write({ generation, hash });
    if (isCounted) this.#counter?.increment();
    for (const name of spoilt)
      this.#warn(
        `${join(this.#folder, name)} was changed or deleted by something else, and is written again`,
      );
  }

  #save(name: string, bytes: Buffer): void {
    const [path, state] = [join(this.#folder, name), join(this.#folder, STATE_FILE)];
    const before = writeStampOf(state);
    try {
      writeFile(path, bytes, PRIVATE_FILE);
    } catch (error) {
      if (error instanceof DiskFault && error.isFull && writeStampOf(state) === before)
        throw new OutOfSpace(error.message);
      throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', `the state cannot be saved: ${messageOf(error)}`, {
        cause: error,
      });
    }
    this.#stamps.set(name, writeStampOf(path));
  }
}
