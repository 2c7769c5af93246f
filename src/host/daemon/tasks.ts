// What the main thread does when the store or its exports change: the operator's command, and the receipt.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { printable } from '../../core/common/text.js';
import { type FeedOptions, FeedPoller } from '../feed/poller.js';
import { Scanner, type ScanOptions } from '../scan/scanner.js';
import { copyProblem } from '../store/machine.js';
import { Dispatcher, type DispatcherOptions } from './dispatcher.js';
import { healthOf } from './health.js';
import { Journal } from './journal.js';
import { OnChange, type OnChangeOptions } from './on-change.js';
import type { HostState, WorkerEvent, WorkerSetup } from './protocol.js';

export interface TaskOptions {
  readonly setup: Omit<WorkerSetup, 'pulse'>;
  readonly feed: FeedOptions | undefined;
  readonly onChange: OnChangeOptions | undefined;
  readonly scan?: ScanOptions | undefined;
}

/** Each needs the other: the dispatcher brings the worker's events, and signs the tasks' state into its replies. */
export function startWork(options: TaskOptions & Omit<DispatcherOptions, 'hostState' | 'onEvent'>): {
  dispatcher: Dispatcher;
  tasks: DaemonTasks;
} {
  const dispatcher: Dispatcher = new Dispatcher({
    ...options,
    hostState: () => tasks.state,
    onEvent: (event) => tasks.onEvent(event),
  });
  const tasks = new DaemonTasks(dispatcher, options, options.log);
  return { dispatcher, tasks };
}

export class DaemonTasks {
  readonly onChange: OnChange | undefined;
  readonly poller: FeedPoller | undefined;
  readonly scanner: Scanner | undefined;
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
  #directory: string | undefined;
  #copy: string | undefined;

  constructor(dispatcher: Dispatcher, { setup, feed, onChange, scan }: TaskOptions, log: Logger) {
    this.#dispatcher = dispatcher;
    this.#once = setup.once ?? false;
    const warn = (text: string): void => log.warn(printable(text));
    const journal = new Journal(setup.workDir, () => this.#storeKey, warn);
    const report = (): void => this.#report();
    this.onChange = onChange && new OnChange(onChange, log, journal, report);
    this.scanner = scan && new Scanner(scan, journal, log, report);
    this.poller =
      feed &&
      new FeedPoller(feed, log, {
        submit: (bytes) => dispatcher.submitFeed(bytes),
        signReceipt: () => dispatcher.signReceipt(),
        storeId: () => this.#storeId,
        caSet: async (name) => (await import('../../io/net/tls-trust.js')).trustOfSet(name, this.#caSet),
        polled: () => {
          this.#lookAtMachine(this.#directory);
          report();
          this.#scanUnasked();
        },
        journal,
      });
  }

  get state(): HostState {
    return {
      onChange: this.onChange?.state,
      feed: this.poller?.health,
      scan: this.scanner?.health,
      copy: this.#copy,
    };
  }

  onEvent(event: WorkerEvent): void {
    const { kind } = event;
    if (kind === 'opened') [this.#storeKey, this.#storeId] = [event.storeKey, event.storeId];
    if (kind === 'opened') this.#lookAtMachine((this.#directory = event.softHsmDirectory));
    if (kind === 'caSet') this.#caSet = event.anchors;
    if (kind === 'distrusted') this.scanner?.follow(event.keys);
    if (kind === 'distrusted' && (!this.poller || this.poller.publishedAt)) this.#scanUnasked();
    if (kind === 'serving') this.socket = event.socket;
    if (kind === 'exports') this.onChange?.follow(event.exports);
    if (kind === 'summary') this.#revision++;
    if (kind === 'settled' || kind === 'unaudited') this.poller?.resubmitAtNextPoll();
    if (kind === 'exports' || kind === 'summary') this.#report();
  }

  /** A poll, the exports, the operator's command and the receipt, now. Gives what did not go well. */
  async round(): Promise<string[]> {
    const { poller, onChange } = this;
    this.#lookAtMachine(this.#directory);
    await poller?.pollNow();
    const unavailable = await this.#dispatcher.mend();
    while (this.#dispatcher.exports?.system?.isWaiting && this.#dispatcher.state === 'ready')
      await sleep(100);
    await onChange?.settle();
    await this.scanner?.look(true);
    // Last, as it reports on all the rest.
    const undelivered = poller?.publishedAt && (await poller.receipts?.sendOnce());
    const problems = healthOf(this.#dispatcher.exports, this.state).problems.map(({ text }) => text);
    const fault = poller?.fault && `the feed was not taken: ${poller.fault.message}`;
    return [...new Set([unavailable, fault, ...problems, undelivered].flatMap((text) => text ?? []))];
  }

  #lookAtMachine(directory: string | undefined): void {
    this.#copy = directory === undefined ? undefined : copyProblem(directory);
  }

  /** One round scans once, when its feed has been taken. */
  #scanUnasked(): void {
    if (!this.#once) void this.scanner?.look();
  }

  /** The first receipt after a start is always sent, as the last one before it may not have been. */
  #report(): void {
    const { poller } = this;
    if (this.#once || !poller?.publishedAt || poller.isSubmitting) return;
    const { problems, scan } = healthOf(this.#dispatcher.exports, this.state);
    const owed = JSON.stringify([
      problems,
      scan,
      this.#dispatcher.exports?.notes,
      this.#revision,
      poller.updatesSeen,
    ]);
    if (owed !== this.#reported) poller.receipts?.owe();
    this.#reported = owed;
  }
}
