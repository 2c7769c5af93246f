/** A bounded queue that serves its senders in turn, so that one cannot crowd out the others. */
export class FairQueue<T> {
  readonly #limit: number;
  /** The sender to serve next comes first. */
  readonly #lines = new Map<string, T[]>();
  #size = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get size(): number {
    return this.#size;
  }

  /** If the queue is full, returns what had to go: the newest item of the sender with the most. */
  push(sender: string, item: T): T | undefined {
    const line = this.#lines.get(sender) ?? [];
    line.push(item);
    this.#lines.set(sender, line);
    if (++this.#size <= this.#limit) return undefined;
    const [name, longest] = [...this.#lines].reduce(
      (most, next) => (next[1].length > most[1].length ? next : most),
      [sender, line],
    );
    if (longest.length === 1) this.#lines.delete(name);
    this.#size--;
    return longest.pop();
  }

  shift(): T | undefined {
    for (const [sender, line] of this.#lines) {
      this.#lines.delete(sender);
      if (line.length > 1) this.#lines.set(sender, line);
      this.#size--;
      return line.shift();
    }
    return undefined;
  }
}
