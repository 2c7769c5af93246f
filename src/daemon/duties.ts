// What the main thread does when the store or its exports change: the operator's command, and the receipt.
import type { Logger } from 'pino';
import { printable } from '../common/text.js';
import { type FeedOptions, Follower } from '../feed/follower.js';
import { Dispatcher, type DispatcherOptions } from './dispatcher.js';
import { healthOf } from './health.js';
import { Journal } from './journal.js';
import { OnChange, type OnChangeOptions } from './on-change.js';
import type { HostState, WorkerEvent, WorkerSetup } from './protocol.js';

export interface DutyOptions {
  readonly setup: Omit<WorkerSetup, 'pulse'>;
  readonly feed: FeedOptions | undefined;
  readonly onChange: OnChangeOptions | undefined;
}

/** Each needs the other: the dispatcher brings the worker's events, and signs the duties' state into its replies. */
export function startWork(options: DutyOptions & Omit<DispatcherOptions, 'hostState' | 'onEvent'>): {
  dispatcher: Dispatcher;
  duties: Duties;
} {
  const dispatcher: Dispatcher = new Dispatcher({
    ...options,
    hostState: () => duties.state,
    onEvent: (event) => duties.onEvent(event),
  });
  const duties = new Duties(dispatcher, options, options.log);
  return { dispatcher, duties };
}

export class Duties {
  readonly onChange: OnChange | undefined;
  readonly follower: Follower | undefined;
  /** Where the store answers readers. */
  socket: string | undefined;
  readonly #dispatcher: Dispatcher;
  /** The round sends the one receipt, when all else is done. */
  readonly #once: boolean;
  #storeKey = '';
  #storeId = '';
  #caSet: readonly Uint8Array[] = [];
  /** What the last receipt was owed for. */
  #reported: string | undefined;
  #revision = 0;

  constructor(dispatcher: Dispatcher, { setup, feed, onChange }: DutyOptions, log: Logger) {
    this.#dispatcher = dispatcher;
    this.#once = setup.once ?? false;
    const warn = (text: string): void => log.warn(printable(text));
    const journal = new Journal(setup.workDir, () => this.#storeKey, warn);
    const report = (): void => this.#report();
    this.onChange = onChange && new OnChange(onChange, log, journal, report);
    this.follower =
      feed &&
      new Follower(feed, log, {
        submit: (bytes) => dispatcher.submitFeed(bytes),
        signReceipt: () => dispatcher.signReceipt(),
        storeId: () => this.#storeId,
        caSet: async (name) => (await import('../net/tls-trust.js')).trustOfSet(name, this.#caSet),
        polled: report,
        journal,
      });
  }

  get state(): HostState {
    return { onChange: this.onChange?.state, feed: this.follower?.health };
  }

  onEvent(event: WorkerEvent): void {
    const { kind } = event;
    if (kind === 'opened') [this.#storeKey, this.#storeId] = [event.storeKey, event.storeId];
    if (kind === 'caSet') this.#caSet = event.anchors;
    if (kind === 'serving') this.socket = event.socket;
    if (kind === 'exports') this.onChange?.follow(event.exports);
    if (kind === 'summary') this.#revision++;
    if (kind === 'settled' || kind === 'unaudited') this.follower?.lookAgain();
    if (kind === 'exports' || kind === 'summary') this.#report();
  }

  /** A poll, the exports, the operator's command and the receipt, now. Gives what did not go well. */
  async round(): Promise<string[]> {
    const { follower, onChange } = this;
    await follower?.pollNow();
    const unavailable = await this.#dispatcher.mend();
    await onChange?.settle();
    // Last, as it reports on all the rest.
    const undelivered = follower?.publishedAt && (await follower.receipts?.sendOnce());
    const problems = healthOf(this.#dispatcher.exports, this.state).problems.map(({ text }) => text);
    const fault = follower?.fault && `the feed was not taken: ${follower.fault.message}`;
    return [...new Set([unavailable, fault, ...problems, undelivered].flatMap((text) => text ?? []))];
  }

  /** The first receipt after a start is always sent, as the last one before it may not have been. */
  #report(): void {
    const { follower } = this;
    if (this.#once || !follower?.publishedAt || follower.isTaking) return;
    const { problems } = healthOf(this.#dispatcher.exports, this.state);
    const owed = JSON.stringify([
      problems,
      this.#dispatcher.exports?.notes,
      this.#revision,
      follower.takings,
    ]);
    if (owed !== this.#reported) follower.receipts?.owe();
    this.#reported = owed;
  }
}
