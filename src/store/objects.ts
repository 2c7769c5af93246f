// How the store's own objects are marked and told from those of other applications.
import { randomBytes } from 'node:crypto';
import { sha256Hex } from '../common/bytes.js';
import { hex } from '../common/text.js';
import type { DataObject, Inventory, KeyObject } from '../token/objects.js';
import type { Token, TokenObject } from '../token/token.js';
import { parseName } from '../x509/name-string.js';
import { looksLikeManifest } from './manifest.js';

export const APPLICATION = 'tamp-hsm';
export const MANIFEST_LABEL = 'tamp-hsm manifest';
export const REPLY_KEY_LABEL = 'tamp-hsm reply key';
/** Keys have no CKA_APPLICATION, and the apex key's label is its key id, so a subject marks it as ours. */
export const APEX_KEY_SUBJECT: Buffer = parseName('CN=tamp-hsm apex key').der;

const MARK_VALUE = Buffer.from('tamp-hsm commit mark');
const SLOT_VALUE = /^tamp-hsm counter ([\da-f]{64}) ([ab])$/;

function digits(number: number | bigint, width: number): string {
  return number.toString(16).padStart(width, '0');
}

/**
 * The one object that every writer relabels before it moves a counter, and around a commit. It shows other
 * hosts that the store has changed at the cost of one read, where a search for a newer manifest would read them all.
 */
export interface Mark {
  readonly object: TokenObject;
  readonly label: string;
}

/** `init`: no store yet. `open`: a commit is under way, or was interrupted. `done`: the last one finished. */
export type Phase = 'init' | 'open' | 'done';

export function markLabel(phase: Phase, generation: number): string {
  return `tamp-hsm ${phase} ${digits(generation, 12)} ${hex(randomBytes(6))}`;
}

export function readMark(mark: Mark | undefined): { phase: string | undefined; generation: number } {
  const [, phase, generation = '0'] =
    /^tamp-hsm (init|open|done) ([\da-f]{12}) /.exec(mark?.label ?? '') ?? [];
  return { phase, generation: Number.parseInt(generation, 16) };
}

export function createMark(token: Token, label: string): Mark {
  return { object: token.createData(APPLICATION, label, MARK_VALUE), label };
}

/** One of a signer's two counter objects. Only a label can be changed in place, so the number is there. */
export interface Slot {
  readonly object: TokenObject;
  readonly label: string;
  /** The manifest that the number follows on from; 0 in a slot that was never used. */
  readonly generation: number;
  readonly seqNum: bigint;
}

export type SlotName = 'a' | 'b';

/** 40 bytes, the most that some tokens keep. */
export function slotLabel(fingerprint: string, generation: number, seqNum: bigint): string {
  const numbers = digits(generation, 12) + digits(seqNum, 16);
  return `seq ${numbers}${sha256Hex(fingerprint + numbers).slice(0, 8)}`;
}

export function createSlot(token: Token, fingerprint: string, name: SlotName): Slot {
  const label = slotLabel(fingerprint, 0, 0n);
  const object = token.createData(APPLICATION, label, Buffer.from(`tamp-hsm counter ${fingerprint} ${name}`));
  return { object, label, generation: 0, seqNum: 0n };
}

export function isNewer(a: Slot, b: Slot): boolean {
  return a.generation === b.generation ? a.seqNum > b.seqNum : a.generation > b.generation;
}

export function readSlot({
  object,
  label,
  value,
}: DataObject): { fingerprint: string; name: SlotName; slot: Slot } | undefined {
  const [, fingerprint, name] = (value.length < 100 && SLOT_VALUE.exec(value.toString('latin1'))) || [];
  const [, generationDigits, seqNumDigits] = /^seq ([\da-f]{12})([\da-f]{16})/.exec(label) ?? [];
  if (!fingerprint || !generationDigits || !seqNumDigits) return undefined;
  const slot = {
    object,
    label,
    generation: Number.parseInt(generationDigits, 16),
    seqNum: BigInt(`0x${seqNumDigits}`),
  };
  return label === slotLabel(fingerprint, slot.generation, slot.seqNum)
    ? { fingerprint, name: name === 'a' ? 'a' : 'b', slot }
    : undefined;
}

/** The store's share of a token. */
export interface OwnObjects {
  readonly manifests: readonly DataObject[];
  readonly mark: DataObject | undefined;
  /** May include other applications' objects, on a token that does not keep CKA_APPLICATION. */
  readonly data: readonly DataObject[];
  readonly keys: readonly KeyObject[];
  /** Ours for certain, and so safe to destroy once nothing needs them. */
  readonly disposable: readonly TokenObject[];
}

export function ownObjects(inventory: Inventory): OwnObjects {
  const manifests = inventory.data.filter(
    ({ label, value }) => label === MANIFEST_LABEL && looksLikeManifest(value),
  );
  const marks = inventory.data.filter(({ value }) => value.equals(MARK_VALUE));
  const mark = marks.toSorted((a, b) => readMark(b).generation - readMark(a).generation)[0];
  // Some tokens read back an application of their own, whatever was written.
  const applications = new Set([APPLICATION, ...manifests.map(({ application }) => application)]);
  const data = inventory.data.filter(({ application }) => applications.has(application));
  const keys = inventory.keys.filter(
    ({ label, subject }) => label === REPLY_KEY_LABEL || subject.equals(APEX_KEY_SUBJECT),
  );
  // A blank object is what a kill inside a write leaves. It is taken for ours only if we were writing.
  const interrupted = mark !== undefined && readMark(mark).phase !== 'done';
  const blanks = interrupted
    ? inventory.data.filter(({ application, label, value }) => !application && !label && value.length === 0)
    : [];
  const certain = [
    ...manifests,
    ...marks,
    ...data.filter(({ application }) => application === APPLICATION),
    ...keys,
    ...blanks,
  ];
  return { manifests, mark, data, keys, disposable: [...new Set(certain.map(({ object }) => object))] };
}
