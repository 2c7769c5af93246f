// From objects to state. This only reads, so a store that is refused is left exactly as it was found.
import { type Anchor, parseStoredAnchor } from '../../../core/anchor/anchor.js';
import { sha256Hex } from '../../../core/common/bytes.js';
import { groupBy } from '../../../core/common/collections.js';
import { hasCode, TampHsmError } from '../../../core/common/errors.js';
import { hex, someOf } from '../../../core/common/text.js';
import type { Counter, StoreState } from '../../../core/processor/state.js';
import { readPublicKeyObject } from '../../../io/token/keys.js';
import { CKA, type Token, type TokenObject } from '../../../io/token/token.js';
import { type Certificate, parseCertificate } from '../../../core/x509/certificate.js';
import { findNamedKey } from '../reply-key.js';
import { decodeSettings } from '../settings.js';
import { type Labelled, type Slots, slotsIn } from '../slots.js';
import { corrupt, type Spares, type Stored } from '../storage.js';
import { type Layout, objectsOf } from './layout.js';
import { decodeManifest, type Fixed, type Manifest } from './manifest.js';
import { isUnprovisioned, type OwnObjects, ownObjects, readMark } from './own.js';

/** A store as it was found. */
export interface LoadedObjects {
  readonly stored: Stored;
  readonly fixed: Fixed;
  readonly layout: Layout;
  readonly marks: readonly Labelled[];
  readonly claims: readonly Labelled[];
  /** Objects of the layout that are there twice. Another writer may be keeping the other one. */
  readonly doubled: readonly TokenObject[];
  /** Ours, but no part of the store. */
  readonly leftovers: readonly TokenObject[];
}

const MOST_NAMED = 10;
const MOST_READINGS = 4;

/** A listing is not atomic, so damage counts only once two in a row agree. */
export function loadObjects(token: Token, spares: Spares = {}): LoadedObjects {
  for (let readings = 1, last = ''; ; readings++) {
    const own = ownObjects(token);
    try {
      return load(token, own, spares);
    } catch (error) {
      if (hasCode(error, 'ERR_ENCODING', 'ERR_INVALID_ANCHOR'))
        throw corrupt(`an object does not decode: ${error.message}`);
      if (!hasCode(error, 'ERR_STORE_CORRUPT', 'ERR_STORE_MISSING')) throw error;
      const listing = own.data
        .map(({ object, label }) => hex(object.handle) + label)
        .toSorted()
        .join();
      const hint = token.directory?.ownerHint;
      if (listing === last || readings === MOST_READINGS)
        throw hint ? new TampHsmError(error.code, error.message, { hint }) : error;
      last = listing;
    }
  }
}

function load(token: Token, own: OwnObjects, spares: Spares): LoadedObjects {
  const { manifest, object } = newestManifest(own);
  const { generation, time, replyKey: reference, crypto } = manifest;
  const { anchors, objects, doubled } = loadAnchors(own, manifest, spares);
  const settings = decodeSettings(manifest);
  const slots = loadSlots(own, manifest, anchors);
  const counters = new Map(
    [...settings.counters].map(([key, counter]) => [key, advanced(counter, slots.get(key), generation)]),
  );
  const replyObjects = own.keys.filter(({ id }) => hex(id) === reference.id);
  const { certificateObject, ...replyKey } =
    'label' in reference
      ? { ...findNamedKey(token, reference), certificateObject: undefined }
      : loadReplyKey(token, replyObjects, reference.certificate, spares);
  const [apex] = anchors;
  const apexKey = own.keys.find(
    (key) =>
      key.kind === 'publicKey' &&
      key.id.equals(apex.keyId) &&
      readPublicKeyObject(token, key.object)?.fingerprint === apex.key.fingerprint,
  )?.object;

  const layout = { manifest: object, certificate: certificateObject, apexKey, anchors: objects, slots };
  const { marks, claims } = own;
  const inUse = new Set([
    ...objectsOf(layout),
    ...[...marks, ...claims, ...replyObjects].map((item) => item.object),
  ]);
  const choices = { storage: 'token', crypto: crypto ?? 'token' } as const;
  return {
    stored: { state: { ...settings, anchors, counters }, generation, time, choices, ...replyKey },
    fixed: { replyKey: reference, crypto },
    layout,
    marks,
    claims,
    doubled,
    leftovers: own.disposable.filter((item) => !inUse.has(item)),
  };
}

function newestManifest(own: OwnObjects): { manifest: Manifest; object: TokenObject } {
  const readable = own.manifests.flatMap(({ object, value }) => {
    const manifest = decodeManifest(value);
    return manifest ? [{ manifest, object, value }] : [];
  });
  const [newest, second] = readable.toSorted((a, b) => b.manifest.generation - a.manifest.generation);
  if (!newest) throw noManifest(own);
  const { generation } = newest.manifest;
  if (second?.manifest.generation === generation && !second.value.equals(newest.value)) {
    throw corrupt(`two writers each made a manifest of generation ${generation}`);
  }
  for (const marked of [...own.marks, ...own.claims].map(readMark))
    if (marked.phase === 'done' && marked.generation > generation)
      throw corrupt(`its manifest of generation ${marked.generation} is missing`);
  return newest;
}

function noManifest(own: OwnObjects): TampHsmError {
  const missing = (problem: string, hint: string): TampHsmError =>
    new TampHsmError('ERR_STORE_MISSING', problem, { hint });
  if (isUnprovisioned(own)) {
    const problem =
      own.marks.length > 0 ? 'an `init` of this token was interrupted' : 'the token holds no store';
    return missing(
      problem,
      'provision it with `tamp-hsm init`. For a store that was made with --state-dir, pass that',
    );
  }
  if (own.marks.length + own.manifests.length > 0) return corrupt('its manifest is missing or unreadable');
  return missing(
    "the token holds a store's key or record, but not its state",
    'pass the folder that it was made with, as --state-dir',
  );
}

/** The manifest decides, by hash. Labels can collide, or be cut short. */
function loadAnchors(
  own: OwnObjects,
  manifest: Manifest,
  spares: Spares,
): { anchors: StoreState['anchors']; objects: Map<string, TokenObject>; doubled: TokenObject[] } {
  const present = groupBy(own.data, ({ value }) => sha256Hex(value));
  const known = new Map(spares.anchors?.map((anchor) => [anchor.hash, anchor]));
  const objects = new Map<string, TokenObject>();
  const anchors: Anchor[] = [];
  const doubled: TokenObject[] = [];
  const missing: string[] = [];
  for (const [hash, keyId] of manifest.anchors) {
    const [found, twin] = present.get(hash) ?? [];
    const anchor = known.get(hash) ?? (found && parseStoredAnchor(found.value));
    if (anchor) anchors.push(anchor);
    else missing.push(keyId);
    if (found) objects.set(hash, found.object);
    if (found && twin) doubled.push(found.object);
  }
  if (missing.length > 0) {
    throw corrupt(
      `the token has lost the anchor with key id ${someOf(missing, MOST_NAMED)}`,
      'give `tamp-hsm repair FILE...` a file, an export or a saved reply that holds each one',
    );
  }
  const [apex, ...others] = anchors;
  if (!apex) throw corrupt('its manifest lists no apex');
  return { anchors: [apex, ...others], objects, doubled };
}

function loadSlots(own: OwnObjects, manifest: Manifest, anchors: readonly Anchor[]): Layout['slots'] {
  const found = slotsIn(own.data);
  for (const { generation } of [...found.values()].flat())
    if (generation > manifest.generation)
      throw corrupt(`its manifest of generation ${generation} is missing`);
  return new Map(
    manifest.counters.map(({ key: fingerprint }) => {
      const slots = found.get(fingerprint);
      if (slots) return [fingerprint, slots];
      const anchor = anchors.find(({ key }) => key.fingerprint === fingerprint);
      throw corrupt(
        `the token has lost the counter of ${anchor ? `key id ${hex(anchor.keyId)}` : `the certified key ${fingerprint}`}`,
      );
    }),
  );
}

/** Slots of earlier generations do not count, which is how a new manifest can reset a counter. */
function advanced(counter: Counter, slots: Slots | undefined, generation: number): Counter {
  const newest = slots?.at(-1);
  const isAhead = newest?.generation === generation && newest.number > (counter.last ?? -1n);
  return isAhead ? { ...counter, last: newest.number } : counter;
}

function loadReplyKey(
  token: Token,
  objects: OwnObjects['keys'],
  hash: string,
  spares: Spares,
): { replyKey: TokenObject; certificate: Certificate; certificateObject: TokenObject | undefined } {
  const [privateKey, ...others] = objects.filter(({ kind }) => kind === 'privateKey');
  if (!privateKey || others.length > 0)
    throw corrupt(`its reply key is ${privateKey ? 'there twice' : 'missing'}`);
  const found = objects
    .filter(({ kind }) => kind === 'certificate')
    .map(({ object }): { object?: TokenObject; der: Buffer | undefined } => ({
      object,
      der: token.read(object, CKA.VALUE)?.[0],
    }))
    .concat([spares.certificate, ...(spares.anchors ?? [])].map((spare) => ({ der: spare?.der })))
    .find(({ der }) => der && sha256Hex(der) === hash);
  if (!found?.der)
    throw corrupt(
      'the certificate of its reply key is missing',
      'give `tamp-hsm repair FILE` a copy of what `identity` printed',
    );
  return {
    replyKey: privateKey.object,
    certificate: parseCertificate(found.der),
    certificateObject: found.object,
  };
}
