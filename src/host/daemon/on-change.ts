import { spawn } from 'node:child_process';
import { Socket } from 'node:net';
import type { Logger } from 'pino';
import { sha256Hex } from '../../core/common/bytes.js';
import { printable } from '../../core/common/text.js';
import type { Journal } from './journal.js';
import type { ExportsState, OnChangeState } from './protocol.js';

export interface OnChangeOptions {
  /** The operator's own words. Nothing from the store is ever added to them, or to the environment. */
  readonly command: string;
  readonly timeoutMs: number;
  /** Where it runs, if not where the daemon does. */
  readonly folder?: string | undefined;
}

/** Until the command has worked, a program may go on trusting a removed root. */
const RETRY_MS = 60_000;
const KEPT_OUTPUT_CHARACTERS = 500;
/** The token's URI may hold the PIN too. */
const SECRET_VARIABLE = /^TAMP_HSM_(?:PIN|SO_PIN|PASSPHRASE)=|pin-value=/;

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
      const { problem, output } = await run(this.#options);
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

function run({ command, timeoutMs, folder }: OnChangeOptions): Promise<{ problem?: string; output: string }> {
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name, value]) => !SECRET_VARIABLE.test(`${name}=${value}`)),
  );
  return new Promise<{ problem?: string; output: string }>((resolve) => {
    // A group of its own, so that the time limit ends all that it has started.
    const child = spawn('/bin/sh', ['-c', command], {
      env,
      cwd: folder,
      detached: true,
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    let output = '';
    const finish = (problem?: string): void => {
      clearTimeout(timer);
      // The end of its output may still be in the pipe.
      setImmediate(() => resolve({ problem, output }));
    };
    const timer = setTimeout(() => {
      killGroup(child.pid);
      finish(`it took longer than ${timeoutMs / 1000} s`);
    }, timeoutMs);
    child.on('error', (error) => finish(error.message));
    child.on('exit', (code, signal) => {
      if (code === 0) finish();
      else finish(signal ? `it was ended by ${signal}` : `it exited with ${code}`);
    });
    for (const stream of [child.stdout, child.stderr]) {
      stream.on(
        'data',
        (piece: Buffer) => (output = (output + piece.toString()).slice(-KEPT_OUTPUT_CHARACTERS)),
      );
      // A program that it leaves running holds the pipe open, and must not keep the daemon alive.
      if (stream instanceof Socket) stream.unref();
    }
    child.unref();
  }).catch((error: unknown) => ({ problem: String(error), output: '' }));
}

function killGroup(leader: number | undefined): void {
  try {
    if (leader !== undefined) process.kill(-leader, 'SIGKILL');
  } catch {
    // It has ended just now.
  }
}
