import type { Logger } from 'pino';
import { sha256Hex } from '../../core/common/bytes.js';
import { printable } from '../../core/common/text.js';
import { runShell, type ShellCommand } from '../../io/files/shell.js';
import type { Journal } from './journal.js';
import type { ExportsState, OnChangeState } from './protocol.js';

export type OnChangeOptions = ShellCommand;
/** Until the command has worked, a program may go on trusting a removed root. */
const RETRY_MS = 60_000;
const ENTRY = 'on-change';
const FAILED = 'failed: ';

/**
 * Runs the operator's command after the exports have changed, never twice at once. The journal names the files that
 * the last run followed, so whatever is owed at a kill is found at the next start.
 */
export class OnChange {
  state: OnChangeState = { failure: undefined, followed: undefined };
  readonly #options: OnChangeOptions;
  readonly #log: Logger;
  readonly #journal: Journal;
  readonly #ran: () => void;
  #exports: ExportsState | undefined;
  #due = false;
  #running: Promise<void> | undefined;
  #retry: NodeJS.Timeout | undefined;

  constructor(options: OnChangeOptions, log: Logger, journal: Journal, ran: () => void) {
    this.#options = options;
    this.#log = log;
    this.#journal = journal;
    this.#ran = ran;
  }

  get isPending(): boolean {
    return this.state.followed !== this.#exports?.changes;
  }

  /** Changes that come during a run share one further run. */
  follow(exports: ExportsState): void {
    // Programs are reloaded once the machine's own roots have followed.
    if (exports.system?.isWaiting) return;
    const before = this.#exports;
    this.#exports = exports;
    if (!exports.started) this.state = { failure: undefined, followed: exports.changes };
    else if (!before?.started) this.#resume(exports);
    else if (exports.changes !== before.changes) this.#trigger();
  }

  /** Without waiting out the pause after a failure. */
  retry(): void {
    if (this.state.failure !== undefined && !this.#running) this.#trigger();
  }

  /** Waits for the runs that are due. */
  async settle(): Promise<void> {
    await this.#running;
  }

  async stop(): Promise<void> {
    await this.settle();
    clearTimeout(this.#retry);
  }

  #resume(exports: ExportsState): void {
    const entry = String(this.#journal.read(ENTRY));
    const isDone = exports.changes === 0 && entry === this.#entryFor(exports);
    const failure = entry.startsWith(FAILED) ? entry.slice(FAILED.length) : undefined;
    this.state = { failure, followed: isDone ? 0 : undefined };
    if (!isDone) this.#trigger();
  }

  #entryFor({ files, system }: ExportsState): string {
    const stamps = [...files.map(({ path, stamp }) => [path, stamp]), ...(system ? [system.stamp] : [])];
    return sha256Hex(JSON.stringify([this.#options.command, stamps]));
  }

  #trigger(): void {
    this.#due = true;
    this.#running ??= this.#runWhileDue();
  }

  async #runWhileDue(): Promise<void> {
    clearTimeout(this.#retry);
    for (let exports = this.#exports; this.#due && exports; exports = this.#exports) {
      this.#due = false;
      if (this.state.failure === undefined) this.#journal.write(ENTRY, 'running');
      const { problem, output } = await runShell(this.#options);
      this.#journal.write(ENTRY, problem === undefined ? this.#entryFor(exports) : FAILED + problem);
      this.state = { failure: problem, followed: problem === undefined ? exports.changes : undefined };
      if (problem === undefined) this.#log.info('the --on-change command has run');
      else
        this.#log.error({ output: printable(output.trim()) }, `the --on-change command failed: ${problem}`);
      this.#ran();
    }
    this.#running = undefined;
    if (this.state.failure !== undefined) this.#retry = setTimeout(() => this.#trigger(), RETRY_MS);
  }
}
