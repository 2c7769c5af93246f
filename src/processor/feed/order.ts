// A named feed has one identity and one order, across its keys. See docs/extensions.md.
import { maySource } from '../anchor/content-constraints.js';
import { usageError } from '../common/errors.js';
import { OwnAttr } from '../common/own-oids.js';
import type { Signature } from '../message/envelope.js';
import { publicationHash } from '../message/feed.js';
import type { Issue } from '../message/request-attributes.js';
import { Refusal } from '../message/status.js';
import { contentTypeOf } from '../message/types.js';
import { keyOf } from './known.js';
import type { Signer } from './signer.js';
import { type Following, signingAnchors, type StoreState } from './state.js';
import type { Applied } from './update.js';
import type { Request } from '../message/request.js';

const MAX_KEYS = 16;
const MAX_SIGNERS = 64;
const UPDATE = contentTypeOf('update');

export function isPublication({ attributes }: Signature): boolean {
  return attributes.has(OwnAttr.publication) || attributes.has(OwnAttr.feed);
}

/** The name that a host gives counts only until the store has recorded one. */
export function checkGivenName({ feed }: StoreState, given: string | undefined): void {
  if (!feed || given === undefined || feed.name === given) return;
  throw usageError(
    `--feed-name is ${given}, but the store follows the feed ${feed.name}`,
    'only its apex can move it, with `tamp-hsm request feed`',
  );
}

export function checkFeedName(
  { feed }: StoreState,
  issue: Issue | undefined,
  given: string | undefined,
): void {
  const name = feed?.name ?? given;
  if (name === undefined || issue?.name === name) return;
  const which = issue ? `of the feed ${issue.name}` : 'of a feed with no name';
  throw new Refusal('incorrectTarget', `it is a publication ${which}, and the store follows ${name}`);
}

/** Where the store stands once it has taken this publication. */
export function advance(
  { feed, retired, anchors }: StoreState,
  issue: Issue,
  { kind, key, authority }: Signer,
  { ref }: Request,
  signature: Signature,
): Following | undefined {
  const isOwn = feed?.keys.includes(key.fingerprint) ?? false;
  if (kind === 'certified' || (feed && feed.keys.length > 0 && !isOwn && kind !== 'apex'))
    throw new Refusal(
      'notAuthorized',
      `the feed ${issue.name} was not handed to its signer. The apex does that by removing the feed's key and adding the new one, in one request`,
    );
  if (feed && issue.number <= feed.number)
    throw new Refusal(
      'seqNumFailure',
      `it is number ${issue.number} of the feed, and the store has ${feed.number}`,
    );
  // A key that was removed and added again has a new counter.
  if (ref.seqNum <= (retired.get(key.fingerprint) ?? -1n))
    throw new Refusal('seqNumFailure', 'its signer had used a later number before it was removed');
  // A manager of some sets must not shut out the publisher of the others by coming first.
  if (!isOwn && authority?.sets && updaters(anchors).length > 2) return feed;
  const keys = [key.fingerprint];
  return { ...issue, hash: publicationHash(signature), keys, signers: withSigner(feed, key.fingerprint) };
}

/** The first ones stay, so that a thief cannot push the stolen key out. */
function withSigner(feed: Following | undefined, fingerprint: string): string[] {
  return [...new Set([...(feed?.signers ?? []), fingerprint])].slice(0, MAX_SIGNERS);
}

/** The fingerprints of the apex, and of the managers that may update. */
function updaters(anchors: StoreState['anchors']): string[] {
  return signingAnchors(anchors)
    .filter(({ content }, index) => index === 0 || (content && maySource(content, UPDATE)))
    .map(({ key }) => key.fingerprint);
}

/** With no keys on record, the new feed's first publication names its key. */
export function moved(state: StoreState, name: string, signer: Signer, { type, ref }: Request): Following {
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

/**
 * The feed passes to the managers that an update adds, if its own key signed that or the update withdraws that key.
 * When the apex withdraws a key that has signed for the feed, the order starts afresh, as TUF recovers from a
 * fast-forward: a thief may have signed the highest number, and handed the feed on.
 */
export function handedOver(
  { feed }: StoreState,
  { state, verdicts }: Applied,
  request: Request,
  { kind, key }: Signer,
): Following | undefined {
  if (!feed || (request.type !== 'update' && request.type !== 'apexUpdate')) return feed;
  const able = updaters(state.anchors);
  const kept = feed.keys.filter((held) => able.includes(held));
  const isLost = kept.length < feed.keys.length;
  if (request.type === 'apexUpdate')
    return isLost ? { ...feed, number: 0n, keys: [...new Set([...kept, ...able.slice(0, 1)])] } : feed;
  const done = request.entries.filter((_, index) => verdicts[index]?.status === 'success');
  const keysOf = (action: string): Set<string | undefined> =>
    new Set(
      done.map((entry) => (entry.action === action ? keyOf(entry, state.anchors)?.fingerprint : undefined)),
    );
  const [added, removed] = [keysOf('add'), keysOf('remove')];
  const heirs = able.filter((manager) => added.has(manager));
  if (kind === 'apex' && feed.signers.some((signer) => removed.has(signer)))
    return { ...feed, number: 0n, keys: heirs.slice(-MAX_KEYS), signers: [] };
  const isOwn = feed.keys.includes(key.fingerprint);
  const isUnsettled = kind === 'apex' && feed.number === 0n && feed.keys.length > 0;
  if (!isLost && !isOwn && !isUnsettled) return feed;
  const keys = [...new Set([...kept, ...heirs])].slice(-MAX_KEYS);
  if (keys.join() === feed.keys.join()) return feed;
  return { ...feed, keys, signers: isOwn ? withSigner(feed, key.fingerprint) : feed.signers };
}
