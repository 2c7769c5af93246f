// From objects to state. This only reads, so a store that is refused is left exactly as it was found.
import { type Anchor, parseAnchor } from '../anchor/anchor.js';
import { sha256Hex } from '../common/bytes.js';
import { hasCode, TampHsmError } from '../common/errors.js';
import { hex } from '../common/text.js';
import type { Counter, StoreState } from '../processor/state.js';
import { readPublicKeyObject } from '../token/keys.js';
import { takeInventory } from '../token/objects.js';
import { CKA, type Token, type TokenObject } from '../token/token.js';
import { type Certificate, parseCertificate } from '../x509/certificate.js';
import { corrupt, decodeManifest, decodeSettings, type Manifest } from './manifest.js';
import {
  isNewer,
  type Mark,
  type OwnObjects,
  ownObjects,
  readMark,
  readSlot,
  type Slot,
  type SlotName,
} from './objects.js';

export interface ReplyKey {
  readonly certificate: Certificate;
  readonly privateKey: TokenObject;
  readonly reference: Manifest['replyKey'];
}

/** A store as it was found. A kill may have taken the mark or one slot of a pair, and the apex key can be rebuilt. */
export interface Loaded {
  readonly state: StoreState;
  readonly generation: number;
  readonly time: number;
  readonly manifest: TokenObject;
  readonly replyKey: ReplyKey;
  readonly mark: Mark | undefined;
  readonly apexKey: TokenObject | undefined;
  /** By hash. */
  readonly anchors: ReadonlyMap<string, TokenObject>;
  /** By key fingerprint. */
  readonly slots: ReadonlyMap<string, Partial<Record<SlotName, Slot>>>;
  /** Ours, but no part of the store. */
  readonly leftovers: readonly TokenObject[];
}

const MOST_NAMED = 10;

export function loadStore(token: Token): Loaded {
  try {
    return load(token);
  } catch (error) {
    if (hasCode(error, 'ERR_ENCODING', 'ERR_INVALID_ANCHOR'))
      throw corrupt(`an object does not decode: ${error.message}`);
    const hint = token.directory?.ownerHint;
    throw hint && hasCode(error, 'ERR_STORE_CORRUPT', 'ERR_STORE_MISSING')
      ? new TampHsmError(error.code, error.message, { hint })
      : error;
  }
}

function load(token: Token): Loaded {
  const own = ownObjects(takeInventory(token));
  const { manifest, object } = newestManifest(own);
  const { generation } = manifest;
  const { anchors, objects } = loadAnchors(own, manifest);
  const settings = decodeSettings(manifest);
  const slots = loadSlots(own, manifest, anchors);
  const counters = new Map(
    [...settings.counters].map(([key, counter]) => [key, advanced(counter, slots.get(key), generation)]),
  );
  const replyObjects = own.keys.filter(({ id }) => hex(id) === manifest.replyKey.id);
  const replyKey = loadReplyKey(token, replyObjects, manifest.replyKey);
  const [apex] = anchors;
  const apexKey = own.keys.find(
    (key) =>
      key.kind === 'publicKey' &&
      key.id.equals(apex.keyId) &&
      readPublicKeyObject(token, key.object)?.fingerprint === apex.key.fingerprint,
  )?.object;

  const inUse = new Set([
    object,
    own.mark?.object,
    apexKey,
    ...objects.values(),
    ...replyObjects.map((item) => item.object),
    ...[...slots.values()].flatMap(({ a, b }) => [a?.object, b?.object]),
  ]);
  const leftovers = own.disposable.filter((item) => !inUse.has(item));
  return {
    state: { ...settings, anchors, counters },
    generation,
    time: manifest.time,
    manifest: object,
    replyKey,
    mark: own.mark,
    apexKey,
    anchors: objects,
    slots,
    leftovers,
  };
}

/** Whether a token with no manifest is free for `init`. If not, it holds what is left of a store. */
export function isUnprovisioned({ manifests, mark, disposable }: OwnObjects): boolean {
  // All are decoded, so that a later format is reported in whatever order the token lists them.
  const readable = manifests.filter(({ value }) => decodeManifest(value));
  return readable.length === 0 && (disposable.length === 0 || readMark(mark).phase === 'init');
}

function newestManifest(own: OwnObjects): { manifest: Manifest; object: TokenObject } {
  const readable = own.manifests.flatMap(({ object, value }) => {
    const manifest = decodeManifest(value);
    return manifest ? [{ manifest, object, value }] : [];
  });
  const [newest, second] = readable.toSorted((a, b) => b.manifest.generation - a.manifest.generation);
  if (!newest) {
    if (!isUnprovisioned(own)) throw corrupt('its manifest is missing or unreadable');
    const problem = own.mark ? 'an `init` of this token was interrupted' : 'the token holds no store';
    throw new TampHsmError('ERR_STORE_MISSING', problem, { hint: 'provision it with `tamp-hsm init`' });
  }
  const { generation } = newest.manifest;
  if (second?.manifest.generation === generation && !second.value.equals(newest.value)) {
    throw corrupt(`two writers each made a manifest of generation ${generation}`);
  }
  const marked = readMark(own.mark);
  if (marked.phase === 'done' && marked.generation > generation)
    throw corrupt(`its manifest of generation ${marked.generation} is missing`);
  return newest;
}

/** The manifest decides, by hash. Labels can collide, or be cut short. */
function loadAnchors(
  own: OwnObjects,
  manifest: Manifest,
): { anchors: StoreState['anchors']; objects: Map<string, TokenObject> } {
  const present = new Map(own.data.map((item) => [sha256Hex(item.value), item]));
  const objects = new Map<string, TokenObject>();
  const anchors: Anchor[] = [];
  const missing: string[] = [];
  for (const [hash, keyId] of manifest.anchors) {
    const found = present.get(hash);
    if (found) {
      objects.set(hash, found.object);
      anchors.push(parseAnchor(found.value));
    } else {
      missing.push(keyId);
    }
  }
  if (missing.length > 0) {
    const more = missing.length > MOST_NAMED ? ` and ${missing.length - MOST_NAMED} more` : '';
    throw corrupt(
      `the token has lost the anchor with key id ${missing.slice(0, MOST_NAMED).join(', ')}${more}`,
    );
  }
  const [apex, ...others] = anchors;
  if (!apex) throw corrupt('its manifest lists no apex');
  return { anchors: [apex, ...others], objects };
}

function loadSlots(own: OwnObjects, manifest: Manifest, anchors: readonly Anchor[]): Loaded['slots'] {
  const slots = new Map(
    manifest.counters.map(({ key }): [string, Partial<Record<SlotName, Slot>>] => [key, {}]),
  );
  for (const { fingerprint, name, slot } of own.data.flatMap((item) => readSlot(item) ?? [])) {
    if (slot.generation > manifest.generation)
      throw corrupt(`its manifest of generation ${slot.generation} is missing`);
    const pair = slots.get(fingerprint);
    const rival = pair?.[name];
    if (pair && (!rival || isNewer(slot, rival))) pair[name] = slot;
  }
  for (const [fingerprint, { a, b }] of slots) {
    if (a ?? b) continue;
    const anchor = anchors.find(({ key }) => key.fingerprint === fingerprint);
    throw corrupt(
      `the token has lost the counter of ${anchor ? `key id ${hex(anchor.keyId)}` : `the certified key ${fingerprint}`}`,
    );
  }
  return slots;
}

/** Slots of earlier generations do not count, which is how a new manifest can reset a counter. */
function advanced(
  counter: Counter,
  pair: Partial<Record<SlotName, Slot>> | undefined,
  generation: number,
): Counter {
  let { last } = counter;
  for (const slot of [pair?.a, pair?.b]) {
    if (slot?.generation === generation && (last === undefined || slot.seqNum > last)) last = slot.seqNum;
  }
  return { ...counter, last };
}

function loadReplyKey(token: Token, objects: OwnObjects['keys'], reference: Manifest['replyKey']): ReplyKey {
  const [privateKey, ...others] = objects.filter(({ kind }) => kind === 'privateKey');
  if (!privateKey || others.length > 0)
    throw corrupt(`its reply key is ${privateKey ? 'there twice' : 'missing'}`);
  const values = objects
    .filter(({ kind }) => kind === 'certificate')
    .flatMap(({ object }) => token.read(object, CKA.VALUE) ?? []);
  const der = values.find((value) => sha256Hex(value) === reference.certificate);
  if (!der) throw corrupt('the certificate of its reply key is missing');
  return { certificate: parseCertificate(der), privateKey: privateKey.object, reference };
}
