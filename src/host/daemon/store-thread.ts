import { Worker } from 'node:worker_threads';
import { toFailure } from '../../core/common/errors.js';
import {
  type Job,
  type JobResult,
  pulseTime,
  transferable,
  type WorkerEvent,
  type WorkerMessage,
  type WorkerSetup,
} from './protocol.js';

const WHILE_HUNG_MS = 200;
/** Outside a token call the worker computes, writes exports or waits for the lock, which may take longer. */
const OTHER_WORK_MS = 150_000;

/** The worker, seen from the main thread. It does one job at a time, and is watched for calls that hang. */
export class StoreThread {
  readonly #worker: Worker;
  #lastJobAt = performance.now();
  #finish: ((result: JobResult) => void) | undefined;

  constructor(
    setup: Omit<WorkerSetup, 'pulse'>,
    callTimeoutMs: number,
    events: { hung(): void; crashed(error: unknown): void; event(event: WorkerEvent): void },
  ) {
    const pulse = new Int32Array(new SharedArrayBuffer(8));
    this.#worker = new Worker(new URL('worker.js', import.meta.url), {
      workerData: { ...setup, pulse } satisfies WorkerSetup,
      resourceLimits: { maxYoungGenerationSizeMb: 16 },
    });
    this.#worker.on('message', (message: WorkerMessage) =>
      message.kind === 'event' ? events.event(message.event) : this.#settle(message.result),
    );
    this.#worker.on('error', (error) => {
      events.crashed(error);
      this.#settle({ kind: 'failed', failure: toFailure(error) });
    });
    // It sleeps until the first moment at which a call could have hung.
    const watch = (): void => {
      const inCall = (Atomics.load(pulse, 0) & 1) === 1;
      const quiet = (pulseTime() - Atomics.load(pulse, 1)) | 0;
      const idle = Math.min(quiet, performance.now() - this.#lastJobAt);
      const left = inCall ? callTimeoutMs - quiet : Math.min(callTimeoutMs, OTHER_WORK_MS - idle);
      if (left < 0) events.hung();
      setTimeout(watch, left < 0 ? WHILE_HUNG_MS : left + 1).unref();
    };
    watch();
  }

  run(job: Job): Promise<JobResult> {
    return new Promise((resolve) => {
      this.#finish = resolve;
      this.#lastJobAt = performance.now();
      if (job.kind !== 'request') return this.#worker.postMessage(job, []);
      const { bytes, transfer } = transferable(job.bytes);
      return this.#worker.postMessage({ ...job, bytes } satisfies Job, transfer);
    });
  }

  async terminate(): Promise<void> {
    await this.#worker.terminate();
  }

  #settle(result: JobResult): void {
    const finish = this.#finish;
    this.#finish = undefined;
    finish?.(result);
  }
}
