// Polls a feed, hands each new one to the store, and keeps track of how fresh it is.
import type { Logger } from 'pino';
import { EMPTY, sha256Hex } from '../../core/common/bytes.js';
import { messageOf, unlessFaulty } from '../../core/common/errors.js';
import { isoTime, printable } from '../../core/common/text.js';
import { readFeed } from '../../core/message/feed.js';
import { withHeartbeat } from '../../core/message/heartbeat.js';
import { isRecent } from '../../core/processor/feed/freshness.js';
import type { ShellCommand } from '../../io/files/shell.js';
import type { OtherTrust, Transport } from '../../io/net/http.js';
import { delayAfter, pause } from './pace.js';
import { ReceiptSender } from './receipt-sender.js';
import { type FeedFault, FeedSource } from './source.js';

export interface FeedOptions {
  readonly url: URL;
  readonly transport: Transport;
  readonly intervalMs: number;
  readonly maxAgeMs: number;
  readonly receiptTo: URL | ShellCommand | undefined;
  /** A set of the store, under whose roots the servers may also be. */
  readonly caSet?: string | undefined;
}

/** What the store made of a feed that verifies, as plain data. */
export interface FeedReport {
  readonly hash: string;
  readonly publishedAt: Date;
  readonly problems: readonly string[];
  /** False if the store had taken this publication before. */
  readonly isNew: boolean;
  readonly heartbeat: { readonly at: Date; readonly der: Uint8Array } | undefined;
  /** Why a heartbeat that it has does not count. */
  readonly ignored: string | undefined;
}

export interface FeedHealth {
  readonly publishedAt: Date | undefined;
  readonly heartbeatAt: Date | undefined;
  readonly problems: readonly string[];
  readonly notes: readonly string[];
}

/** What a poller needs of its daemon. */
export interface FeedHost {
  submit(feed: Buffer): Promise<FeedReport | FeedFault>;
  signReceipt(): Promise<Uint8Array>;
  /** The key id of the store's certificate. */
  storeId(): string;
  /** Trusts a server through this set of the store. */
  caSet(name: string): Promise<OtherTrust>;
  polled(): void;
  readonly journal: { read(name: string): Buffer | undefined; write(name: string, content: Buffer): void };
}

const MOST_LOGGED_PROBLEMS = 20;

export class FeedPoller {
  /** Of the newest publication that the store has verified. */
  publishedAt: Date | undefined;
  /** Of the newest heartbeat for that publication. */
  heartbeatAt: Date | undefined;
  /** When a poll last brought a feed that verifies. */
  checkedAt: Date | undefined;
  /** Of the last poll. */
  fault: FeedFault | undefined;
  problems: readonly string[] = [];
  /** Rises with each new publication or heartbeat. */
  updatesSeen = 0;
  /** The store has a feed in hand, so what is known here may be behind it. */
  isSubmitting = false;
  readonly receipts: ReceiptSender | undefined;
  readonly #options: FeedOptions;
  readonly #log: Logger;
  readonly #source: FeedSource;
  readonly #host: FeedHost;
  /** Where the journal has the last feed that verified. */
  readonly #entry: string;
  readonly #stopping = new AbortController();
  /** The faults that have been logged since the last good poll. */
  readonly #logged = new Set<string>();
  /** Those who wait for the next poll. */
  readonly #asked: (() => void)[] = [];
  #pausing = new AbortController();
  #taken: Buffer | undefined;
  #hash: string | undefined;
  #ignored: string | undefined;
  /** Why the store refused a feed. It counts until the mirror serves one that verifies, whatever comes between. */
  #refusal = '';
  #storeChanged = false;
  #saidStale = false;
  #started = false;

  constructor(options: FeedOptions, log: Logger, host: FeedHost) {
    const { url, receiptTo, intervalMs, caSet } = options;
    const transport =
      caSet === undefined ? options.transport : { ...options.transport, otherwise: () => host.caSet(caSet) };
    this.#options = options;
    this.#host = host;
    this.#entry = `feed-${sha256Hex(url.origin + url.pathname).slice(0, 16)}`;
    this.#log = log;
    this.#source = new FeedSource(url, transport);
    this.receipts =
      receiptTo &&
      new ReceiptSender({
        to: receiptTo,
        storeId: () => host.storeId(),
        transport,
        intervalMs,
        log,
        signal: this.#stopping.signal,
        sign: () => host.signReceipt(),
      });
  }

  /** True too until a publication has verified, as nothing shows that the store is up to date. */
  get stale(): boolean {
    return ![this.publishedAt, this.heartbeatAt].some((time) => isRecent(time, this.#options.maxAgeMs));
  }

  /** A mirror that is away for a moment is no problem, until the feed goes stale. */
  get health(): FeedHealth {
    const { publishedAt, heartbeatAt, fault } = this;
    const passing = fault?.kind === 'unreachable' || fault?.kind === 'httpStatus';
    const faults = fault ? [`the feed was not taken: ${fault.message}`] : [];
    const refusals = this.#refusal ? [`the feed was not taken: ${this.#refusal}`] : [];
    return {
      publishedAt,
      heartbeatAt,
      problems: [
        ...(this.stale ? [this.#staleness] : []),
        ...(fault && !passing ? faults : refusals),
        ...this.problems,
      ],
      notes: [...(passing ? faults : []), ...(this.#ignored ? [this.#ignored] : [])],
    };
  }

  get #staleness(): string {
    const newest = this.publishedAt
      ? `its newest verified publication is dated ${isoTime(this.publishedAt)}`
      : 'no publication has verified yet';
    return `the feed is stale: ${newest}${this.heartbeatAt ? `, and its heartbeat ${isoTime(this.heartbeatAt)}` : ''}`;
  }

  /** Something else has changed the store, which may cure a problem of the feed or make one. */
  resubmitAtNextPoll(): void {
    this.#storeChanged = true;
  }

  /** Only the first call counts. */
  start(): void {
    if (!this.#started) void this.#run();
    this.#started = true;
  }

  /** Resolves once a poll that began after this call has ended. It works with or without `start`. */
  async pollNow(): Promise<void> {
    if (this.#started) {
      return new Promise((resolve) => {
        this.#asked.push(resolve);
        this.#pausing.abort();
      });
    }
    await this.#resume();
    return this.#round();
  }

  async #run(): Promise<void> {
    const { signal } = this.#stopping;
    await this.#resume();
    for (let failures = 0; !signal.aborted;) {
      const asked = this.#asked.splice(0);
      this.#pausing = new AbortController();
      if (asked.length > 0) this.#source.forget();
      await this.#round();
      for (const resolve of asked) resolve();
      failures = this.fault ? failures + 1 : 0;
      await pause(delayAfter(failures, this.#options.intervalMs, this.fault?.pause), this.#pausing.signal);
    }
  }

  /** The saved feed is checked like any mirror's copy, and tells what the store holds even while the mirror is away. */
  async #resume(): Promise<void> {
    this.#refusal = this.#host.journal.read(`${this.#entry}-refusal`)?.toString() ?? '';
    const saved = this.#saved();
    if (saved && !(await this.#submit(saved))) this.#host.polled();
  }

  async #round(): Promise<void> {
    const fault = await this.#poll().catch((error: unknown): FeedFault => ({
      kind: 'store',
      message: messageOf(error),
    }));
    if (this.#stopping.signal.aborted) return;
    this.#noteFault(fault);
    this.#noteFreshness();
    this.#host.polled();
  }

  #saved(): Buffer | undefined {
    const [feed, heartbeat] = [this.#entry, `${this.#entry}-heartbeat`].map((name) =>
      this.#host.journal.read(name),
    );
    return feed && heartbeat?.length
      ? (unlessFaulty(() => withHeartbeat(readFeed(feed), heartbeat)) ?? feed)
      : feed;
  }

  stop(): void {
    this.#stopping.abort();
    this.#pausing.abort();
  }

  /** A feed that was refused is tried again, as the store may have learnt of its signer since. */
  async #poll(): Promise<FeedFault | undefined> {
    const fetched = await this.#source.fetch(this.#stopping.signal);
    if (!Buffer.isBuffer(fetched)) return fetched;
    // A heartbeat may count once the clock has caught up with it.
    if (fetched !== this.#taken || this.#storeChanged || this.#ignored) {
      const fault = await this.#submit(fetched);
      if (fault) return fault;
      this.#taken = fetched;
    }
    this.#source.verified();
    this.checkedAt = new Date();
    return undefined;
  }

  async #submit(feed: Buffer): Promise<FeedFault | undefined> {
    this.isSubmitting = true;
    this.#storeChanged = false;
    this.#taken = undefined;
    const report = await this.#host.submit(feed).finally(() => (this.isSubmitting = false));
    if ('kind' in report) return report;
    this.#absorb(report, feed);
    return undefined;
  }

  #absorb({ hash, publishedAt, problems, isNew, heartbeat, ignored }: FeedReport, feed: Buffer): void {
    const { journal } = this.#host;
    if (hash !== this.#hash) {
      journal.write(this.#entry, feed);
      if (!heartbeat) journal.write(`${this.#entry}-heartbeat`, EMPTY);
      [this.#hash, this.heartbeatAt] = [hash, undefined];
      this.updatesSeen++;
      this.#log.info(
        { publishedAt: isoTime(publishedAt) },
        isNew ? 'took a publication of the feed' : 'the store has this publication of the feed already',
      );
    }
    // One that counted while the clock ran ahead must not shut out those that are true.
    if (!isRecent(this.heartbeatAt, Infinity)) this.heartbeatAt = undefined;
    if (heartbeat && heartbeat.at.getTime() > (this.heartbeatAt?.getTime() ?? 0)) {
      journal.write(`${this.#entry}-heartbeat`, Buffer.from(heartbeat.der));
      this.heartbeatAt = heartbeat.at;
      this.updatesSeen++;
    }
    if (ignored && ignored !== this.#ignored) this.#log.warn(printable(ignored));
    this.#ignored = ignored;
    this.publishedAt = publishedAt;
    const known = new Set(this.problems);
    for (const problem of problems.filter((text) => !known.has(text)).slice(0, MOST_LOGGED_PROBLEMS))
      this.#log.warn(printable(problem));
    this.problems = problems;
  }

  #noteFault(fault: FeedFault | undefined): void {
    this.fault = fault;
    const refusal = fault?.kind === 'refused' ? fault.message : fault ? this.#refusal : '';
    if (refusal !== this.#refusal) this.#host.journal.write(`${this.#entry}-refusal`, Buffer.from(refusal));
    this.#refusal = refusal;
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
    const { stale } = this;
    if (stale === this.#saidStale) return;
    this.#saidStale = stale;
    if (stale) this.#log.warn(`${this.#staleness}. The store keeps its anchors`);
    else this.#log.info('the feed is fresh again');
  }
}
