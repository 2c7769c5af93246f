// Creates the objects of one generation of the store, for `init` and for commits alike.
import type { Anchor } from '../anchor/anchor.js';
import { TampHsmError } from '../common/errors.js';
import { hex } from '../common/text.js';
import type { StoreState } from '../processor/state.js';
import { createPublicKeyObject } from '../token/objects.js';
import { type SoftHsmDirectory } from '../token/softhsm.js';
import type { Token, TokenObject } from '../token/token.js';
import { APEX_KEY_SUBJECT, APPLICATION, createSlot, isNewer, MANIFEST_LABEL, type Slot } from './objects.js';

/** The slot to write next comes first: a kill inside the write can lose that one, but never the newer. */
export type SlotPair = readonly [older: Slot, newer: Slot];

/** The objects that make up one generation of the store. */
export interface Layout {
  readonly generation: number;
  readonly time: number;
  readonly manifest: TokenObject;
  readonly apexKey: TokenObject;
  readonly anchors: ReadonlyMap<string, TokenObject>;
  readonly slots: Map<string, SlotPair>;
}

/** More than the value of a slot or a public key object. */
const SMALL_OBJECT_BYTES = 2500;

export function pairOf(a: Slot, b: Slot): SlotPair {
  return isNewer(a, b) ? [b, a] : [a, b];
}

export function createApexKey(token: Token, { key, keyId }: Anchor): TokenObject {
  return createPublicKeyObject(token, key, keyId, APEX_KEY_SUBJECT);
}

/** The sizes of the values that a move from `before` to `state` has to store. */
export function sizesToWrite(state: StoreState, manifest: Buffer, before?: Layout): number[] {
  const anchors = state.anchors.filter(({ hash }) => !before?.anchors.has(hash));
  const signers = [...state.counters.keys()].filter((key) => !before?.slots.has(key));
  const small = 2 * signers.length + (anchors[0] === state.anchors[0] ? 1 : 0);
  return [
    manifest.length,
    ...anchors.map(({ der }) => der.length),
    ...Array<number>(small).fill(SMALL_OBJECT_BYTES),
  ];
}

/** Creates what `state` needs and `before` lacks. None of it counts until a manifest lists it. */
export function createParts(
  token: Token,
  state: StoreState,
  before?: Layout & { apex: Anchor },
): Omit<Layout, 'generation' | 'time' | 'manifest'> {
  const [apex] = state.anchors;
  const anchors = state.anchors.map(
    ({ hash, keyId, der }) =>
      [hash, before?.anchors.get(hash) ?? token.createData(APPLICATION, hex(keyId), der)] as const,
  );
  const slots = [...state.counters.keys()].map(
    (key) =>
      [
        key,
        before?.slots.get(key) ?? pairOf(createSlot(token, key, 'a'), createSlot(token, key, 'b')),
      ] as const,
  );
  return {
    anchors: new Map(anchors),
    slots: new Map(slots),
    apexKey: before?.apex.hash === apex.hash ? before.apexKey : createApexKey(token, apex),
  };
}

/** The disk was seen to be too full before anything was written. */
export class NoRoom extends TampHsmError {}

function noRoom({ path }: SoftHsmDirectory): NoRoom {
  return new NoRoom('ERR_TOKEN_FULL', `there is too little disk space for the token in ${path}`);
}

export function checkRoomToCreate({ directory }: Token, sizes: readonly number[]): void {
  if (directory && !directory.hasRoom(sizes)) throw noRoom(directory);
}

export function checkRoomToRewrite({ directory }: Token): void {
  if (directory && !directory.hasRoomToRewrite) throw noRoom(directory);
}

/** The commit point. Another program can fill the disk at any time, and the writes since would be lost in silence. */
export function createManifest(token: Token, value: Buffer): TokenObject {
  const checkDisk = (sizes: number[]): void => {
    if (token.directory?.hasRoom(sizes) === false)
      throw new TampHsmError('ERR_TOKEN_FULL', 'the disk filled up during the commit');
  };
  checkDisk([value.length]);
  const manifest = token.createData(APPLICATION, MANIFEST_LABEL, value);
  checkDisk([]);
  return manifest;
}
