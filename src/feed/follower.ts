// Polls a feed, hands each new one to the store, and keeps track of how fresh it is.
import type { Logger } from 'pino';
import { messageOf } from '../common/errors.js';
import { CLOCK_SLACK_MS } from '../common/limits.js';
import { isoTime, printable } from '../common/text.js';
import type { Transport } from '../net/http.js';
import { delayAfter, pause } from './pace.js';
import { ReceiptSender } from './receipts.js';
import { type FeedFault, FeedSource } from './source.js';

export interface FeedOptions {
  readonly url: URL;
  readonly transport: Transport;
  readonly intervalMs: number;
  readonly maxAgeMs: number;
  readonly receiptTo: URL | undefined;
}

/** What the store made of a feed that verifies, as plain data. */
export interface FeedReport {
  readonly publishedAt: Date;
  readonly problems: readonly string[];
  /** The signed confirm. Undefined if the store had taken this publication before. */
  readonly receipt: Uint8Array | undefined;
}

const MOST_LOGGED_PROBLEMS = 20;

export class Follower {
  /** Of the newest publication that the store has verified since the daemon started. */
  publishedAt: Date | undefined;
  /** When a poll last brought a feed that verifies. */
  checkedAt: Date | undefined;
  /** Of the last poll. */
  fault: FeedFault | undefined;
  problems: readonly string[] = [];
  readonly receipts: ReceiptSender | undefined;
  readonly #options: FeedOptions;
  readonly #log: Logger;
  readonly #source: FeedSource;
  readonly #submit: (feed: Buffer) => Promise<FeedReport | FeedFault>;
  readonly #stopping = new AbortController();
  /** The faults that have been logged since the last good poll. */
  readonly #logged = new Set<string>();
  #taken: Buffer | undefined;
  #saidStale = false;
  #started = false;

  constructor(options: FeedOptions, submit: (feed: Buffer) => Promise<FeedReport | FeedFault>, log: Logger) {
    const { url, transport, receiptTo, intervalMs } = options;
    this.#options = options;
    this.#submit = submit;
    this.#log = log;
    this.#source = new FeedSource(url, transport);
    this.receipts =
      receiptTo &&
      new ReceiptSender({ url: receiptTo, transport, intervalMs, log, signal: this.#stopping.signal });
  }

  /** True too until a publication has verified, as nothing shows that the store is up to date. */
  get stale(): boolean {
    if (!this.publishedAt) return true;
    const age = Date.now() - this.publishedAt.getTime();
    // A publication from further ahead would keep the alarm quiet for as long.
    return age > this.#options.maxAgeMs || age < -CLOCK_SLACK_MS;
  }

  /** Only the first call counts. */
  start(): void {
    if (!this.#started) void this.#run();
    this.#started = true;
  }

  async #run(): Promise<void> {
    const { signal } = this.#stopping;
    for (
      let failures = 0;
      !signal.aborted;
      await pause(delayAfter(failures, this.#options.intervalMs), signal)
    ) {
      const fault = await this.#poll().catch((error: unknown): FeedFault => ({
        kind: 'store',
        message: messageOf(error),
      }));
      if (signal.aborted) return;
      failures = fault ? failures + 1 : 0;
      this.#noteFault(fault);
      this.#noteFreshness();
    }
  }

  stop(): void {
    this.#stopping.abort();
  }

  /** A feed that was refused is tried again, as the store may have learnt of its signer since. */
  async #poll(): Promise<FeedFault | undefined> {
    const fetched = await this.#source.fetch(this.#stopping.signal);
    if (!Buffer.isBuffer(fetched)) return fetched;
    if (fetched !== this.#taken) {
      const report = await this.#submit(fetched);
      if ('kind' in report) return report;
      this.#taken = fetched;
      this.#absorb(report);
    }
    this.checkedAt = new Date();
    return undefined;
  }

  #absorb({ publishedAt, problems, receipt }: FeedReport): void {
    if (!receipt && this.publishedAt && publishedAt <= this.publishedAt) return;
    this.publishedAt = publishedAt;
    this.#log.info(
      { publishedAt: isoTime(publishedAt) },
      receipt ? 'took a publication of the feed' : 'the store has this publication of the feed already',
    );
    const known = new Set(this.problems);
    for (const problem of problems.filter((text) => !known.has(text)).slice(0, MOST_LOGGED_PROBLEMS))
      this.#log.warn(printable(problem));
    this.problems = problems;
    if (receipt) this.receipts?.send(receipt);
  }

  #noteFault(fault: FeedFault | undefined): void {
    this.fault = fault;
    if (!fault) {
      if (this.#logged.size > 0) this.#log.info('the feed is in order again');
      return this.#logged.clear();
    }
    const { kind, detail, message, hint } = fault;
    if (this.#logged.has(`${kind} ${detail}`)) return undefined;
    this.#logged.add(`${kind} ${detail}`);
    return this.#log.warn(
      { feedError: kind, hint: hint && printable(hint) },
      printable(`the feed was not taken: ${message}`),
    );
  }

  #noteFreshness(): void {
    const { stale, publishedAt } = this;
    if (stale === this.#saidStale) return;
    this.#saidStale = stale;
    const newest = publishedAt
      ? `its newest verified publication is dated ${isoTime(publishedAt)}`
      : 'no publication has verified since the start';
    if (stale) this.#log.warn(`the feed is stale: ${newest}. The store keeps its anchors`);
    else this.#log.info('the feed is fresh again');
  }
}
