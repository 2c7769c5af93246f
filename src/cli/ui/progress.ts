// One line on a terminal that shows how far a command has got. Scripts get nothing.
import { count } from '../../core/common/text.js';
import type { Pace } from '../../desk/client/each-store.js';
import { hint, note } from './output.js';

const CLEAR_LINE = '\r\u001b[K';

export class Progress implements Pace {
  readonly concurrency: number;
  readonly #stores: number;
  readonly #noun: string;
  #started = 0;
  #timer: NodeJS.Timeout | undefined;
  #done = 0;
  #doing = '';
  #paused = false;
  #warnsOnInterrupt = false;

  constructor(stores: number, concurrency: number, noun = 'store') {
    this.#noun = noun;
    this.#stores = stores;
    this.concurrency = concurrency;
  }

  /** Nothing is drawn before the work starts, as a passphrase may be being asked for. */
  readonly onProgress = (done: number): void => {
    if (done === 0) {
      this.#started = performance.now();
      this.#timer = setInterval(() => this.#draw(), 1000).unref();
      return;
    }
    this.#done = done;
    if (done === this.#stores) clearInterval(this.#timer);
    this.#draw();
  };

  readonly onSending = (entries: number): void => {
    this.#doing = `, sending ${count(entries, 'change')}`;
    if (!this.#warnsOnInterrupt) warnOnInterrupt('the update');
    this.#warnsOnInterrupt = true;
    this.#draw();
  };

  /** Keeps the line off the terminal while a question is on it. */
  async paused<T>(ask: () => Promise<T>): Promise<T> {
    if (process.stderr.isTTY) process.stderr.write(CLEAR_LINE);
    this.#paused = true;
    try {
      return await ask();
    } finally {
      this.#paused = false;
    }
  }

  #draw(): void {
    if (!process.stderr.isTTY || this.#paused) return;
    const seconds = Math.round((performance.now() - this.#started) / 1000);
    const line = `${this.#done} of ${count(this.#stores, this.#noun)} done${this.#doing} (${seconds} s)`;
    process.stderr.write(CLEAR_LINE + (this.#done < this.#stores ? line : ''));
  }
}

/** A store goes on with a request after its sender has gone. */
export function warnOnInterrupt(what: string): void {
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.once(signal, () => {
      if (process.stderr.isTTY) process.stderr.write(CLEAR_LINE);
      note(`interrupted: ${what} may have been applied, or may yet be`);
      hint('run the same command again, or see with `tamp-hsm status` what the stores hold');
      process.kill(process.pid, signal);
    });
  }
}

/** For work with no known end, which leaves timers no turn. */
export function counterLine(noun: string): { show: (done: number) => void; clear: () => void } {
  const started = performance.now();
  let drawn = 0;
  return {
    show(done) {
      const seconds = Math.floor((performance.now() - started) / 1000);
      if (seconds > drawn && process.stderr.isTTY)
        process.stderr.write(`${CLEAR_LINE}${count(done, noun)} so far (${seconds} s)`);
      drawn = seconds;
    },
    clear() {
      if (drawn > 0 && process.stderr.isTTY) process.stderr.write(CLEAR_LINE);
    },
  };
}
