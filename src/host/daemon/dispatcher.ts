import type { Logger } from 'pino';
import { type Failure, fromFailure } from '../../core/common/errors.js';
import { MAX_QUEUED_REQUESTS, SMALL_REQUEST_BYTES } from '../../core/common/limits.js';
import { printable } from '../../core/common/text.js';
import type { FeedReport } from '../feed/poller.js';
import type { FeedFault } from '../feed/source.js';
import type { RequestType } from '../../core/message/types.js';
import type { Audit } from '../store/audit.js';
import { FairQueue } from './fair-queue.js';
import { auditFields } from './log.js';
import {
  type Answered,
  type ExportsState,
  type HostState,
  type Job,
  type JobResult,
  type Summary,
  tokenFailureOf,
  type WorkerEvent,
  type WorkerSetup,
} from './protocol.js';
import { StoreThread } from './store-thread.js';

export const TOKEN_STATES = ['starting', 'ready', 'unavailable', 'hung', 'stopping'] as const;
export type TokenState = (typeof TOKEN_STATES)[number];

/** An HTTP answer that is no TAMP reply. */
export interface Rejection {
  readonly kind?: undefined;
  readonly status: number;
  readonly reason: string;
  /** What the request did, if only its reply was lost. */
  readonly settled?: Audit;
}

export interface DispatcherOptions {
  readonly setup: Omit<WorkerSetup, 'pulse'>;
  readonly callTimeoutMs: number;
  readonly log: Logger;
  readonly hostState: () => HostState;
  readonly onEvent: (event: WorkerEvent) => void;
  /** Each time that the store becomes so. */
  readonly ready: () => void;
  /** Each time that the token goes. `mayWait`: the store has not been open yet, and no call hangs. */
  readonly away?: (reason: string, mayWait: boolean) => unknown;
  /** The daemon cannot go on. */
  readonly fatal: (error: unknown) => void;
}

interface Waiting {
  readonly job: Job;
  readonly settle: (result: JobResult | Rejection) => void;
}

const RETRY_MS = { first: 100, most: 2000, damaged: 30_000 };

const WORTH_WAITING = new Set<Failure['code']>([
  'ERR_TOKEN_UNAVAILABLE',
  'ERR_TOKEN_BUSY',
  'ERR_TOKEN_FULL',
  'ERR_STORE_UNREACHABLE',
]);
const REASONS: Readonly<Record<Exclude<TokenState, 'ready'>, string>> = {
  starting: 'the store is starting',
  unavailable: 'the token is unavailable',
  hung: 'the token does not answer',
  stopping: 'the store is stopping',
};

/** Feeds the worker one job at a time, and keeps track of whether the token is there. */
export class Dispatcher {
  state: TokenState = 'starting';
  summary: Summary | undefined;
  exports: ExportsState | undefined;
  unnamed: number | undefined;
  readonly #options: DispatcherOptions;
  readonly #thread: StoreThread;
  readonly #queue = new FairQueue<Waiting>(MAX_QUEUED_REQUESTS);
  /** Those waiting for the next probe, which goes ahead of the queue. */
  #probers: ((ready: boolean) => void)[] = [];
  #inHand: { abandon(): void; done: Promise<void> } | undefined;
  #onDecided: ((audit: Audit) => void) | undefined;
  #probedLast = false;
  #crashed = false;
  #retryMs = RETRY_MS.first;
  #timer: NodeJS.Timeout | undefined;
  #lastFailure: string | undefined;
  #onHung = (): void => {
    this.#become('hung');
    // The call may be the worker's own, and then no job is in hand whose end would show that the token is back.
    if (!this.#inHand) this.#probe();
  };

  constructor(options: DispatcherOptions) {
    this.#options = options;
    const crashed = (error: unknown): void => {
      this.#crashed = true;
      options.fatal(error);
    };
    this.#thread = new StoreThread(options.setup, options.callTimeoutMs, {
      hung: () => this.#onHung(),
      crashed,
      event: (event) => this.#onEvent(event),
    });
    this.#probe();
  }

  get queued(): number {
    return this.#queue.size;
  }

  async submit(client: string, bytes: Uint8Array, type: RequestType): Promise<Answered | Rejection> {
    // Large forgeries cost more to refuse, and should not hold up small requests from the same address.
    const result = await this.#enqueue(`${client} ${bytes.length > SMALL_REQUEST_BYTES}`, {
      kind: 'request',
      bytes,
      type,
      host: this.#options.hostState(),
    });
    if (result.kind === 'answered') return result.answered;
    return result.kind ? rejectionFor(failureOf(result)) : result;
  }

  async submitFeed(bytes: Uint8Array): Promise<FeedReport | FeedFault> {
    const result = await this.#enqueue('feed', { kind: 'feed', bytes });
    return result.kind === 'feed' ? result.report : { kind: 'store', message: reasonOf(result) };
  }

  async signReceipt(): Promise<Uint8Array> {
    const result = await this.#enqueue('feed', { kind: 'receipt', host: this.#options.hostState() });
    if (result.kind !== 'receipt') throw new Error(reasonOf(result));
    return result.receipt;
  }

  /** Looks at the token and the exports now. Says why not, if so. */
  async mend(): Promise<string | undefined> {
    const result = await this.#enqueue('feed', { kind: 'mend' });
    return result.kind === 'done' ? undefined : reasonOf(result);
  }

  #enqueue(sender: string, job: Job): Promise<JobResult | Rejection> {
    return new Promise((settle) => {
      if (this.state !== 'ready') return settle(this.#unavailable());
      const dropped = this.#queue.push(sender, { job, settle });
      dropped?.settle({ status: 503, reason: 'too many requests are waiting' });
      return this.#next();
    });
  }

  /** Touches the token. While it is away only the timer does, so that health checks cannot defeat the back-off. */
  isReady(): Promise<boolean> {
    return new Promise((resolve) => {
      if (this.state !== 'ready') return resolve(false);
      this.#probers.push(resolve);
      return this.#next();
    });
  }

  /** Lets the job in hand finish. False if the token hangs: its thread can then never be ended. */
  async stop(): Promise<boolean> {
    const hung = new Promise<boolean>((resolve) => {
      this.#onHung = (): void => {
        this.#inHand?.abandon();
        resolve(false);
      };
    });
    this.#become('stopping');
    clearTimeout(this.#timer);
    const closed = async (): Promise<boolean> => {
      await this.#inHand?.done;
      if (!this.#crashed) await this.#thread.run({ kind: 'close' });
      await this.#thread.terminate();
      return true;
    };
    return Promise.race([hung, closed()]);
  }

  #unavailable(): Rejection {
    return { status: 503, reason: REASONS[this.state === 'ready' ? 'unavailable' : this.state] };
  }

  #probeIn(milliseconds: number): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#probers.push(() => {});
      this.#next();
    }, milliseconds);
  }

  /** Probes and requests take turns, so that neither can starve the other. */
  #next(): void {
    if (this.#inHand || this.state === 'stopping') return;
    this.#probedLast = this.#probers.length > 0 && !(this.#probedLast && this.#queue.size > 0);
    if (this.#probedLast) return this.#probe();
    const waiting = this.#queue.shift();
    if (waiting) this.#request(waiting);
  }

  #probe(): void {
    const probers = this.#probers;
    this.#probers = [];
    const tell = (ready: boolean): void => probers.forEach((resolve) => resolve(ready));
    this.#start(
      { kind: 'probe' },
      () => tell(false),
      ({ kind }) => tell(kind !== 'failed'),
    );
  }

  #request({ job, settle }: Waiting): void {
    let abandoned = false;
    let settled: Audit | undefined;
    const logLate = (audit: Audit): void =>
      this.#options.log.warn(auditFields(audit), 'a request that had timed out was processed');
    const abandon = (): void => {
      abandoned = true;
      settle(
        settled
          ? replyLost('hung', settled)
          : { status: 503, reason: `${REASONS.hung}; the request may yet be applied` },
      );
    };
    this.#onDecided = (audit): void => {
      settled = audit;
      if (abandoned) logLate(audit);
    };
    this.#start(job, abandon, (outcome) => {
      if (outcome.kind === 'answered' && abandoned && !settled) logLate(outcome.answered.audit);
      settle(outcome.kind === 'failed' && settled ? replyLost('unavailable', settled) : outcome);
    });
  }

  #start(job: Job, abandon: () => void, finish: (outcome: JobResult) => void): void {
    const done = this.#thread.run(job).then((outcome) => {
      this.#inHand = undefined;
      finish(outcome);
      this.#absorb(job, outcome);
      return this.#next();
    });
    this.#inHand = { abandon, done };
  }

  #onEvent(event: WorkerEvent): void {
    const { log } = this.#options;
    if (event.kind === 'warning') log.warn(printable(event.text));
    if (event.kind === 'unaudited') log.warn(event.changes, 'the anchors on the token have changed');
    if (event.kind === 'settled') this.#onDecided?.(event.audit);
    if (event.kind === 'feedRequestTaken')
      log.info({ client: 'feed', ...auditFields(event.audit) }, 'request');
    if (event.kind === 'unnamedRoots') this.unnamed = event.count;
    if (event.kind === 'summary') this.summary = event.summary;
    if (event.kind === 'exports') this.exports = event.exports;
    this.#options.onEvent(event);
    if (event.kind === 'tokenLost' && this.state !== 'stopping') this.#failed(event.failure);
  }

  #absorb(job: Job, result: JobResult): void {
    if (this.state === 'stopping') return;
    const failure = tokenFailureOf(job, result);
    if (failure) return this.#failed(failure);
    this.#retryMs = RETRY_MS.first;
    this.#lastFailure = undefined;
    clearTimeout(this.#timer);
    this.#become('ready');
  }

  #failed(failure: Failure): void {
    const { code, message, hint } = failure;
    const mayPass = this.summary !== undefined || (this.#options.setup.wait && WORTH_WAITING.has(code));
    if (code === 'ERR_PIN_REFUSED' || !mayPass) return this.#options.fatal(fromFailure(failure));
    if (message !== this.#lastFailure)
      this.#options.log.error({ hint: hint && printable(hint) }, printable(message));
    this.#lastFailure = message;
    this.#become('unavailable');
    this.#probeIn(
      code === 'ERR_STORE_CORRUPT' || code === 'ERR_STORE_VERSION' ? RETRY_MS.damaged : this.#retryMs,
    );
    this.#retryMs = Math.min(2 * this.#retryMs, RETRY_MS.most);
  }

  #become(state: TokenState): void {
    if (state === this.state) return;
    this.state = state;
    this.#options.log[state === 'hung' || state === 'unavailable' ? 'warn' : 'info'](
      { state },
      state === 'ready' ? 'the store is ready' : REASONS[state],
    );
    if (state === 'ready') return this.#options.ready();
    if (state !== 'stopping') this.#options.away?.(REASONS[state], state !== 'hung' && !this.summary);
    if (state === 'hung') this.#inHand?.abandon();
    for (let waiting = this.#queue.shift(); waiting; waiting = this.#queue.shift())
      waiting.settle(this.#unavailable());
    for (const resolve of this.#probers.splice(0)) resolve(false);
  }
}

function failureOf(result: JobResult): Failure | undefined {
  return result.kind === 'failed' ? result.failure : undefined;
}

function reasonOf(result: JobResult | Rejection): string {
  return result.kind ? (failureOf(result)?.message ?? REASONS.unavailable) : result.reason;
}

function replyLost(state: 'hung' | 'unavailable', settled: Audit): Rejection {
  return { status: 503, reason: `${REASONS[state]}; the request was processed, but has no reply`, settled };
}

function rejectionFor(failure: Failure | undefined): Rejection {
  if (failure?.code === 'ERR_ENCODING')
    return { status: 400, reason: `the body cannot be processed: ${failure.message}` };
  if (failure?.code)
    return { status: 503, reason: `${REASONS.unavailable}; the request may have been applied` };
  return { status: 500, reason: 'the store failed; its log says why' };
}
