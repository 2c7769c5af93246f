import { randomBytes } from 'node:crypto';
import { sha256Hex } from '../../../core/common/bytes.js';
import { hasCode, TampHsmError } from '../../../core/common/errors.js';
import { hex } from '../../../core/common/text.js';
import { isDeclined } from '../../../io/token/errors.js';
import { whyDataIsUnsafe } from '../../../io/token/quirks.js';
import type { Token } from '../../../io/token/token.js';
import { makeReplyCertificate } from '../reply-certificate.js';
import { nameOfKey, obtainReplyKey } from '../reply-key.js';
import { checkRoom, type Labelled } from '../slots.js';
import { type NewStore, secondsNow, storeExists } from '../storage.js';
import { createManifest, createParts, SMALL_OBJECT_BYTES } from './layout.js';
import { encodeManifest, type Fixed } from './manifest.js';
import { clearAway, createMark, isUnprovisioned, markLabel, type OwnObjects, ownObjects } from './own.js';
import { checkLabel } from './turn.js';

const STATE_DIR_HINT =
  'pass --state-dir FOLDER to keep the state on the host, signed by the token; `tamp-hsm doctor` says more';
export const MANIFEST_BYTES_PER_ANCHOR = 112;
/** The mark, the apex key, the reply key's two halves and certificate, and the manifest of an empty store. */
const FIXED_OBJECTS = 6;

export function checkUnprovisioned(own: OwnObjects): void {
  if (!isUnprovisioned(own))
    throw storeExists(
      `the token holds ${own.manifests.length > 0 ? 'a store' : "a store's key, or what is left of a store,"}`,
    );
}

/**
 * Makes a store, all or nothing. The mark goes first: it is how the remains of an interrupted `init`, which
 * may be cleared away, are told from those of a store that has lost its manifest, which may not.
 */
export function provisionObjects(token: Token, store: NewStore): void {
  const own = ownObjects(token);
  checkUnprovisioned(own);
  const unsafe = whyDataIsUnsafe(token.found);
  if (unsafe) throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', unsafe, { hint: STATE_DIR_HINT });
  clearAway(token, own);
  const { anchors, counters } = store.state;
  checkRoom(token, [
    ...anchors.map(({ der }) => der.length),
    anchors.length * MANIFEST_BYTES_PER_ANCHOR,
    ...Array<number>(FIXED_OBJECTS + 2 * counters.size).fill(SMALL_OBJECT_BYTES),
  ]);
  let mark: Labelled | undefined;
  try {
    mark = createMark(token, 'mark', markLabel('init', 0));
    // A token that cannot change a label could never move a counter.
    mark = { object: mark.object, label: markLabel('init', 0) };
    token.relabel(mark.object, mark.label);
    createStore(token, store, mark);
  } catch (error) {
    rollBack(token, mark);
    throw isLack(error)
      ? new TampHsmError(error.code, error.message, { hint: STATE_DIR_HINT, cause: error })
      : error;
  }
  token.relabel(mark.object, markLabel('done', 1));
}

function isLack(error: unknown): error is TampHsmError {
  return isDeclined(error) || hasCode(error, 'ERR_TOKEN_FULL');
}

function createStore(token: Token, { state, crypto, replyKey }: NewStore, mark: Labelled): void {
  const id = randomBytes(20);
  const { signer, privateKey } = obtainReplyKey(token, replyKey, id);
  const certificate = makeReplyCertificate(signer, state.name, state.anchors[0].key);
  const fixed: Fixed = {
    replyKey:
      typeof replyKey === 'object'
        ? nameOfKey(token, privateKey, certificate)
        : { id: hex(id), certificate: sha256Hex(certificate.der) },
    crypto: crypto === 'host' ? crypto : undefined,
  };
  createParts(token, { state, certificate, fixed }, { anchors: new Map(), slots: new Map() });
  // An `init` on another host would have cleared this mark away, or have made one of its own.
  checkLabel(token, mark);
  if (ownObjects(token).marks.length > 1) throw storeExists('another host is making a store on the token');
  createManifest(token, encodeManifest(state, { generation: 1, time: secondsNow(), ...fixed }));
}

/** Only while the objects are sure to be this run's. Otherwise the next `init` clears them away. */
function rollBack(token: Token, mark: Labelled | undefined): void {
  try {
    const own = ownObjects(token);
    if (own.marks.every(({ object }) => mark?.object.handle.equals(object.handle)) && own.marks.length > 0)
      clearAway(token, own);
  } catch {
    // The token is gone.
  }
}
