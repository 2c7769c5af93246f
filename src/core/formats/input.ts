import { DerError } from '../der/read.js';

/** Big-endian values, as Java and SSH write them. */
export class Input {
  readonly #what: string;
  #rest: Buffer;

  constructor(bytes: Buffer, what: string) {
    this.#what = what;
    this.#rest = bytes;
  }

  get isEmpty(): boolean {
    return this.#rest.length === 0;
  }

  take(length: number): Buffer {
    if (length > this.#rest.length) throw new DerError(`${this.#what} is cut short`);
    const taken = this.#rest.subarray(0, length);
    this.#rest = this.#rest.subarray(length);
    return taken;
  }

  number(length: 1 | 2 | 4): number {
    return this.take(length).readUIntBE(0, length);
  }

  text(): string {
    return this.take(this.number(2)).toString();
  }

  bytes(): Buffer {
    return this.take(this.number(4));
  }
}
