import { createHash } from 'node:crypto';

/** A seeded source of choices. */
export class Random {
  #seed: string;
  #pool = Buffer.alloc(0);
  #round = 0;

  constructor(seed) {
    this.#seed = String(seed);
  }

  bytes(count) {
    if (this.#pool.length < count)
      this.#pool = createHash('shake128', { outputLength: 8192 + count })
        .update(`${this.#seed} ${this.#round++}`)
        .digest();
    const bytes = this.#pool.subarray(0, count);
    this.#pool = this.#pool.subarray(count);
    return bytes;
  }

  below(limit) {
    return this.bytes(4).readUInt32BE() % Math.max(1, limit);
  }

  pick(items) {
    return items[this.below(items.length)];
  }
}
