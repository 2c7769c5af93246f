// A number that changes in place. Only a label can be changed, and a kill inside that write can destroy the
// object, so there are two slots for each number and the older is the one that is written.
import { sha256Hex } from '../../core/common/bytes.js';
import type { DataObject } from '../../io/token/objects.js';
import type { Token, TokenObject } from '../../io/token/token.js';
import { OutOfSpace } from './storage.js';

/** The CKA_APPLICATION of all the store's data objects. */
export const APPLICATION = 'tamp-hsm';

const SLOT_VALUE = /^tamp-hsm counter ([\da-f]{64}) ([ab])$/;

export interface Labelled {
  readonly object: TokenObject;
  readonly label: string;
}

export interface Slot extends Labelled {
  readonly name: 'a' | 'b';
  /** The state that the number belongs to; 0 in a slot that was never used. */
  readonly generation: number;
  readonly number: bigint;
}

/** The older first. A kill may have left only one. */
export type Slots = readonly Slot[];

export function digits(number: number | bigint, width: number): string {
  return number.toString(16).padStart(width, '0');
}

/** 40 bytes, the most that some tokens keep. */
export function slotLabel(owner: string, generation: number, number: bigint): string {
  const numbers = digits(generation, 12) + digits(number, 16);
  return `seq ${numbers}${sha256Hex(owner + numbers).slice(0, 8)}`;
}

export function createSlot(token: Token, owner: string, name: Slot['name']): Slot {
  const label = slotLabel(owner, 0, 0n);
  const object = token.createData(APPLICATION, label, Buffer.from(`tamp-hsm counter ${owner} ${name}`));
  return { object, label, name, generation: 0, number: 0n };
}

export function readSlot({ object, label, value }: DataObject): { owner: string; slot: Slot } | undefined {
  const [, owner, name] = (value.length < 100 && SLOT_VALUE.exec(value.toString('latin1'))) || [];
  const [, generationDigits, numberDigits] = /^seq ([\da-f]{12})([\da-f]{16})/.exec(label) ?? [];
  if (!owner || !generationDigits || !numberDigits) return undefined;
  const [generation, number] = [Number.parseInt(generationDigits, 16), BigInt(`0x${numberDigits}`)];
  if (label !== slotLabel(owner, generation, number)) return undefined;
  return { owner, slot: { object, label, name: name === 'a' ? 'a' : 'b', generation, number } };
}

/** The newest slot of each name, by owner. */
export function slotsIn(data: readonly DataObject[]): Map<string, Slots> {
  const found = data.flatMap((item) => readSlot(item) ?? []);
  found.sort(({ slot: a }, { slot: b }) => a.generation - b.generation || Number(a.number - b.number));
  const slots = new Map<string, Slots>();
  for (const { owner, slot } of found)
    slots.set(owner, [...(slots.get(owner) ?? []).filter(({ name }) => name !== slot.name), slot]);
  return slots;
}

export function writeSlot(
  token: Token,
  owner: string,
  [older, newer]: readonly [Slot, Slot],
  generation: number,
  number: bigint,
): Slots {
  const label = slotLabel(owner, generation, number);
  token.relabel(older.object, label);
  return [newer, { ...older, label, generation, number }];
}

export function isPair(slots: Slots | undefined): slots is readonly [Slot, Slot] {
  return slots?.length === 2;
}

/** SoftHSM does not notice a full disk, so it is looked at first. With no sizes, this is for a relabel. */
export function checkRoom({ directory }: Token, sizes?: readonly number[]): void {
  if (directory && !(sizes ? directory.hasRoom(sizes) : directory.hasRoomToRewrite))
    throw new OutOfSpace(`there is too little disk space for the token in ${directory.path}`);
}
