// Trust Anchor Update (RFC 5934 §4.3): entries apply in order, and each stands or falls alone.
import type { Anchor } from '../anchor/anchor.js';
import { type AnchorChange, applyChange } from '../anchor/change.js';
import { groupBy } from '../common/collections.js';
import { MAX_UPDATE_COMPARISONS } from '../common/limits.js';
import { hex } from '../common/text.js';
import type { Update, UpdateEntry } from '../message/request.js';
import { Refusal } from '../message/status.js';
import type { PublicKey } from '../x509/public-key.js';
import { checkOrdinary, checkRoom, judge, receiveAnchor, totalBytes, type Verdict } from './admission.js';
import { type Preset, reconcile } from './counters.js';
import { type Crypto, maySignRequests, type StoreState } from './state.js';
import { type Authority, checkManages, comparisonCost, subordinate } from './subordination.js';

export interface Applied {
  readonly state: StoreState;
  readonly verdicts: readonly Verdict[];
}

/** The signer's authority is fixed for the whole message, even if an entry changes or removes its anchor. */
export function applyUpdate(
  state: StoreState,
  update: Update,
  authority: Authority | undefined,
  crypto: Crypto,
): Applied {
  const draft = new Draft(state.anchors, authority, crypto);
  const verdicts = update.entries.map((entry) =>
    judge(entry.action === 'change' ? 'improperTAChange' : 'improperTAAddition', () => draft.apply(entry)),
  );
  const byKeyId = groupBy(draft.written.filter(maySignRequests), ({ keyId }) => hex(keyId));
  const presets = update.seqNums.flatMap(({ keyId, seqNum }): Preset[] =>
    (byKeyId.get(hex(keyId)) ?? []).map((anchor) => ({ anchor, seqNum })),
  );
  return { state: reconcile({ ...state, anchors: draft.anchors }, presets), verdicts };
}

/** The anchors as the entries so far have left them. */
class Draft {
  readonly #before: StoreState['anchors'];
  readonly #authority: Authority | undefined;
  readonly #crypto: Crypto;
  /** All but the apex, by key. */
  readonly #held: Map<string, Anchor>;
  readonly #written = new Set<string>();
  #bytes: number;
  #comparisons = 0;

  constructor(before: StoreState['anchors'], authority: Authority | undefined, crypto: Crypto) {
    this.#before = before;
    this.#authority = authority;
    this.#crypto = crypto;
    this.#held = new Map(before.slice(1).map((anchor) => [anchor.key.fingerprint, anchor]));
    this.#bytes = totalBytes(before);
  }

  get anchors(): StoreState['anchors'] {
    const after = [this.#before[0], ...this.#held.values()] as const;
    const same =
      after.length === this.#before.length && after.every(({ hash }, at) => hash === this.#before[at]?.hash);
    return same ? this.#before : after;
  }

  /** Those that an entry has added or changed, and that are still there. */
  get written(): Anchor[] {
    return [...this.#written].flatMap((fingerprint) => this.#held.get(fingerprint) ?? []);
  }

  apply(entry: UpdateEntry): void {
    if (entry.action === 'add') this.#add(receiveAnchor(entry.anchor));
    else if (entry.action === 'remove') this.#remove(entry.key);
    else this.#change(entry.change);
  }

  #find({ fingerprint }: PublicKey): Anchor | undefined {
    if (fingerprint === this.#before[0].key.fingerprint)
      throw new Refusal('apexTAMPAnchor', 'only an apex update can touch the apex');
    return this.#held.get(fingerprint);
  }

  #add(sent: Anchor): void {
    const stored = this.#find(sent.key);
    const anchor = this.#admit(sent);
    if (stored && stored.hash !== anchor.hash)
      throw new Refusal('improperTAAddition', 'a different anchor with this key is there already');
    this.#put(stored ?? anchor, stored);
  }

  #remove(key: PublicKey): void {
    const stored = this.#find(key);
    if (!stored) return;
    checkManages(this.#charge(stored), this.#authority);
    this.#held.delete(key.fingerprint);
    this.#bytes -= stored.der.length;
  }

  #change(change: AnchorChange): void {
    const stored = this.#find(change.key);
    if (!stored) throw new Refusal('trustAnchorNotFound', 'no anchor has this key');
    checkManages(this.#charge(stored), this.#authority);
    this.#put(this.#admit(receiveAnchor(applyChange(stored, change))), stored);
  }

  #admit(anchor: Anchor): Anchor {
    checkOrdinary(anchor, this.#crypto);
    return subordinate(this.#charge(anchor), this.#authority);
  }

  /** Bounds the work of comparing names over the whole message, as there can be thousands of entries. */
  #charge(anchor: Anchor): Anchor {
    if (!this.#authority) return anchor;
    this.#comparisons += comparisonCost(anchor, this.#authority);
    if (this.#comparisons <= MAX_UPDATE_COMPARISONS) return anchor;
    throw new Refusal(
      'notAuthorized',
      'the update has too many name constraints to compare; send it in parts',
    );
  }

  #put(anchor: Anchor, replaced: Anchor | undefined): void {
    const bytes = this.#bytes + anchor.der.length - (replaced?.der.length ?? 0);
    checkRoom(1 + this.#held.size + (replaced ? 0 : 1), bytes);
    this.#held.set(anchor.key.fingerprint, anchor);
    this.#written.add(anchor.key.fingerprint);
    this.#bytes = bytes;
  }
}
