// Puts a store's signed confirm where its manager can read it.
import type { Logger } from 'pino';
import { toFailure } from '../../core/common/errors.js';
import { printable } from '../../core/common/text.js';
import { mediaTypeOf } from '../../core/message/types.js';
import { runShell, type ShellCommand } from '../../io/files/shell.js';
import { describeAnswer, isWebPage } from '../../io/net/answers.js';
import { ProxyRefusal, type Transport } from '../../io/net/http.js';
import { askFollowing } from '../../io/net/redirects.js';
import { type AskedPause, delayAfter, pause, pauseAskedBy } from './pace.js';

const MAX_ANSWER_BYTES = 64 * 1024;

export interface ReceiptSenderOptions {
  /** `{store}` in a URL stands for `storeId`. */
  readonly to: URL | ShellCommand;
  readonly storeId: () => string;
  readonly transport: Transport;
  readonly intervalMs: number;
  readonly log: Logger;
  readonly signal: AbortSignal;
  readonly sign: () => Promise<Uint8Array>;
}

/** One at a time, so that an older receipt can never land on top of a newer one. */
export class ReceiptSender {
  readonly #options: ReceiptSenderOptions;
  #owed = 0;
  #delivered = 0;
  #sending: Promise<unknown> = Promise.resolve();

  constructor(options: ReceiptSenderOptions) {
    this.#options = options;
  }

  get pending(): boolean {
    return this.#delivered < this.#owed;
  }

  /** Each try signs a new one, so what arrives tells how the store is then. */
  owe(): void {
    if (this.#owed++ === this.#delivered) void this.#deliver();
  }

  /** One try, now. Says why it has not arrived, if so. */
  async sendOnce(): Promise<string | undefined> {
    const failure = await this.#send();
    return (
      failure && `the receipt was not delivered: ${failure.message}${failure.hint ? `; ${failure.hint}` : ''}`
    );
  }

  #send(): Promise<Undelivered | undefined> {
    const sent = this.#sending.then(() => sendReceipt(this.#options));
    this.#sending = sent;
    return sent;
  }

  async #deliver(): Promise<void> {
    const { intervalMs, log, signal } = this.#options;
    for (let failures = 0; this.pending && !signal.aborted;) {
      const owed = this.#owed;
      const failure = await this.#send();
      if (failure) {
        if (++failures === 1 && !signal.aborted)
          log.warn(
            { hint: failure.hint && printable(failure.hint) },
            printable(`the receipt was not delivered: ${failure.message}`),
          );
        await pause(delayAfter(failures, intervalMs, failure.pause), signal);
      } else {
        this.#delivered = owed;
        if (failures > 0) log.info('the receipt has been delivered');
        failures = 0;
      }
    }
  }
}

interface Undelivered {
  readonly message: string;
  readonly hint: string | undefined;
  readonly pause: AskedPause | undefined;
}

/** One try. Undefined if the receipt has arrived. */
async function sendReceipt({
  to: url,
  storeId,
  transport,
  signal,
  sign,
}: ReceiptSenderOptions): Promise<Undelivered | undefined> {
  try {
    const body = await sign();
    if (!(url instanceof URL)) {
      const { problem, output } = await runShell(url, {
        input: body,
        variables: { TAMP_HSM_STORE: storeId() },
      });
      const message = `--receipt-command failed: ${problem}`;
      return problem === undefined
        ? undefined
        : { message, hint: output.trim() || undefined, pause: undefined };
    }
    // Azure's Put Blob needs the blob's type, which a signed URL cannot hold. Other servers pass over it.
    const headers = { 'Content-Type': mediaTypeOf('updateConfirm'), 'x-ms-blob-type': 'BlockBlob' };
    const request = { method: 'PUT', headers, body, maxBytes: MAX_ANSWER_BYTES, signal } as const;
    // A URL escapes the braces in its path, and not in its query.
    const own = new URL(url.href.replace(/\{store\}|%7Bstore%7D/g, storeId()));
    const { url: last, answer, hint } = await askFollowing(own, () => request, transport);
    const isSuccess = answer.status >= 200 && answer.status < 300;
    // A gateway shows its sign-in page with a 200. Apache sends a page too, but with 201 Created.
    if (isSuccess && (answer.status === 201 || !isWebPage(answer))) return undefined;
    return {
      message: describeAnswer(last, answer),
      hint: isSuccess ? 'a web page is no delivery: the address may want a login' : hint,
      pause: pauseAskedBy(answer),
    };
  } catch (error) {
    return {
      ...toFailure(error),
      pause: error instanceof ProxyRefusal ? pauseAskedBy(error.answer) : undefined,
    };
  }
}
