// The anchors as the entries of an update have left them so far.
import { type Anchor, anchorFromInfo, parseAnchor } from '../anchor/anchor.js';
import { type AnchorChange, applyChange } from '../anchor/change.js';
import { narrows } from '../anchor/compare.js';
import { liftedBy, madeBy } from '../anchor/distrust-record.js';
import { distrustedSince } from '../anchor/distrust.js';
import { AnchorError } from '../anchor/errors.js';
import { withCertificatesOf } from '../anchor/former-ids.js';
import { isLimited, isWithin } from '../anchor/limits.js';
import { inSets } from '../anchor/sets.js';
import { groupBy, memoize } from '../common/collections.js';
import { unlessFaulty } from '../common/errors.js';
import { MAX_UPDATE_COMPARISONS } from '../common/limits.js';
import { OwnExt } from '../common/own-oids.js';
import { oid } from '../der/write.js';
import type { Update } from '../message/request.js';
import { Refusal } from '../message/status.js';
import type { PublicKey } from '../x509/public-key.js';
import { checkCapacity, checkOrdinary, judge, receiveAnchor, totalBytes } from './admission.js';
import { keyOf, storedAnchorFor } from './entry-keys.js';
import { mayBeReplaced } from './replacement.js';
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

/** A change can name sets only in the extension. The anchor is stored as its file has it. */
function asIfAdded(anchor: Anchor): Anchor {
  const { info, sets } = anchor;
  return info && sets ? anchorFromInfo(inSets(info, sets)) : anchor;
}

/** The keys that an update adds, by what they are. */
const addedBy = memoize(
  ({ entries }: Update) => new Set(entries.map((entry) => entry.action === 'add' && keyOf(entry)?.identity)),
);

export interface UpdateContext {
  /** Undefined for the apex. */
  readonly authority: Authority | undefined;
  readonly crypto: Crypto;
  /** A feed's update has to suit the stores that never held a root, and those that have dropped it. */
  readonly isPublication?: boolean;
}

export class AnchorDraft {
  /** The keys whose removal was undone, as their new version was refused. */
  readonly restored = new Set<string>();
  readonly #isPublication: boolean;
  /** Roots that are removed to be added again. Their room stays theirs until then. */
  readonly #replaced = new Map<string, Anchor>();
  readonly #state: StoreState;
  readonly #before: StoreState['anchors'];
  readonly #update: Update;
  readonly #authority: Authority | undefined;
  readonly #crypto: Crypto;
  /** All but the apex, by key. */
  readonly #held: Map<string, Anchor>;
  /** The same, by what the key is. Only a store from release 0.2 or before has several anchors for one. */
  readonly #spellings: Map<string, Anchor[]>;
  readonly #written = new Set<string>();
  readonly #removed = new Set<string>();
  #bytes: number;
  #comparisons = 0;

  constructor(
    state: StoreState,
    update: Update,
    { authority, crypto, isPublication = false }: UpdateContext,
  ) {
    this.#isPublication = isPublication;
    const before = state.anchors;
    this.#state = state;
    this.#before = before;
    this.#update = update;
    this.#authority = authority;
    this.#crypto = crypto;
    this.#held = new Map(before.slice(1).map((anchor) => [anchor.key.fingerprint, anchor]));
    this.#spellings = groupBy(this.#held.values(), ({ key }) => key.identity);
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

  holds(key: PublicKey): boolean {
    return this.#spelledAnyhow(key).length > 0 || key.identity === this.#before[0].key.identity;
  }

  /** Feed rule 10: a root whose new version is refused stays, unless that would have trusted less. */
  add(der: Buffer): void {
    const known = storedAnchorFor(this.#before, der);
    const next = this.#replaced.size > 0 ? (known ?? unlessFaulty(() => parseAnchor(der))) : undefined;
    const old = next && this.#replaced.get(next.key.identity);
    if (old) {
      this.#replaced.delete(old.key.identity);
      this.#bytes -= old.der.length;
    }
    try {
      this.#add(known ?? receiveAnchor(der));
    } catch (error) {
      if (old && !next.distrust && !narrows(next, old)) {
        this.#put(old, undefined);
        this.restored.add(old.key.identity);
      }
      throw error;
    }
  }

  #add(sent: Anchor): void {
    const stored = this.#find(sent.key);
    if (sent.distrust) return this.#addRecord(sent, stored);
    const spellings = this.#spelledAnyhow(sent.key);
    if (spellings.some(({ distrust }) => distrust))
      throw new Refusal('improperTAAddition', 'this key is distrusted');
    const anchor = this.#admit(sent);
    if (spellings.length > 0 && stored?.hash !== anchor.hash) {
      if (!spellings.every((other) => this.#mayBeReplaced(other)))
        throw new Refusal('improperTAAddition', 'a different anchor with this key is there already');
      for (const other of spellings) this.#checkManages(other);
      this.#put(anchor, stored);
      return this.#otherSpellings(sent.key).forEach((other) => this.#delete(other));
    }
    // Adding it again can preset its counter, and so lock it out.
    if (stored?.approvalRule) this.#checkManages(stored);
    return this.#put(stored ?? anchor, stored);
  }

  remove(key: PublicKey): void {
    const stored = this.#find(key);
    // Of several spellings, an update may mean to keep one: that which it does not name, or has just written.
    if (!stored)
      return this.#removeAll(
        this.#anchorsFor(key).filter((other) => !this.#written.has(other.key.fingerprint)),
      );
    if (stored.distrust) {
      // An update that distrusts a key removes it first, whatever the store holds.
      if (distrustedBy(this.#update).has(key.fingerprint)) return;
      throw new Refusal('notAuthorized', 'this key is distrusted, and a removal does not lift that');
    }
    return this.#removeAll([stored]);
  }

  change(change: AnchorChange): void {
    const stored = this.#find(change.key);
    const lift = liftedBy(change);
    if (lift) return this.#lift(stored, lift.since);
    if (!stored) throw new Refusal('trustAnchorNotFound', 'no anchor has this key');
    this.#checkManages(stored);
    const changed = asIfAdded(receiveAnchor(applyChange(stored, change)));
    if (stored.distrust ?? changed.distrust)
      throw new AnchorError('a change neither makes nor alters a distrust record');
    return this.#put(this.#admit(changed), stored);
  }

  #addRecord(sent: Anchor, stored: Anchor | undefined): void {
    if (sent.distrust === 'lifted') throw new AnchorError('a lifted record cannot be added');
    if (stored && !stored.distrust && !this.#mayBeReplaced(stored))
      throw new Refusal('improperTAAddition', 'an anchor with this key is there, and must be removed first');
    const authority = this.#authority;
    let record = this.#admit(madeBy(sent, authority ? 'byManager' : 'byApex'));
    const respelled = this.#anchorsFor(sent.key).filter((other) => other !== stored);
    for (const anchor of respelled) this.#checkManages(anchor);
    if (stored) {
      const saysNoMore =
        stored.distrust &&
        isWithin(record.limits, stored.limits) &&
        (authority ?? stored.distrust === 'byApex');
      if (saysNoMore) {
        // A certificate makes programs refuse more, so it counts only from a signer who could have distrusted as much.
        const fuller = isWithin(stored.limits, record.limits) ? withCertificatesOf(stored, record) : stored;
        if (fuller !== stored) this.#put(fuller, stored);
        return respelled.forEach((anchor) => this.#delete(anchor));
      }
      this.#checkManages(stored);
      if (stored.distrust && !isLimited(stored.limits)) record = withCertificatesOf(record, stored);
    } else if (
      authority &&
      !this.#isPublication &&
      isLimited(authority.limits) &&
      !this.#removed.has(sent.key.identity)
    ) {
      throw new Refusal('notAuthorized', 'a limited manager may distrust only an anchor that it manages');
    }
    this.#put(record, stored);
    return respelled.forEach((anchor) => this.#delete(anchor));
  }

  #removeAll(anchors: readonly Anchor[]): void {
    for (const anchor of anchors) this.#checkManages(anchor);
    for (const anchor of anchors) {
      this.#delete(anchor);
      const { identity } = anchor.key;
      const isFirst = !this.#removed.has(identity) && !this.#written.has(anchor.key.fingerprint);
      this.#removed.add(identity);
      if (!this.#isPublication || anchor.content || !isFirst || !addedBy(this.#update).has(identity))
        continue;
      this.#replaced.set(identity, anchor);
      this.#bytes += anchor.der.length;
    }
  }

  /** As with a removal, it is a success if the record is not there. */
  #lift(stored: Anchor | undefined, since: Date | undefined): void {
    if (!stored?.distrust || distrustedSince(stored.extensions)?.getTime() !== since?.getTime()) return;
    this.#checkManages(stored);
    this.#delete(stored);
  }

  #find({ fingerprint, identity }: PublicKey): Anchor | undefined {
    const stored = this.#held.get(fingerprint);
    if (!stored && identity === this.#before[0].key.identity)
      throw new Refusal('apexTAMPAnchor', 'only an apex update can touch the apex');
    return stored;
  }

  #spelledAnyhow({ identity }: PublicKey): Anchor[] {
    return this.#spellings.get(identity) ?? [];
  }

  /** Without the distrust records. */
  #anchorsFor(key: PublicKey): Anchor[] {
    return this.#spelledAnyhow(key).filter(({ distrust }) => !distrust);
  }

  #otherSpellings(key: PublicKey): Anchor[] {
    return this.#spelledAnyhow(key).filter((other) => other.key.fingerprint !== key.fingerprint);
  }

  /** What this very update has written is the signer's own. */
  #mayBeReplaced(stored: Anchor): boolean {
    return !this.#written.has(stored.key.fingerprint) && mayBeReplaced(stored, this.#state, this.#authority);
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
    checkCapacity(1 + this.#held.size + this.#replaced.size + (replaced ? 0 : 1), bytes);
    this.#held.set(anchor.key.fingerprint, anchor);
    this.#spellings.set(anchor.key.identity, [...this.#otherSpellings(anchor.key), anchor]);
    this.#written.add(anchor.key.fingerprint);
    this.#bytes = bytes;
  }

  #delete({ key, der }: Anchor): void {
    this.#held.delete(key.fingerprint);
    this.#spellings.set(key.identity, this.#otherSpellings(key));
    this.#bytes -= der.length;
  }
}
