import type { IncomingMessage } from 'node:http';
import { EMPTY } from '../../core/common/bytes.js';
import {
  CLIENT_IDLE_MS,
  MAX_BUFFERED_BYTES,
  MAX_MESSAGE_BYTES,
  SMALL_REQUEST_BYTES,
} from '../../core/common/limits.js';
import type { Rejection } from './dispatcher.js';

const TOO_LARGE: Rejection = { status: 413, reason: `a message has at most ${MAX_MESSAGE_BYTES} bytes` };

/** Reads request bodies within one budget of memory, of which no client can have all. */
export class BodyReader {
  #total = 0;
  readonly #byClient = new Map<string, number>();

  /** The body counts against the budget until `use` is done with it. */
  async read<T>(
    request: IncomingMessage,
    client: string,
    use: (body: Buffer) => Promise<T>,
  ): Promise<T | Rejection> {
    let held = 0;
    const hold = (bytes: number): boolean => {
      if (bytes <= SMALL_REQUEST_BYTES) return true;
      const more = bytes - held;
      const own = (this.#byClient.get(client) ?? 0) + more;
      if (this.#total + more > MAX_BUFFERED_BYTES || own > MAX_BUFFERED_BYTES - MAX_MESSAGE_BYTES)
        return false;
      this.#charge(client, more);
      held = bytes;
      return true;
    };
    try {
      const body = await collect(request, hold);
      return Buffer.isBuffer(body) ? await use(body) : body;
    } finally {
      if (held > 0) this.#charge(client, -held);
    }
  }

  #charge(client: string, bytes: number): void {
    const own = (this.#byClient.get(client) ?? 0) + bytes;
    this.#total += bytes;
    if (own > 0) this.#byClient.set(client, own);
    else this.#byClient.delete(client);
  }
}

/** One buffer that grows with what arrives: a declared length is only a claim, and tiny chunks cost more than their bytes. */
function collect(request: IncomingMessage, hold: (bytes: number) => boolean): Promise<Buffer | Rejection> {
  const most = Number(request.headers['content-length'] ?? MAX_MESSAGE_BYTES);
  if (most > MAX_MESSAGE_BYTES) return Promise.resolve(TOO_LARGE);
  return new Promise((resolve) => {
    let buffer = EMPTY;
    let length = 0;
    const idle = setTimeout(
      () => finish({ status: 408, reason: 'the request was too slow' }),
      CLIENT_IDLE_MS,
    );
    const finish = (result: Buffer | Rejection): void => {
      clearTimeout(idle);
      // What is still on its way is dropped, so that the client gets as far as reading the answer.
      request.off('data', add).resume();
      buffer = EMPTY;
      resolve(result);
    };
    const add = (chunk: Buffer): void => {
      idle.refresh();
      const needed = length + chunk.length;
      if (needed > most) return finish(TOO_LARGE);
      if (needed > buffer.length) {
        const size = Math.min(most, Math.max(needed, 4 * buffer.length));
        if (!hold(size)) return finish({ status: 503, reason: 'too many large requests are waiting' });
        const larger = Buffer.allocUnsafeSlow(size);
        buffer.copy(larger, 0, 0, length);
        buffer = larger;
      }
      length += chunk.copy(buffer, length);
      return undefined;
    };
    request.on('data', add);
    request.on('end', () =>
      finish(length > 0 ? buffer.subarray(0, length) : { status: 400, reason: 'the body is empty' }),
    );
    request.on('error', () => finish({ status: 400, reason: 'the request was cut short' }));
  });
}
