// A store in the token's objects. It is only watched until something must be written, so that a standby host
// does not keep taking the turn from the one that is at work.
import { hasCode } from '../../../core/common/errors.js';
import type { StoreState } from '../../../core/processor/state.js';
import type { Token, TokenObject } from '../../../io/token/token.js';
import { checkFollows, OutOfSpace, type OpenOptions, type Storage, type Stored } from '../storage.js';
import { missingSizes } from './layout.js';
import { type LoadedObjects, loadObjects } from './load.js';
import { Losses } from './losses.js';
import { readMark } from './own.js';
import { checkLabel, Turn } from './turn.js';
import { Writer } from './writer.js';

export class ObjectStorage implements Storage {
  readonly #token: Token;
  readonly #options: OpenOptions;
  readonly #found: LoadedObjects;
  readonly #losses: Losses;
  #turn: Turn | undefined;
  #writer: Writer | undefined;

  constructor(token: Token, options: OpenOptions) {
    this.#token = token;
    this.#options = options;
    this.#found = loadObjects(token, options.spares);
    this.#losses = new Losses(token);
  }

  get stored(): Stored {
    return (this.#writer ?? this.#found).stored;
  }

  get apexKey(): TokenObject | undefined {
    return (this.#writer ?? this.#found).layout.apexKey;
  }

  get hasGarbage(): boolean {
    return this.#writer?.hasGarbage ?? false;
  }

  recover(): void {
    const { marks, claims, leftovers } = this.#found;
    const interrupted =
      marks.length !== 1 || [...marks, ...claims].some((mark) => readMark(mark).phase !== 'done');
    if (!interrupted && leftovers.length === 0 && this.#foundWhole()) return;
    try {
      this.takeTurn();
    } catch (error) {
      if (!(error instanceof OutOfSpace)) throw error;
    }
  }

  takeTurn(): void {
    if (this.#writer) return;
    this.checkCurrent();
    const turn = (this.#turn = new Turn(this.#token, this.#found));
    const loaded = this.#readAgain();
    checkFollows(this.#found.stored, loaded.stored);
    this.#writer = new Writer(this.#token, turn, withStateOf(this.#found, loaded), this.#options);
    this.#writer.settle();
    if (loaded.stored === this.#found.stored) this.#writer.mend();
  }

  checkCurrent(): void {
    const { marks, claims } = this.#found;
    if (this.#writer) this.#writer.check();
    else for (const mark of [...marks, ...claims]) checkLabel(this.#token, mark);
  }

  mend(): void {
    if (!this.#writer) {
      const lost = this.#losses.find(this.#found.layout, false);
      this.checkCurrent();
      if (lost.size === 0 && this.#foundWhole()) return;
      this.takeTurn();
    }
    this.#writer?.mend();
  }

  commit(next: StoreState, signer: string): void {
    if (!this.#writer) throw new Error('a commit came before its turn');
    this.#writer.commit(next, signer);
  }

  sweep(): void {
    this.#writer?.sweep();
  }

  close(): void {
    if (this.#writer) this.#writer.close();
    else this.#turn?.release();
  }

  #foundWhole(): boolean {
    const { stored, fixed, layout } = this.#found;
    return missingSizes({ ...stored, fixed }, layout).length === 0;
  }

  /** No other writer has been here since the store was found, so if it is damaged now, memory has it right. */
  #readAgain(): LoadedObjects {
    const { state, certificate } = this.#found.stored;
    try {
      return loadObjects(this.#token, { anchors: state.anchors, certificate });
    } catch (error) {
      const lost =
        hasCode(error, 'ERR_STORE_CORRUPT') && this.#losses.find(this.#found.layout, true).size > 0;
      if (!lost) throw error;
      return { ...this.#found, marks: [], leftovers: [] };
    }
  }
}

/** Keeps the very same state if nothing has changed, so that what was decided on it still stands. */
function withStateOf({ stored: { state, generation } }: LoadedObjects, loaded: LoadedObjects): LoadedObjects {
  const { stored } = loaded;
  const isSame =
    stored.generation === generation &&
    [...state.counters].every(([key, { last }]) => stored.state.counters.get(key)?.last === last);
  return isSame ? { ...loaded, stored: { ...stored, state } } : loaded;
}
