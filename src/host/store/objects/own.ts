// How the store's own objects are marked and told from those of other applications.
import { randomBytes } from 'node:crypto';
import { hex } from '../../../core/common/text.js';
import { type DataObject, type KeyObject, takeInventory } from '../../../io/token/objects.js';
import type { Token, TokenObject } from '../../../io/token/token.js';
import { parseName } from '../../../core/x509/name-string.js';
import { REPLY_KEY_LABEL } from '../reply-key.js';
import { APPLICATION, digits, type Labelled } from '../slots.js';
import { decodeManifest, looksLikeManifest } from './manifest.js';

export const MANIFEST_LABEL = 'tamp-hsm manifest';
/** Keys have no CKA_APPLICATION, and the apex key's label is its key id, so a subject marks it as ours. */
export const APEX_KEY_SUBJECT: Buffer = parseName('CN=tamp-hsm apex key').der;

/** All writers share the mark, and each has a claim of its own. turn.ts says what they are for. */
const VALUES = { mark: Buffer.from('tamp-hsm commit mark'), claim: Buffer.from('tamp-hsm claim') };

/** `init`: no store yet. `open`: a commit is under way, or was interrupted. `done`: that generation was written. */
export type Phase = 'init' | 'open' | 'done';

export function markLabel(phase: Phase, generation: number): string {
  return `tamp-hsm ${phase} ${digits(generation, 12)} ${hex(randomBytes(6))}`;
}

export function readMark({ label }: Pick<Labelled, 'label'>): {
  phase: string | undefined;
  generation: number;
} {
  const [, phase, generation = '0'] = /^tamp-hsm (init|open|done) ([\da-f]{12}) /.exec(label) ?? [];
  return { phase, generation: Number.parseInt(generation, 16) };
}

export function createMark(token: Token, kind: keyof typeof VALUES, label: string): Labelled {
  return { object: token.createData(APPLICATION, label, VALUES[kind]), label };
}

/** The store's share of a token. */
export interface OwnObjects {
  readonly manifests: readonly DataObject[];
  readonly marks: readonly DataObject[];
  readonly claims: readonly DataObject[];
  /** May include other applications' objects, on a token that does not keep CKA_APPLICATION. */
  readonly data: readonly DataObject[];
  readonly keys: readonly KeyObject[];
  /** Ours for certain, and so safe to destroy once nothing needs them. */
  readonly disposable: readonly TokenObject[];
}

export function ownObjects(token: Token): OwnObjects {
  const inventory = takeInventory(token);
  const manifests = inventory.data.filter(
    ({ label, value }) => label === MANIFEST_LABEL && looksLikeManifest(value),
  );
  const marks = inventory.data.filter(({ value }) => value.equals(VALUES.mark));
  const claims = inventory.data.filter(({ value }) => value.equals(VALUES.claim));
  // Some tokens read back an application of their own, whatever was written.
  const applications = new Set([APPLICATION, ...manifests.map(({ application }) => application)]);
  const data = inventory.data.filter(({ application }) => applications.has(application));
  const keys = inventory.keys.filter(
    ({ label, subject }) => label === REPLY_KEY_LABEL || subject.equals(APEX_KEY_SUBJECT),
  );
  // A blank object is what a kill inside a write leaves. It is taken for ours only if we were writing.
  const blanks = [...marks, ...claims].some((mark) => readMark(mark).phase !== 'done')
    ? inventory.data.filter(({ application, label, value }) => !application && !label && value.length === 0)
    : [];
  const certain = [
    ...manifests,
    ...data.filter(({ application }) => application === APPLICATION),
    ...keys,
    ...blanks,
    ...claims,
    ...marks,
  ];
  return {
    manifests,
    marks,
    claims,
    data,
    keys,
    disposable: [...new Set(certain.map(({ object }) => object))],
  };
}

/** All are decoded, so that a later format is reported in whatever order the token lists them. */
export function holdsManifest({ manifests }: OwnObjects): boolean {
  return manifests.filter(({ value }) => decodeManifest(value)).length > 0;
}

/** Whether a token is free for `init`. If not, it holds a store or what is left of one. */
export function isUnprovisioned(own: OwnObjects): boolean {
  const { marks, disposable } = own;
  const interrupted = marks.length > 0 && marks.every((mark) => readMark(mark).phase === 'init');
  return !holdsManifest(own) && (disposable.length === 0 || interrupted);
}

/** Manifests first and the mark last, so that this too can be interrupted. */
export function clearAway(token: Token, { disposable, marks }: OwnObjects): void {
  const last = marks.map(({ object }) => object);
  for (const object of [...disposable.filter((item) => !last.includes(item)), ...last]) token.destroy(object);
}
