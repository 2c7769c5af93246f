// From state to objects. PKCS#11 has no transactions, so the order of the writes is what makes a commit atomic.
import { hasCode, type Warn } from '../../../core/common/errors.js';
import { hex } from '../../../core/common/text.js';
import type { StoreState } from '../../../core/processor/state.js';
import { isDeclined } from '../../../io/token/errors.js';
import { CKA, type Token, type TokenObject } from '../../../io/token/token.js';
import { checkRoom, isPair, type Labelled, type Slot, writeSlot } from '../slots.js';
import {
  differOnlyInNumberOf,
  OutOfSpace,
  ConcurrentWrite,
  secondsNow,
  type OpenOptions,
  type Stored,
} from '../storage.js';
import {
  createManifest,
  createParts,
  type Layout,
  missingSizes,
  objectsOf,
  type WritePlan,
  without,
} from './layout.js';
import type { LoadedObjects } from './load.js';
import { Losses } from './losses.js';
import { encodeManifest, type Fixed } from './manifest.js';
import { MANIFEST_LABEL, readMark } from './own.js';
import { harmless, type Turn } from './turn.js';

/**
 * The store while this process has the turn.
 *
 * A rival's claim means that one more write of its may still land: a manifest, a slot, or the destruction of an
 * object. So this writer first makes a manifest that outranks the rival's, on objects that the rival cannot know.
 */
export class Writer {
  stored: Stored;
  layout: Layout;
  readonly #token: Token;
  readonly #turn: Turn;
  readonly #fixed: Fixed;
  readonly #losses: Losses;
  readonly #warn: Warn;
  /** Until a manifest of ours outranks them. */
  #rivals: readonly Labelled[];
  /** Objects of the layout that a rival may still write to, or destroy. */
  #shared: ReadonlySet<TokenObject | undefined>;
  /** A number is never used twice, in case the manifest of a failed commit turns up after all. */
  #lastGeneration: number;
  /** To be destroyed, last first. That takes long on a large token, and nothing has to wait for it. */
  readonly #garbage: TokenObject[] = [];
  /** Leftovers that a rival's manifest may yet list. */
  readonly #inDoubt: TokenObject[] = [];
  readonly #alone: boolean;
  #writing = false;

  constructor(token: Token, turn: Turn, loaded: LoadedObjects, { warn, alone }: OpenOptions) {
    const { stored, layout, doubled } = loaded;
    this.#token = token;
    this.#turn = turn;
    this.#warn = warn;
    this.#alone = alone;
    this.stored = stored;
    this.layout = layout;
    this.#fixed = loaded.fixed;
    const others = turn.rivalsIn(loaded);
    this.#lastGeneration = Math.max(stored.generation, ...others.map((claim) => readMark(claim).generation));
    // A sole writer knows that the others are dead.
    this.#rivals = alone ? [] : others;
    // The claims go last, as they are what tells the next writer that the rest is in doubt.
    const leftovers = [...others.map(({ object }) => object), ...loaded.leftovers.toReversed()];
    (this.#rivals.length > 0 ? this.#inDoubt : this.#garbage).push(...leftovers);
    const slots = [...layout.slots.values()].flat().map(({ object }) => object);
    this.#shared = new Set(this.#rivals.length > 0 ? [...slots, layout.apexKey, ...doubled] : []);
    this.#losses = new Losses(token);
  }

  get hasGarbage(): boolean {
    return this.#garbage.length > 0;
  }

  check(): void {
    this.#turn.check();
  }

  /** Outranks any rival, and replaces what is missing. */
  settle(): void {
    if ((this.#rivals.length === 0 && this.#isWhole()) || this.#tryRenewal()) return;
    // What filled the token may be what an interrupted commit left.
    if (!this.hasGarbage) return;
    while (this.hasGarbage) this.sweep();
    this.#tryRenewal();
  }

  mend(): void {
    this.#noteLosses(false);
    if (!this.#isWhole()) this.#renew();
  }

  /** Straight after `check`. */
  commit(next: StoreState, signer: string): void {
    const [before, after] = [this.stored.state, next].map(({ counters }) => counters.get(signer)?.last);
    const slots = this.layout.slots.get(signer);
    if (!differOnlyInNumberOf(signer, this.stored.state, next)) this.#writeManifest(next, secondsNow());
    else if (after === before || after === undefined) this.mend();
    else if (isPair(slots) && this.layout.manifest && this.#ownsSlots())
      this.#moveCounter(signer, slots, after);
    else this.#writeManifest(next, this.stored.time);
    this.stored = { ...this.stored, state: next };
  }

  sweep(): void {
    const object = this.#garbage.at(-1);
    if (!object) return;
    this.#turn.check();
    try {
      this.#token.destroy(object);
      this.#losses.expect(-1);
    } catch (error) {
      // One that the token will not let go of is trusted no more, and must not hold up every later commit.
      if (!isDeclined(error)) throw error;
    }
    this.#garbage.pop();
  }

  /** A claim that stays tells the next writer that there is work left, and that an older manifest does not count. */
  close(): void {
    if (!this.#writing && !this.hasGarbage) this.#turn.release();
  }

  /** Not so on a token that had no room for a claim, or for a manifest to outrank a rival's. */
  #ownsSlots(): boolean {
    return this.#alone || (this.#turn.hasClaim && this.#rivals.length === 0);
  }

  #plan(state: StoreState): WritePlan {
    return { state, certificate: this.stored.certificate, fixed: this.#fixed };
  }

  #isWhole(): boolean {
    return (
      this.layout.manifest !== undefined &&
      missingSizes(this.#plan(this.stored.state), this.layout).length === 0
    );
  }

  #noteLosses(all: boolean): void {
    const lost = this.#losses.find(this.layout, all);
    // Last, as what looks lost may be another writer's work.
    this.#turn.check();
    this.layout = without(this.layout, lost);
  }

  /** The same state again, so it does not matter whether it counts if another host steps in. */
  #renew(): void {
    try {
      this.#writeManifest(this.stored.state, this.stored.time);
    } catch (error) {
      throw hasCode(error, 'ERR_TOKEN_BUSY') ? new ConcurrentWrite() : error;
    }
  }

  #tryRenewal(): boolean {
    try {
      this.#renew();
      return true;
    } catch (error) {
      if (error instanceof OutOfSpace) return false;
      throw error;
    }
  }

  #moveCounter(signer: string, slots: readonly [Slot, Slot], seqNum: bigint): void {
    const [token, [older]] = [this.#token, slots];
    checkRoom(token);
    this.#writing = true;
    try {
      this.layout.slots.set(signer, writeSlot(token, signer, slots, this.stored.generation, seqNum));
    } catch (error) {
      throw this.#ifUnwritten(error, () => token.labelOf(older.object) === older.label);
    }
    this.#writing = false;
    if (!this.#alone) this.#turn.confirm();
  }

  #writeManifest(next: StoreState, time: number): void {
    const [token, turn] = [this.#token, this.#turn];
    this.#noteLosses(true);
    const before = this.layout;
    const newApex = next.anchors[0].hash !== this.stored.state.anchors[0].hash;
    const reusable = without(before, newApex ? new Set([...this.#shared, before.apexKey]) : this.#shared);
    const generation = ++this.#lastGeneration;
    const value = encodeManifest(next, { generation, time, ...this.#fixed });
    const sizes = [value.length, ...missingSizes(this.#plan(next), reusable)];
    // Under steady load there is no idle time to sweep in.
    for (let swept = 0; swept < sizes.length; swept++) this.sweep();
    checkRoom(token, sizes);

    turn.announce('open', generation);
    const layout = this.#createGeneration(this.#plan(next), reusable, value);
    turn.confirm();
    turn.finish(generation);

    this.#reportRestored(before, layout);
    const kept = new Set(objectsOf(layout));
    this.#garbage.unshift(...this.#inDoubt.splice(0));
    this.#garbage.push(...objectsOf(before).filter((object) => !kept.has(object)));
    [this.#rivals, this.#shared, this.layout] = [[], new Set(), layout];
    this.stored = { ...this.stored, state: next, generation, time };
  }

  #createGeneration(plan: WritePlan, reusable: Layout, value: Buffer): Layout {
    const token = this.#token;
    const made: TokenObject[] = [];
    try {
      const parts = harmless(() => createParts(token, plan, reusable, made));
      this.#turn.check();
      const manifest = createManifest(token, value);
      this.#losses.expect(made.length + 1);
      return { ...parts, manifest };
    } catch (error) {
      const isOurs = (object: TokenObject): boolean =>
        token.read(object, CKA.VALUE)?.[0]?.equals(value) ?? false;
      const fault = this.#ifUnwritten(error, () => !token.find({ label: MANIFEST_LABEL }).some(isOurs));
      if (fault instanceof OutOfSpace) {
        this.#garbage.push(...made);
        this.#turn.finish(this.stored.generation);
      }
      throw fault;
    }
  }

  /** "Nothing was changed" may be said only once the token has been seen to agree. */
  #ifUnwritten(error: unknown, isUnwritten: () => boolean): unknown {
    return hasCode(error, 'ERR_TOKEN_FULL') && isUnwritten()
      ? new OutOfSpace(error.message, error.hint)
      : error;
  }

  #reportRestored(before: Layout, after: Layout): void {
    for (const { hash, keyId } of this.stored.state.anchors)
      if (!before.anchors.has(hash) && after.anchors.has(hash))
        this.#warn(`the token had lost the anchor with key id ${hex(keyId)}, which has been put back`);
    if (!before.manifest) this.#warn("the token had lost the store's manifest, which has been put back");
    if (after.certificate && !before.certificate)
      this.#warn("the token had lost the reply key's certificate, which has been put back");
  }
}
