import { spawn } from 'node:child_process';
import { Socket } from 'node:net';
import type { Logger } from 'pino';
import { printable } from '../common/text.js';

export interface OnChangeOptions {
  /** The operator's own words. Nothing from the store is ever added to them, or to the environment. */
  readonly command: string;
  readonly timeoutMs: number;
}

/** Until the command has worked, a program may go on trusting a removed root. */
const RETRY_MS = 60_000;
const KEPT_OUTPUT_CHARACTERS = 500;
/** The token's URI may hold the PIN too. */
const SECRET_VARIABLE = /^TAMP_HSM_(?:PIN|SO_PIN|PASSPHRASE)=|pin-value=/;

/** Runs the operator's command after the exports have changed, never twice at once. */
export class OnChange {
  /** Of the last run. */
  failed = false;
  readonly #options: OnChangeOptions;
  readonly #log: Logger;
  #due = false;
  #running: Promise<void> | undefined;
  #retry: NodeJS.Timeout | undefined;

  constructor(options: OnChangeOptions, log: Logger) {
    this.#options = options;
    this.#log = log;
  }

  /** Changes that come during a run share one further run. */
  trigger(): void {
    this.#due = true;
    this.#running ??= this.#runWhileDue();
  }

  /** Waits for the runs that are due, as the next start would not know of them. */
  async stop(): Promise<void> {
    await this.#running;
    clearTimeout(this.#retry);
  }

  async #runWhileDue(): Promise<void> {
    clearTimeout(this.#retry);
    while (this.#due) {
      this.#due = false;
      const { problem, output } = await run(this.#options);
      this.failed = problem !== undefined;
      if (this.failed)
        this.#log.error({ output: printable(output.trim()) }, `the --on-change command failed: ${problem}`);
      else this.#log.info('the --on-change command has run');
    }
    this.#running = undefined;
    if (this.failed) this.#retry = setTimeout(() => this.trigger(), RETRY_MS);
  }
}

function run({ command, timeoutMs }: OnChangeOptions): Promise<{ problem?: string; output: string }> {
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name, value]) => !SECRET_VARIABLE.test(`${name}=${value}`)),
  );
  return new Promise<{ problem?: string; output: string }>((resolve) => {
    // A group of its own, so that the time limit ends all that it has started.
    const child = spawn('/bin/sh', ['-c', command], {
      env,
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
