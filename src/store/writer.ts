// From state to objects. PKCS#11 has no transactions, so the order of the writes is what makes a commit atomic.
import { TampHsmError } from '../common/errors.js';
import type { StoreState } from '../processor/state.js';
import { isDeclined } from '../token/errors.js';
import type { Token, TokenObject } from '../token/token.js';
import {
  checkRoomToCreate,
  checkRoomToRewrite,
  createApexKey,
  createManifest,
  createParts,
  type Layout,
  pairOf,
  sizesToWrite,
  type SlotPair,
} from './layout.js';
import type { Loaded, ReplyKey } from './load.js';
import { encodeManifest, manifestTime } from './manifest.js';
import {
  createMark,
  createSlot,
  MANIFEST_LABEL,
  type Mark,
  markLabel,
  type Phase,
  readMark,
  slotLabel,
} from './objects.js';

/** Another host has written to the token since this one read it, so it has to be read again. */
export class Overtaken extends TampHsmError {
  constructor() {
    super('ERR_TOKEN_BUSY', 'another host has changed the store');
  }
}

/** The store on an open token. After any error but `NoRoom` it may be out of date, and must be dropped. */
export class Writer {
  readonly replyKey: ReplyKey;
  readonly #token: Token;
  #state: StoreState;
  #layout: Layout;
  #mark: Mark;
  /** Whether this writer has put its own label on the mark, and found every counter as it had read it. */
  #hasTurn = false;
  /** To be destroyed, last first. That takes long on a large token, and nothing has to wait for it. */
  readonly #garbage: TokenObject[];

  /** Replaces what a kill can destroy. With `recover` false, unfinished work is another host's, and is left to it. */
  constructor(token: Token, loaded: Loaded, recover: boolean) {
    const { state, generation, time, manifest, anchors } = loaded;
    this.#token = token;
    this.#state = state;
    this.replyKey = loaded.replyKey;
    this.#garbage = recover ? loaded.leftovers.toReversed() : [];
    const slots = [...loaded.slots].map(
      ([key, { a, b }]) =>
        [key, pairOf(a ?? createSlot(token, key, 'a'), b ?? createSlot(token, key, 'b'))] as const,
    );
    this.#layout = {
      generation,
      time,
      manifest,
      anchors,
      slots: new Map(slots),
      apexKey: loaded.apexKey ?? createApexKey(token, state.anchors[0]),
    };
    this.#mark = loaded.mark ?? createMark(token, markLabel('done', generation));
    const marked = readMark(this.#mark);
    if (recover && marked.phase !== 'done') {
      // This also stops a host that is still at work, before its objects are swept away.
      this.checkCurrent();
      this.#setMark(
        marked.generation > generation ? 'open' : 'done',
        Math.max(marked.generation, generation),
      );
    }
  }

  get state(): StoreState {
    return this.#state;
  }

  get generation(): number {
    return this.#layout.generation;
  }

  get time(): number {
    return this.#layout.time;
  }

  get apexKey(): TokenObject {
    return this.#layout.apexKey;
  }

  get hasGarbage(): boolean {
    return this.#garbage.length > 0;
  }

  /** Throws `Overtaken` if any other writer has taken a turn, or begun or finished a commit. */
  checkCurrent(): void {
    this.#checkLabel(this.#mark);
  }

  /** Also looks at the manifest itself, and at every counter. */
  checkAllCurrent(): void {
    this.checkCurrent();
    this.#checkLabel({ object: this.#layout.manifest, label: MANIFEST_LABEL });
    for (const [older] of this.#layout.slots.values()) this.#checkLabel(older);
  }

  /** Stores `next` whole, or not at all, straight after `checkCurrent`. `signer` is the fingerprint of the key that asked. */
  commit(next: StoreState, signer: string): void {
    const [before, after] = [this.#state, next].map(({ counters }) => counters.get(signer));
    const pair = this.#layout.slots.get(signer);
    if (!this.#differsOnlyInNumberOf(signer, next)) this.#writeManifest(next);
    else if (after?.last === before?.last) this.checkAllCurrent();
    else if (pair && after?.last !== undefined) this.#moveCounter(signer, pair, after.last);
    this.#state = next;
  }

  /** Destroys one object that is no longer needed. */
  sweep(): void {
    const object = this.#garbage.pop();
    if (!object) return;
    this.checkCurrent();
    try {
      this.#token.destroy(object);
    } catch (error) {
      // One that the token will not let go of is trusted no more, and must not hold up every later commit.
      if (!isDeclined(error)) throw error;
    }
  }

  #differsOnlyInNumberOf(signer: string, next: StoreState): boolean {
    const { anchors, communities, counters } = this.#state;
    if (next.anchors !== anchors || next.communities !== communities || next.counters.size !== counters.size)
      return false;
    for (const [key, { last, preset, certified }] of next.counters) {
      const old = counters.get(key);
      if (old?.certified !== certified || old.preset !== preset || (key !== signer && old.last !== last))
        return false;
    }
    return true;
  }

  #moveCounter(signer: string, [older, newer]: SlotPair, seqNum: bigint): void {
    checkRoomToRewrite(this.#token);
    this.#takeTurn();
    const { generation } = this.#layout;
    const label = slotLabel(signer, generation, seqNum);
    this.#token.relabel(older.object, label);
    this.#layout.slots.set(signer, [newer, { object: older.object, label, generation, seqNum }]);
  }

  /** No host moves a counter until it has relabelled the mark, so from then on the mark alone shows any other's work. */
  #takeTurn(): void {
    if (this.#hasTurn) return;
    const { phase, generation } = readMark(this.#mark);
    this.#setMark(phase === 'open' ? 'open' : 'done', Math.max(generation, this.#layout.generation));
    this.checkAllCurrent();
    this.#hasTurn = true;
  }

  #writeManifest(next: StoreState): void {
    const token = this.#token;
    const before = this.#layout;
    // A number is never used twice, in case the manifest of a failed commit turns up after all.
    const generation = 1 + Math.max(before.generation, readMark(this.#mark).generation);
    const time = manifestTime();
    const value = encodeManifest(next, { generation, time, replyKey: this.replyKey.reference });
    const sizes = sizesToWrite(next, value, before);
    // Under steady load there is no idle time to sweep in.
    for (let swept = 0; swept < sizes.length; swept++) this.sweep();
    this.checkAllCurrent();
    checkRoomToCreate(token, sizes);

    this.#setMark('open', generation);
    const parts = createParts(token, next, { ...before, apex: this.#state.anchors[0] });
    this.checkAllCurrent();
    const manifest = createManifest(token, value);
    this.#confirmAlone(manifest, generation);
    this.#setMark('done', generation);

    this.#layout = { ...parts, generation, time, manifest };
    for (const [hash, object] of before.anchors) if (!parts.anchors.has(hash)) this.#garbage.push(object);
    for (const [key, pair] of before.slots)
      if (!parts.slots.has(key)) this.#garbage.push(pair[0].object, pair[1].object);
    if (parts.apexKey !== before.apexKey) this.#garbage.push(before.apexKey);
    this.#garbage.push(before.manifest);
  }

  /** A host that came in after the last check may be sweeping our objects away, unless it has adopted this manifest. */
  #confirmAlone(manifest: TokenObject, generation: number): void {
    const label = this.#token.labelOf(this.#mark.object) ?? '';
    if (label === this.#mark.label) return;
    const seen = readMark({ object: this.#mark.object, label });
    if (seen.phase === 'open' && seen.generation === generation) this.#token.destroy(manifest);
    throw new Overtaken();
  }

  #setMark(phase: Phase, generation: number): void {
    const label = markLabel(phase, generation);
    this.#token.relabel(this.#mark.object, label);
    this.#mark = { object: this.#mark.object, label };
  }

  #checkLabel({ object, label }: Mark): void {
    if (this.#token.labelOf(object) !== label) throw new Overtaken();
  }
}
