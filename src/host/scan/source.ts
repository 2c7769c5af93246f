// Bytes that come a piece at a time, from a file or from inside another. Nothing here holds more than a piece.
import { EMPTY } from '../../core/common/bytes.js';
import { messageOf } from '../../core/common/errors.js';

/** Fills `into` as far as it can, and gives 0 at the end. */
export type Source = (into: Buffer) => number | Promise<number>;

/** The file cannot be read any further. */
export class Unreadable extends Error {}

const PIECE_BYTES = 128 * 1024;

export async function fill(source: Source, into: Buffer): Promise<number> {
  let filled = 0;
  for (let got = 1; got > 0 && filled < into.length; filled += got) got = await source(into.subarray(filled));
  return filled;
}

export function sourceOf(pieces: Iterator<Buffer> | AsyncIterator<Buffer>): Source {
  let [rest, fault]: [Buffer, Error | undefined] = [EMPTY, undefined];
  return async (into) => {
    while (rest.length === 0) {
      // A generator that has thrown would seem to have ended well.
      if (fault) throw fault;
      try {
        const next = await pieces.next();
        if (next.done) return 0;
        rest = next.value;
      } catch (error) {
        fault = error instanceof Error ? error : new Error(messageOf(error));
      }
    }
    const copied = rest.copy(into);
    rest = rest.subarray(copied);
    return copied;
  };
}

/** A source that can be looked ahead in. */
export class Lookahead {
  readonly #source: Source;
  #held: Buffer;

  constructor(source: Source, head: Buffer) {
    [this.#source, this.#held] = [source, Buffer.from(head)];
  }

  /** All that is at hand, which is at least `least` bytes unless the source ends first. */
  async peek(least = 1): Promise<Buffer> {
    if (this.#held.length >= least) return this.#held;
    const next = Buffer.allocUnsafe(Math.max(least, PIECE_BYTES));
    const kept = this.#held.copy(next);
    return (this.#held = next.subarray(0, kept + (await fill(this.#source, next.subarray(kept)))));
  }

  skip(bytes: number): void {
    this.#held = this.#held.subarray(bytes);
  }

  async take(bytes: number): Promise<Buffer> {
    const taken = (await this.peek(bytes)).subarray(0, bytes);
    if (taken.length < bytes) throw new Unreadable('it is cut short');
    this.skip(bytes);
    return taken;
  }

  async *pieces(bytes: number): AsyncGenerator<Buffer> {
    for (let left = bytes; left > 0;) {
      const piece = await this.take(Math.max(1, Math.min(left, (await this.peek()).length)));
      left -= piece.length;
      yield piece;
    }
  }

  async *rest(): AsyncGenerator<Buffer> {
    while ((await this.peek()).length > 0) yield await this.take(this.#held.length);
  }

  /** False if the source ends first. */
  async seek(mark: Buffer): Promise<boolean> {
    for (;;) {
      const held = await this.peek(mark.length);
      const at = held.indexOf(mark);
      if (at < 0 && held.length < mark.length) return false;
      this.skip(at < 0 ? held.length - mark.length + 1 : at);
      if (at >= 0) return true;
    }
  }
}
