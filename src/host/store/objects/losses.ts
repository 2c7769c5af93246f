// Notices objects that have gone from the token while a store is open, without reading them all for every commit.
import { hex } from '../../../core/common/text.js';
import type { Token, TokenObject } from '../../../io/token/token.js';
import { type Labelled } from '../slots.js';
import { ConcurrentWrite } from '../storage.js';
import { type Layout, objectsOf } from './layout.js';
import { MANIFEST_LABEL } from './own.js';

/** Each look reads this many more, and so goes round all of them in time. */
const SAMPLE = 32;
/** Counting SoftHSM's files finds a deleted object. A check then reads only a few, to find one that was damaged in place. */
const SAMPLE_OF_FILES = 4;

export class Losses {
  readonly #token: Token;
  #next = 0;
  #expectedFiles: number | undefined;

  constructor(token: Token) {
    this.#token = token;
    this.#expectedFiles = token.directory?.objectFileCount;
  }

  /** Tells of objects that this process has made, or with a negative number destroyed. */
  expect(more: number): void {
    if (this.#expectedFiles !== undefined) this.#expectedFiles += more;
  }

  /** Throws `ConcurrentWrite` if the manifest or a slot has another label. With `all`, no loss goes unseen. */
  find(layout: Layout, all: boolean): Set<TokenObject> {
    const token = this.#token;
    const lost = new Set<TokenObject>();
    const labelled: Labelled[] = [...layout.slots.values()].flat();
    if (layout.manifest) labelled.push({ object: layout.manifest, label: MANIFEST_LABEL });
    for (const { object, label } of labelled) {
      const found = token.labelOf(object);
      if (found === undefined) lost.add(object);
      else if (found !== label) throw new ConcurrentWrite();
    }
    const objects = objectsOf(layout);
    if (this.#next >= objects.length) this.#next = 0;
    const sample = objects.slice(this.#next, (this.#next += token.directory ? SAMPLE_OF_FILES : SAMPLE));
    for (const object of sample) if (!token.has(object)) lost.add(object);

    // A search of SoftHSM opens every file, where a count of them shows as well that none has gone.
    const files = token.directory?.objectFileCount;
    if (lost.size > 0 || (files === undefined ? all : files !== this.#expectedFiles)) {
      const listed = new Set(token.find({ token: true, private: true }).map(({ handle }) => hex(handle)));
      for (const object of objects)
        if (!listed.has(hex(object.handle)) && !token.has(object)) lost.add(object);
      this.#expectedFiles = files;
    }
    return lost;
  }
}
