// The anchors as the entries of an update have left them so far.
import type { Anchor } from '../anchor/anchor.js';
import { type AnchorChange, applyChange } from '../anchor/change.js';
import { distrustedSince } from '../anchor/distrust.js';
import { liftedBy, madeBy } from '../anchor/distrust-record.js';
import { AnchorError } from '../anchor/errors.js';
import { isLimited, isWithin } from '../anchor/limits.js';
import { memoize } from '../common/collections.js';
import { MAX_UPDATE_COMPARISONS } from '../common/limits.js';
import { OwnExt } from '../common/own-oids.js';
import { oid } from '../der/write.js';
import type { Update } from '../message/request.js';
import { Refusal } from '../message/status.js';
import type { PublicKey } from '../x509/public-key.js';
import { checkOrdinary, checkCapacity, judge, receiveAnchor, totalBytes } from './admission.js';
import { heldAnchor } from './known.js';
import type { Crypto, StoreState } from './state.js';
import { type Authority, checkManages, comparisonCost, subordinate } from './subordination.js';

/** The keys for which an update adds a distrust record. */
const distrustedBy = memoize(({ entries }: Update): Set<string> => {
  const keys = new Set<string>();
  for (const entry of entries) {
    if (entry.action !== 'add' || !entry.anchor.includes(oid(OwnExt.distrusted))) continue;
    judge('improperTAAddition', () => {
      const { distrust, key } = receiveAnchor(entry.anchor);
      if (distrust) keys.add(key.fingerprint);
    });
  }
  return keys;
});

export class Draft {
  readonly #before: StoreState['anchors'];
  readonly #update: Update;
  readonly #authority: Authority | undefined;
  readonly #crypto: Crypto;
  /** All but the apex, by key. */
  readonly #held: Map<string, Anchor>;
  readonly #written = new Set<string>();
  readonly #removed = new Set<string>();
  #bytes: number;
  #comparisons = 0;

  constructor(
    before: StoreState['anchors'],
    update: Update,
    authority: Authority | undefined,
    crypto: Crypto,
  ) {
    this.#before = before;
    this.#update = update;
    this.#authority = authority;
    this.#crypto = crypto;
    this.#held = new Map(before.slice(1).map((anchor) => [anchor.key.fingerprint, anchor]));
    this.#bytes = totalBytes(before);
  }

  /** An anchor that is removed and added again keeps its place, if nothing else has changed. */
  get anchors(): StoreState['anchors'] {
    const [apex, ...others] = this.#before;
    const same =
      others.length === this.#held.size &&
      others.every(({ key, hash }) => this.#held.get(key.fingerprint)?.hash === hash);
    return same ? this.#before : [apex, ...this.#held.values()];
  }

  /** Those that an entry has added or changed, and that are still there. */
  get written(): Anchor[] {
    return [...this.#written].flatMap((fingerprint) => this.#held.get(fingerprint) ?? []);
  }

  holds({ fingerprint }: PublicKey): boolean {
    return this.#held.has(fingerprint) || fingerprint === this.#before[0].key.fingerprint;
  }

  add(der: Buffer): void {
    const sent = heldAnchor(this.#before, der) ?? receiveAnchor(der);
    const stored = this.#find(sent.key);
    if (sent.distrust) return this.#addRecord(sent, stored);
    if (stored?.distrust) throw new Refusal('improperTAAddition', 'this key is distrusted');
    const anchor = this.#admit(sent);
    if (stored && stored.hash !== anchor.hash)
      throw new Refusal('improperTAAddition', 'a different anchor with this key is there already');
    // Adding it again can preset its counter, and so lock it out.
    if (stored?.approvalRule) this.#checkManages(stored);
    return this.#put(stored ?? anchor, stored);
  }

  remove(key: PublicKey): void {
    const stored = this.#find(key);
    if (!stored) return;
    if (stored.distrust) {
      // An update that distrusts a key removes it first, whatever the store holds.
      if (distrustedBy(this.#update).has(key.fingerprint)) return;
      throw new Refusal('notAuthorized', 'this key is distrusted, and a removal does not lift that');
    }
    this.#checkManages(stored);
    this.#delete(stored);
    this.#removed.add(key.fingerprint);
  }

  change(change: AnchorChange): void {
    const stored = this.#find(change.key);
    const lift = liftedBy(change);
    if (lift) return this.#lift(stored, lift.since);
    if (!stored) throw new Refusal('trustAnchorNotFound', 'no anchor has this key');
    this.#checkManages(stored);
    const changed = receiveAnchor(applyChange(stored, change));
    if (stored.distrust ?? changed.distrust)
      throw new AnchorError('a change neither makes nor alters a distrust record');
    return this.#put(this.#admit(changed), stored);
  }

  #addRecord(sent: Anchor, stored: Anchor | undefined): void {
    if (sent.distrust === 'lifted') throw new AnchorError('a lifted record cannot be added');
    if (stored && !stored.distrust)
      throw new Refusal('improperTAAddition', 'an anchor with this key is there, and must be removed first');
    const authority = this.#authority;
    const record = this.#admit(madeBy(sent, authority ? 'byManager' : 'byApex'));
    if (stored) {
      const saysNoMore =
        isWithin(record.limits, stored.limits) && (authority ?? stored.distrust === 'byApex');
      if (saysNoMore) return;
      this.#checkManages(stored);
    } else if (authority && isLimited(authority.limits) && !this.#removed.has(sent.key.fingerprint)) {
      throw new Refusal('notAuthorized', 'a limited manager may distrust only an anchor that it manages');
    }
    this.#put(record, stored);
  }

  /** As with a removal, it is a success if the record is not there. */
  #lift(stored: Anchor | undefined, since: Date | undefined): void {
    if (!stored?.distrust || distrustedSince(stored.extensions)?.getTime() !== since?.getTime()) return;
    this.#checkManages(stored);
    this.#delete(stored);
  }

  #find({ fingerprint }: PublicKey): Anchor | undefined {
    if (fingerprint === this.#before[0].key.fingerprint)
      throw new Refusal('apexTAMPAnchor', 'only an apex update can touch the apex');
    return this.#held.get(fingerprint);
  }

  #checkManages(stored: Anchor): void {
    checkManages(this.#charge(stored), this.#authority);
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
    checkCapacity(1 + this.#held.size + (replaced ? 0 : 1), bytes);
    this.#held.set(anchor.key.fingerprint, anchor);
    this.#written.add(anchor.key.fingerprint);
    this.#bytes = bytes;
  }

  #delete({ key, der }: Anchor): void {
    this.#held.delete(key.fingerprint);
    this.#bytes -= der.length;
  }
}
