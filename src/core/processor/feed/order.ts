// Which feed a store follows, and which key may advance it. The numbered rules are those of docs/feed-rules.md.
import { maySource } from '../../anchor/content-constraints.js';
import { usageError } from '../../common/errors.js';
import { OwnAttr } from '../../common/own-oids.js';
import type { Signature } from '../../message/envelope.js';
import { publicationHash } from '../../message/feed.js';
import type { FeedPosition } from '../../message/request-attributes.js';
import type { Request, Update } from '../../message/request.js';
import { Refusal } from '../../message/status.js';
import { contentTypeOf } from '../../message/types.js';
import { keyOf } from '../entry-keys.js';
import type { Signer } from '../signer.js';
import { type FeedRecord, signingAnchors, type StoreState } from '../state.js';
import type { Applied } from '../update.js';

const MAX_KEYS = 16;
const MAX_SIGNERS = 64;
const UPDATE = contentTypeOf('update');

export function isPublication({ attributes }: Signature): boolean {
  return attributes.has(OwnAttr.publication) || attributes.has(OwnAttr.feed);
}

/** The fingerprints of the apex, and of the managers that may update. */
export function updaters(anchors: StoreState['anchors']): string[] {
  return signingAnchors(anchors)
    .filter(({ content }, index) => index === 0 || (content && maySource(content, UPDATE)))
    .map(({ key }) => key.fingerprint);
}

/** Whether this key is that of a manager that is held to sets. */
export function isHeldToSets({ anchors }: StoreState, fingerprint: string): boolean {
  return signingAnchors(anchors).some(({ key, sets }) => sets && key.fingerprint === fingerprint);
}

/** Feed rule 13: no wider key has ever had a part in this record. */
function isHeldManagersFeed(state: StoreState): boolean {
  const { keys = [], signers = [] } = state.feed ?? {};
  return keys.length > 0 && [...keys, ...signers].every((key) => isHeldToSets(state, key));
}

/** Feed rule 13: the record that a publisher must fit. A held manager's binds no wider key. */
export function bindingRecord(state: StoreState, isPublisherHeld: boolean): FeedRecord | undefined {
  const record = state.feed;
  if (isPublisherHeld || !record) return record;
  if (isHeldManagersFeed(state)) return undefined;
  // Release 0.3 let a held manager take a wider key's feed over. It goes back to that key.
  const isWide = (key: string): boolean => !isHeldToSets(state, key);
  const wasTakenOver = record.keys.length > 0 && !record.keys.some(isWide) && !record.signers.every(isWide);
  return wasTakenOver ? { ...record, number: 0n, keys: record.signers.filter(isWide) } : record;
}

/** Feed rule 5: the name that a host gives counts only until the store has recorded one. */
export function checkGivenName(state: StoreState, given: string | undefined): void {
  const record = bindingRecord(state, false);
  if (!record || given === undefined || record.name === given) return;
  throw usageError(
    `--feed-name is ${given}, but the store follows the feed ${record.name}`,
    'only its apex can move it, with `tamp-hsm request feed`',
  );
}

/** Feed rule 5. */
export function checkFeedName(
  state: StoreState,
  position: FeedPosition | undefined,
  signer: Signer,
  given: string | undefined,
): void {
  const name = bindingRecord(state, signer.authority?.sets !== undefined)?.name ?? given;
  if (name === undefined || position?.name === name) return;
  const which = position ? `of the feed ${position.name}` : 'of a feed with no name';
  throw new Refusal(
    'incorrectTarget',
    `it is a publication ${which}, and the store follows ${name} (feed rule 5)`,
  );
}

/** The record of a store that takes this publication of a named feed. */
export function advance(
  state: StoreState,
  position: FeedPosition,
  { kind, key, authority }: Signer,
  { ref }: Request,
  signature: Signature,
): FeedRecord | undefined {
  const isPublisherHeld = authority?.sets !== undefined;
  const record = bindingRecord(state, isPublisherHeld);
  const hasKey = record !== undefined && record.keys.length > 0;
  const isFeedsKey = record?.keys.includes(key.fingerprint) ?? false;
  // Feed rule 13.
  if (isPublisherHeld && hasKey && !isHeldManagersFeed(state))
    throw new Refusal(
      'notAuthorized',
      `its signer is held to sets, and the feed ${position.name} is a wider key's (feed rule 13)`,
    );
  // Feed rule 6.
  if (kind === 'certified' || (hasKey && !isFeedsKey && kind !== 'apex'))
    throw new Refusal(
      'notAuthorized',
      `the feed ${position.name} was not handed to its signer (feed rule 6). The apex does that by removing the feed's key and adding the new one, in one request`,
    );
  // Feed rule 7. A key that was removed and added again has a new counter, so its old one is checked too.
  if (record && position.number <= record.number)
    throw new Refusal(
      'seqNumFailure',
      `it is number ${position.number} of the feed, and the store has ${record.number} (feed rule 7)`,
    );
  if (ref.seqNum <= (state.retired.get(key.fingerprint) ?? -1n))
    throw new Refusal(
      'seqNumFailure',
      'its signer had used a later number before it was removed (feed rule 7)',
    );
  // Feed rule 13: a held manager starts a record only where there is none, and no other manager.
  if (isPublisherHeld && !isFeedsKey && (record || updaters(state.anchors).length > 2)) return record;
  // Feed rule 11.
  const signers = withSigner(record, key.fingerprint);
  return { ...position, hash: publicationHash(signature), keys: [key.fingerprint], signers };
}

/** The first ones stay, so that a thief cannot push the stolen key out. */
function withSigner(record: FeedRecord | undefined, fingerprint: string): string[] {
  return [...new Set([...(record?.signers ?? []), fingerprint])].slice(0, MAX_SIGNERS);
}

/** Feed rule 5: the record after the apex's move. It has no key until the new feed's first publication. */
export function moved(state: StoreState, name: string, signer: Signer, { type, ref }: Request): FeedRecord {
  if (type !== 'seqNumAdjust' || signer.kind !== 'apex')
    throw new Refusal(
      'notAuthorized',
      'only the apex moves a store to another feed, with a sequence number adjust',
    );
  if (ref.target.kind === 'all') throw new Refusal('notAuthorized', 'a move to another feed needs a target');
  // RFC 5934 §4.9 lets an adjust be repeated, and this one must not be.
  if (state.counters.get(signer.key.fingerprint)?.last === ref.seqNum)
    throw new Refusal('seqNumFailure', `the signer's counter is at ${ref.seqNum} already`);
  const hash = state.feed?.name === name ? state.feed.hash : undefined;
  return { name, number: 0n, hash, keys: [], signers: [] };
}

/** The keys of the entries that have this action and have succeeded. */
function keysDone({ entries }: Update, { state, verdicts }: Applied, action: 'add' | 'remove'): Set<unknown> {
  const done = entries.filter(
    (entry, index) => entry.action === action && verdicts[index]?.status === 'success',
  );
  return new Set(done.map((entry) => keyOf(entry, state.anchors)?.fingerprint));
}

/** Feed rule 12: the keys that have signed for the feed, and that this request of the apex removes. */
export function signersRemoved(
  before: StoreState,
  after: Applied,
  request: Request,
  { authority }: Signer,
): string[] {
  const signers = authority ? [] : (before.feed?.signers ?? []);
  if (request.type === 'update') {
    const removed = signers.length > 0 ? keysDone(request, after, 'remove') : undefined;
    return signers.filter((key) => removed?.has(key));
  }
  if (request.type !== 'apexUpdate' || after.verdicts[0]?.status !== 'success') return [];
  const [oldApex, able] = [before.anchors[0].key.fingerprint, updaters(after.state.anchors)];
  return signers.filter((key) => !able.includes(key) && (request.clearAnchors || key === oldApex));
}

/** Feed rules 11 to 13: the record after a request that is no publication. */
export function handedOver(
  before: StoreState,
  after: Applied,
  request: Request,
  signer: Signer,
): FeedRecord | undefined {
  const next = nextRecord(before, after, request, signer);
  // Feed rule 13: a held manager's record ends with the last held manager that has it.
  const hasEnded =
    next !== before.feed && isHeldManagersFeed(before) && !isHeldManagersFeed({ ...after.state, feed: next });
  return hasEnded ? undefined : next;
}

function nextRecord(
  before: StoreState,
  after: Applied,
  request: Request,
  signer: Signer,
): FeedRecord | undefined {
  const record = before.feed;
  if (!record || (request.type !== 'update' && request.type !== 'apexUpdate')) return record;
  const able = updaters(after.state.anchors);
  const kept = record.keys.filter((key) => able.includes(key));
  const hasLostKey = kept.length < record.keys.length;
  const removed = signersRemoved(before, after, request, signer);

  // Feed rule 12, by a new apex or by clearing the anchors.
  if (request.type === 'apexUpdate') {
    if (!hasLostKey && removed.length === 0) return record;
    const signers = record.signers.filter((key) => !removed.includes(key));
    return { ...record, number: 0n, keys: [...new Set([...kept, ...able.slice(0, 1)])], signers };
  }
  // Feed rule 13.
  const added = keysDone(request, after, 'add');
  const successors = able.filter(
    (key) => added.has(key) && (isHeldManagersFeed(before) || !isHeldToSets(after.state, key)),
  );
  // Feed rule 12, by a removal.
  if (removed.length > 0) return { ...record, number: 0n, keys: successors.slice(-MAX_KEYS), signers: [] };

  // Feed rule 11. After a fresh start, the apex may go on naming successors until one has published.
  const isByFeedsKey = record.keys.includes(signer.key.fingerprint);
  const awaitsPublication = signer.kind === 'apex' && record.number === 0n && record.keys.length > 0;
  if (!hasLostKey && !isByFeedsKey && !awaitsPublication) return record;
  const keys = [...new Set([...kept, ...successors])].slice(-MAX_KEYS);
  if (keys.join() === record.keys.join()) return record;
  return {
    ...record,
    keys,
    signers: isByFeedsKey || signer.authority ? withSigner(record, signer.key.fingerprint) : record.signers,
  };
}
