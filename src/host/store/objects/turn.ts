// How writers on different hosts share a token. PKCS#11 has no lock and no compare-and-swap, so:
//
// 1. A writer puts its own label on the mark, creates a claim, and only then reads the store.
// 2. It confirms a write only if the mark still has that label afterwards. So every later writer reads that write.
// 3. It looks at the mark before each write too. So a writer that has lost the turn makes at most one more.
// 4. Its claim warns later writers of that last write, and says which generation it could be. See writer.ts.
import { hasCode, TampHsmError } from '../../../core/common/errors.js';
import { hex } from '../../../core/common/text.js';
import type { Token } from '../../../io/token/token.js';
import { checkRoom, type Labelled } from '../slots.js';
import { OutOfSpace, ConcurrentWrite } from '../storage.js';
import { SMALL_OBJECT_BYTES } from './layout.js';
import type { LoadedObjects } from './load.js';
import { createMark, markLabel, type Phase, readMark } from './own.js';

export function checkLabel(token: Token, { object, label }: Labelled): void {
  if (token.labelOf(object) !== label) throw new ConcurrentWrite();
}

/** Runs a write that cannot change what the store holds, so that a full token is known to be as it was. */
export function harmless<T>(write: () => T): T {
  try {
    return write();
  } catch (error) {
    throw hasCode(error, 'ERR_TOKEN_FULL') ? new OutOfSpace(error.message, error.hint) : error;
  }
}

export class Turn {
  readonly #token: Token;
  readonly #mark: Labelled;
  /** Undefined while the token has no room for one. */
  #claim: Labelled | undefined;

  /** The caller reads the store next, and passes what it finds to `rivalsIn`. */
  constructor(token: Token, { marks, stored: { generation } }: LoadedObjects) {
    const label = markLabel('done', generation);
    this.#token = token;
    this.#mark = harmless(() => {
      checkRoom(token);
      for (const { object } of marks) token.relabel(object, label);
      return marks[0] ? { object: marks[0].object, label } : createMark(token, 'mark', label);
    });
    this.finish(generation);
  }

  /** The other writers' claims, and any marks too many. */
  rivalsIn({ marks, claims }: Pick<LoadedObjects, 'marks' | 'claims'>): Labelled[] {
    // Two writers may each have replaced a lost mark.
    if (marks.some(({ label }) => label !== this.#mark.label)) throw new ConcurrentWrite();
    this.check();
    const own = [this.#mark, this.#claim].map((item) => item && hex(item.object.handle));
    return [...marks, ...claims].filter(({ object }) => !own.includes(hex(object.handle)));
  }

  get hasClaim(): boolean {
    return this.#claim !== undefined;
  }

  check(): void {
    checkLabel(this.#token, this.#mark);
  }

  /** After a write. It may count or not, so the request must not be decided again as if it were new. */
  confirm(): void {
    if (this.#token.labelOf(this.#mark.object) !== this.#mark.label)
      throw new TampHsmError('ERR_TOKEN_BUSY', 'another host began to write during the commit');
  }

  announce(phase: Phase, generation: number): void {
    const [token, claim, label] = [this.#token, this.#claim, markLabel(phase, generation)];
    this.#claim = harmless(() => {
      if (claim && token.labelOf(claim.object) === claim.label) {
        token.relabel(claim.object, label);
        return { object: claim.object, label };
      }
      checkRoom(token, [SMALL_OBJECT_BYTES]);
      return createMark(token, 'claim', label);
    });
  }

  /** Says that no commit is under way. A token that is too full for that must still open. */
  finish(generation: number): void {
    try {
      this.announce('done', generation);
    } catch (error) {
      if (!(error instanceof OutOfSpace)) throw error;
    }
  }

  /** Only for a writer that will write no more, and whose last write is known to have ended. */
  release(): void {
    const claim = this.#claim;
    if (claim && readMark(claim).phase === 'done' && this.#token.labelOf(claim.object) === claim.label)
      this.#token.destroy(claim.object);
  }
}
