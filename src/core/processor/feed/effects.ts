// Feed rule 2: a store refuses a carried request that it is past just as it does one that it never applied.
// Only what it holds tells the two apart.
import { type Anchor, parseAnchor } from '../../anchor/anchor.js';
import { applyChange } from '../../anchor/change.js';
import { distrustedSince } from '../../anchor/distrust.js';
import { liftedBy } from '../../anchor/distrust-record.js';
import { narrowAnchor } from '../../anchor/narrow.js';
import { unlessFaulty } from '../../common/errors.js';
import { readEnvelope, readSignature, type Signature } from '../../message/envelope.js';
import type { Feed } from '../../message/feed.js';
import { type Request, decodeRequest, type UpdateEntry } from '../../message/request.js';
import { moveOf } from '../../message/request-attributes.js';
import { isTargeted } from '../../message/store-name.js';
import { isRequestType, messageTypeOf } from '../../message/types.js';
import { shownKeyId } from '../../x509/public-key.js';
import { keyOf } from '../entry-keys.js';
import type { StoreState } from '../state.js';

/** What the carried requests together leave of one anchor, community or setting, and which of them decides that. */
interface ExpectedEffect {
  readonly index: number;
  readonly lack: string;
  /** For a distrust record, which only a lift takes away. */
  readonly bars?: boolean;
  isMet(state: StoreState): boolean;
}

export interface CarriedRequest {
  readonly request: Request;
  readonly signature: Signature;
}

/** Undefined if it does not decode, or is addressed to other stores. */
export function carriedFor({ name, communities }: StoreState, bytes: Buffer): CarriedRequest | undefined {
  return unlessFaulty(() => {
    const envelope = readEnvelope(bytes);
    const type = messageTypeOf(envelope.contentType);
    const request = isRequestType(type) && decodeRequest(type, envelope.payload);
    return request && isTargeted(request.ref.target, name, communities)
      ? { request, signature: readSignature(envelope) }
      : undefined;
  });
}

/** `skipped` has the indexes of the requests that the store is past. A key that the publication names is judged there. */
export function missingEffects(state: StoreState, feed: Feed, skipped: ReadonlySet<number>): string[] {
  if (skipped.size === 0) return [];
  const effects = new Map<string, ExpectedEffect>();
  feed.carried.forEach((bytes, index) => {
    const carried = carriedFor(state, bytes);
    if (carried) noteEffects(effects, carried, index, state);
  });
  const missing = [...effects].filter(([, effect]) => skipped.has(effect.index) && !effect.isMet(state));
  const named = missing.length > 0 ? keysNamedBy(feed, state) : undefined;
  const lifted = new Set(
    feed.update.entries.map(
      (entry) =>
        entry.action === 'change' && liftedBy(entry.change) && keyOf(entry, state.anchors)?.fingerprint,
    ),
  );
  return missing.flatMap(([subject, { index, lack, bars }]) =>
    (bars ? lifted : named)?.has(subject) ? [] : `request ${index + 1} of the feed ${lack}`,
  );
}

/** The fingerprints of the keys that a feed adds or removes. */
export function keysNamedBy({ update }: Feed, { anchors }: StoreState): Set<string> {
  return new Set(update.entries.flatMap((entry) => keyOf(entry, anchors)?.fingerprint ?? []));
}

function noteEffects(
  effects: Map<string, ExpectedEffect>,
  { request, signature }: CarriedRequest,
  index: number,
  { anchors }: StoreState,
): void {
  const expect = (subject: string, lack: string, isMet: ExpectedEffect['isMet'], bars = false): unknown =>
    effects.set(subject, { index, lack: `was skipped, and the store ${lack}`, isMet, bars });
  const forget = (pattern: RegExp): void =>
    [...effects.keys()].forEach((subject) => pattern.test(subject) && effects.delete(subject));
  if (request.type === 'update') {
    for (const entry of request.entries) {
      const key = keyOf(entry, anchors);
      if (!key) continue;
      const bars =
        entry.action === 'add' && unlessFaulty(() => parseAnchor(entry.anchor).distrust) !== undefined;
      const lack = entry.action === 'remove' ? 'still holds' : `lacks what it would ${entry.action} for`;
      const isMet = (state: StoreState): boolean => {
        const stored = state.anchors.find((anchor) => anchor.key.fingerprint === key.fingerprint);
        return stored === state.anchors[0] || (unlessFaulty(() => isAsEntryLeaves(stored, entry)) ?? false);
      };
      expect(key.fingerprint, `${bars ? 'does not distrust' : lack} the key ${shownKeyId(key)}`, isMet, bars);
    }
  } else if (request.type === 'apexUpdate') {
    if (request.clearAnchors) forget(/^[\da-f]+$/);
    if (request.clearCommunities) forget(/^community /);
    const what = signature.contingencySecret ? 'a recovery' : 'a new apex';
    const lack = `is ${what}, but the store does not have the apex that it installs`;
    effects.set('the apex', { index, lack, isMet: (state) => request.apex.equals(state.anchors[0].der) });
  } else if (request.type === 'communityUpdate') {
    if (request.remove === 'all') forget(/^community /);
    for (const id of request.remove === 'all' ? [] : request.remove)
      expect(
        `community ${id}`,
        `is still in the community ${id}`,
        ({ communities }) => !communities.includes(id),
      );
    for (const id of request.add)
      expect(`community ${id}`, `is not in the community ${id}`, ({ communities }) =>
        communities.includes(id),
      );
  } else {
    const name = unlessFaulty(() => moveOf(signature));
    if (name) expect('the feed', `does not follow the feed ${name}`, ({ feed }) => feed?.name === name);
  }
}

function isAsEntryLeaves(stored: Anchor | undefined, entry: UpdateEntry): boolean {
  if (entry.action === 'remove') return !stored || stored.distrust !== undefined;
  const lift = entry.action === 'change' && liftedBy(entry.change);
  if (lift)
    return !stored?.distrust || distrustedSince(stored.extensions)?.getTime() !== lift.since?.getTime();
  if (!stored) return false;
  const wanted = parseAnchor(entry.action === 'add' ? entry.anchor : applyChange(stored, entry.change));
  // A limited signer's anchor is stored narrowed.
  return wanted.distrust
    ? stored.distrust !== undefined
    : narrowAnchor(wanted, stored.limits).hash === stored.hash;
}
