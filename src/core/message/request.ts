// The five requests (RFC 5934 §4.1, §4.3, §4.5, §4.7, §4.9). Anchors in them stay encoded.
import { type AnchorChange, encodeChange, readChange } from '../anchor/change.js';
import { checkDer, checkLaxDer } from '../der/check.js';
import { type Der, DerError, type Fields, ifDecodable, splitDer, Tag } from '../der/read.js';
import { readBoolean, readInteger } from '../der/values.js';
import {
  boolean,
  integer,
  listOf,
  nonEmptyListOf,
  oid,
  type Part,
  retag,
  sequence,
  tlv,
} from '../der/write.js';
import { type PublicKey, readPublicKey } from '../x509/public-key.js';
import {
  encodeRef,
  encodeSeqNums,
  type KeySeqNum,
  type MessageRef,
  readRef,
  readSeqNum,
  readSeqNums,
  readVersion,
} from './fields.js';
import { readCommunities } from './target.js';
import type { RequestType } from './types.js';

export type UpdateEntry =
  | { readonly action: 'add'; readonly anchor: Buffer }
  | { readonly action: 'remove'; readonly key: PublicKey }
  | { readonly action: 'change'; readonly change: AnchorChange };

export interface Update {
  readonly type: 'update';
  readonly entries: readonly UpdateEntry[];
  readonly seqNums: readonly KeySeqNum[];
}

export interface ApexUpdate {
  readonly type: 'apexUpdate';
  readonly clearAnchors: boolean;
  readonly clearCommunities: boolean;
  /** The new apex's counter. */
  readonly apexSeqNum: bigint | undefined;
  readonly apex: Buffer;
}

export interface CommunityUpdate {
  readonly type: 'communityUpdate';
  readonly remove: readonly string[] | 'all';
  readonly add: readonly string[];
}

export type RequestBody =
  { readonly type: 'statusQuery' | 'seqNumAdjust' } | Update | ApexUpdate | CommunityUpdate;

/** A sequence number adjust has no choice of form, and is never terse. */
export type Request = RequestBody & { readonly ref: MessageRef; readonly terse: boolean };

/** An anchor to add is left for `parseAnchor` to check, which a store need not do again for one that it holds. */
export function decodeRequest(type: RequestType, payload: Buffer): Request {
  return splitDer(payload).sequence(`the ${type} message`, (f) => {
    readVersion(f);
    const form = type === 'seqNumAdjust' ? undefined : f.maybe(0x81, readInteger);
    if (form !== undefined && form !== 1n) throw new DerError('the choice of terse or verbose is not DER');
    return { terse: form === 1n, ref: readRef(checkDer(f.any('reference'), 2)), ...readBody(type, f) };
  });
}

/** The reference of a request that may not decode as a whole, for the error to repeat (RFC 5934 §4.11). */
export function salvageRef(payload: Buffer): MessageRef | undefined {
  return ifDecodable(() => {
    const message = splitDer(payload).expect(Tag.sequence, 'a request');
    let field = message.child();
    for (const skipped of [0x80, 0x81]) if (field?.tag === skipped) field = message.child(field);
    return field && readRef(checkDer(field));
  });
}

function readBody(type: RequestType, f: Fields): RequestBody {
  switch (type) {
    case 'statusQuery':
    case 'seqNumAdjust':
      return { type };
    case 'update':
      return {
        type,
        entries: f.take(Tag.sequence, 'updates').items('the list of updates', { min: 1 }).map(readEntry),
        seqNums: f.maybe(0xa2, readSeqNums) ?? [],
      };
    case 'apexUpdate':
      return {
        type,
        clearAnchors: readBoolean(f.take(Tag.boolean, 'clearTrustAnchors')),
        clearCommunities: readBoolean(f.take(Tag.boolean, 'clearCommunities')),
        apexSeqNum: f.maybe(Tag.integer, readSeqNum),
        apex: f.any('apex').raw,
      };
    case 'communityUpdate':
      return f.take(Tag.sequence, 'updates').fields('the community updates', readCommunityUpdate);
  }
}

function readEntry(value: Der): UpdateEntry {
  if (value.tag === 0xa1) return { action: 'add', anchor: value.inner('an addition').raw };
  if (value.tag === 0xa2) return { action: 'remove', key: readPublicKey(checkDer(value, 3)) };
  return {
    action: 'change',
    change: readChange(checkLaxDer(value.expect(0xa3, 'an update').inner('a change'))),
  };
}

/** RFC 5934 §4.7: an empty `remove` means every community, and an absent one none. */
function readCommunityUpdate(f: Fields): CommunityUpdate {
  const remove = f.maybe(0xa1, readCommunities);
  const add = f.maybe(0xa2, readCommunities);
  if (!remove && !add) throw new DerError('the community update neither removes nor adds');
  if (add?.length === 0) throw new DerError('the list of communities to add is empty');
  return { type: 'communityUpdate', remove: remove?.length === 0 ? 'all' : (remove ?? []), add: add ?? [] };
}

export function encodeRequest(request: Request): Buffer {
  const terse = request.terse && request.type !== 'seqNumAdjust';
  return sequence(terse ? integer(1, 0x81) : undefined, encodeRef(request.ref), ...encodeBody(request));
}

function encodeBody(body: RequestBody): Part[] {
  switch (body.type) {
    case 'statusQuery':
    case 'seqNumAdjust':
      return [];
    case 'update':
      return [listOf(Tag.sequence, body.entries.map(encodeEntry)), encodeSeqNums(0xa2, body.seqNums)];
    case 'apexUpdate': {
      const counter = body.apexSeqNum === undefined ? undefined : integer(body.apexSeqNum);
      return [boolean(body.clearAnchors), boolean(body.clearCommunities), counter, body.apex];
    }
    case 'communityUpdate': {
      const remove = body.remove === 'all' ? tlv(0xa1) : nonEmptyListOf(0xa1, body.remove.map(oid));
      return [sequence(remove, nonEmptyListOf(0xa2, body.add.map(oid)))];
    }
  }
}

export function encodeEntry(entry: UpdateEntry): Buffer {
  if (entry.action === 'add') return tlv(0xa1, entry.anchor);
  return entry.action === 'remove' ? retag(0xa2, entry.key.der) : tlv(0xa3, encodeChange(entry.change));
}
