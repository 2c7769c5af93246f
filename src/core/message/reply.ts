// The five replies and the error (RFC 5934 §4.2, §4.4, §4.6, §4.8, §4.10, §4.11). Anchors in them stay encoded.
import { memoize } from '../common/collections.js';
import { checkDer } from '../der/check.js';
import { type Der, DerError, type Fields, splitDer, Tag } from '../der/read.js';
import { readBoolean, readOid } from '../der/values.js';
import {
  boolean,
  listOf,
  nonEmptyListOf,
  octets,
  oid,
  type Part,
  retag,
  sequence,
  tlv,
} from '../der/write.js';
import type { Tally } from './approval.js';
import {
  encodeRef,
  encodeSeqNums,
  type KeySeqNum,
  type MessageRef,
  readRef,
  readSeqNums,
  readVersion,
} from './fields.js';
import type { Health } from './health.js';
import { encodeStatus, readStatus, type Status } from './status.js';
import { readCommunities } from './target.js';
import type { ReplyType } from './types.js';

/** What replies can say of a store. Each carries only the parts that its type and form have room for. */
export interface StoreListing {
  readonly keyIds?: readonly Buffer[];
  readonly anchors?: readonly Buffer[];
  readonly communities?: readonly string[];
  readonly seqNums?: readonly KeySeqNum[];
  /** The encoded algorithm that wraps the contingency key. */
  readonly wrapAlgorithm?: Buffer;
  /** False if the first anchor is no apex. */
  readonly usesApex?: boolean;
}

/** What TAMP has no field for. A store says it in signed attributes. */
export interface Remarks {
  /** The request is refused as a repeat, and the store is already as it asks. */
  readonly inEffect?: boolean;
  /** The indexes of the entries that remove a key which the store did not hold. */
  readonly notHeld?: readonly number[];
  /** The request lacks approvals. */
  readonly tally?: Tally;
  readonly health?: Health;
}

export interface Answer extends StoreListing {
  readonly remarks?: Remarks;
  readonly type: Exclude<ReplyType, 'error'>;
  readonly ref: MessageRef;
  readonly terse: boolean;
  /** None in a status response, one for each entry of an update, and otherwise one. */
  readonly statuses: readonly Status[];
}

export interface ErrorReply {
  readonly type: 'error';
  readonly remarks?: Remarks;
  /** The content type of the message that was refused. */
  readonly about: string;
  readonly statuses: readonly [Status];
  readonly ref: MessageRef | undefined;
}

export type Reply = Answer | ErrorReply;

export function succeeded(reply: Reply): boolean {
  return reply.type !== 'error' && reply.statuses.every((status) => status === 'success');
}

// A store reports the same lists until its anchors change.
const encodeKeyIds = memoize((keyIds: readonly Buffer[]) => listOf(Tag.sequence, keyIds.map(octets)));
const encodeAnchors = memoize((anchors: readonly Buffer[]) => listOf(Tag.sequence, anchors));

export function encodeReply(reply: Reply): Buffer {
  if (reply.type === 'error')
    return sequence(oid(reply.about), encodeStatus(reply.statuses[0]), reply.ref && encodeRef(reply.ref));
  return sequence(encodeRef(reply.ref), ...encodeAnswer(reply));
}

function encodeAnswer(answer: Answer): Part[] {
  const { terse, wrapAlgorithm } = answer;
  const statuses = (tag?: number): Buffer[] => answer.statuses.map((status) => encodeStatus(status, tag));
  const anchors = (): Buffer => encodeAnchors(answer.anchors ?? []);
  const communities = (tag: number): Part => nonEmptyListOf(tag, answer.communities?.map(oid) ?? []);
  const seqNums = (tag: number): Part => encodeSeqNums(tag, answer.seqNums ?? []);
  const usesApex = answer.usesApex === false ? boolean(false) : undefined;
  switch (answer.type) {
    case 'statusResponse':
      if (terse) return [tlv(0xa0, encodeKeyIds(answer.keyIds ?? []), communities(Tag.sequence)), usesApex];
      return [
        tlv(0xa1, anchors(), wrapAlgorithm && retag(0xa0, wrapAlgorithm), communities(0xa1), seqNums(0xa2)),
        usesApex,
      ];
    case 'updateConfirm':
      if (terse) return [listOf(0xa0, statuses())];
      return [tlv(0xa1, listOf(Tag.sequence, statuses()), anchors(), seqNums(Tag.sequence), usesApex)];
    case 'apexUpdateConfirm':
      return terse ? statuses(0x80) : [tlv(0xa1, ...statuses(), anchors(), communities(0xa0), seqNums(0xa1))];
    case 'communityUpdateConfirm':
      return terse ? statuses(0x80) : [tlv(0xa1, ...statuses(), communities(Tag.sequence))];
    case 'seqNumAdjustConfirm':
      return statuses();
  }
}

export function decodeReply(type: ReplyType, payload: Buffer): Reply {
  return splitDer(payload).sequence(`the ${type} message`, (f): Reply => {
    readVersion(f);
    if (type === 'error') {
      return {
        type,
        about: readOid(f.any('type')),
        statuses: [readStatus(f.any('status'))],
        ref: f.maybe(Tag.sequence, (ref) => readRef(checkDer(ref))),
      };
    }
    const ref = readRef(checkDer(f.any('reference')));
    const body = f.any('answer');
    const terse = body.tag === 0xa0 || body.tag === 0x80;
    const rest = type === 'statusResponse' ? { usesApex: readUsesApex(f) } : {};
    return {
      type,
      ref,
      terse,
      statuses: [],
      ...(terse ? readTerse(type, body) : readVerbose(type, body)),
      ...rest,
    };
  });
}

function readTerse(type: Answer['type'], body: Der): Partial<Answer> {
  switch (type) {
    case 'statusResponse':
      return body.fields('the terse response', (f) => ({
        keyIds: readList(
          f,
          'key identifiers',
          (item) => item.expect(Tag.octetString, 'a key identifier').body,
        ),
        communities: f.maybe(Tag.sequence, readCommunities) ?? [],
      }));
    case 'updateConfirm':
      return { statuses: body.items('the list of statuses', { min: 1 }).map((item) => readStatus(item)) };
    case 'apexUpdateConfirm':
    case 'communityUpdateConfirm':
      return { statuses: [readStatus(body, 0x80)] };
    case 'seqNumAdjustConfirm':
      throw new DerError('a sequence number adjust confirm has no terse form');
  }
}

function readVerbose(type: Answer['type'], body: Der): Partial<Answer> {
  if (type === 'seqNumAdjustConfirm') return { statuses: [readStatus(body)] };
  return body.expect(0xa1, 'the answer').fields('the verbose answer', (f): Partial<Answer> => {
    const status = (): Status[] => [readStatus(f.any('status'))];
    const anchors = (): Buffer[] => readList(f, 'anchors', (item) => item.raw);
    const communities = (tag: number): string[] => f.maybe(tag, readCommunities) ?? [];
    const seqNums = (tag: number): KeySeqNum[] => f.maybe(tag, readSeqNums) ?? [];
    switch (type) {
      case 'statusResponse':
        return {
          anchors: anchors(),
          wrapAlgorithm: f.maybe(0xa0, (field) => retag(Tag.sequence, checkDer(field).raw)),
          communities: communities(0xa1),
          seqNums: seqNums(0xa2),
        };
      case 'updateConfirm':
        return {
          statuses: readList(f, 'statuses', (item) => readStatus(item)),
          anchors: anchors(),
          seqNums: seqNums(Tag.sequence),
          usesApex: readUsesApex(f),
        };
      case 'apexUpdateConfirm':
        return {
          statuses: status(),
          anchors: anchors(),
          communities: communities(0xa0),
          seqNums: seqNums(0xa1),
        };
      case 'communityUpdateConfirm':
        return { statuses: status(), communities: communities(Tag.sequence) };
    }
  });
}

function readList<T>(f: Fields, what: string, read: (item: Der) => T): T[] {
  return f.take(Tag.sequence, what).items(`the list of ${what}`, { min: 1 }).map(read);
}

function readUsesApex(f: Fields): boolean {
  const encoded = f.maybe(Tag.boolean, readBoolean);
  if (encoded) throw new DerError('the default of usesApex is encoded, which is not DER');
  return encoded ?? true;
}
