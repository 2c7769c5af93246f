import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { sha256Hex } from '../../../core/common/bytes.js';
import { aboutFile } from '../../../io/files/errors.js';
import { readFile } from '../../../io/files/read.js';
import { flush, makeFolder, removeFile, writeFile } from '../../../io/files/write.js';
import type { Token } from '../../../io/token/token.js';
import { clearAway, holdsManifest, type OwnObjects, ownObjects } from '../objects/own.js';
import { checkUnprovisioned } from '../objects/provision.js';
import { makeReplyCertificate } from '../reply-certificate.js';
import { nameOfKey, obtainReplyKey, REPLY_KEY_LABEL } from '../reply-key.js';
import { slotsIn } from '../slots.js';
import { type NewStore, secondsNow, storeExists } from '../storage.js';
import { anchorsFile, encodeAnchors, encodeStateFile, INIT_FILE, STATE_FILE } from './format.js';
import { TokenRecord } from './record.js';
import { lockState, PRIVATE_FILE } from './storage.js';

/**
 * Makes a store, all or nothing. The id of its objects goes into the folder first: that is how the remains of an
 * interrupted `init`, which may be cleared away, are told from the key of a store in another folder.
 */
export async function provisionFolder(token: Token, folder: string, store: NewStore): Promise<void> {
  makeFolder(folder, 0o700);
  aboutFile(folder, () => flush(dirname(folder)));
  const lock = await lockState(folder);
  try {
    const pending = join(folder, INIT_FILE);
    if (existsSync(join(folder, STATE_FILE))) throw storeExists(`${folder} holds a store`);
    const own = ownObjects(token);
    if (!isFreeFor(own, folder)) checkUnprovisioned(own);
    clearPending(token, own, pending);

    const id = randomBytes(20);
    writeFile(pending, id, PRIVATE_FILE);
    try {
      createStore(token, folder, store, id);
    } catch (error) {
      rollBack(token, folder);
      throw error;
    }
    removeFile(pending);
  } finally {
    lock.release();
  }
}

function clearPending(token: Token, own: OwnObjects, pending: string): void {
  clearAway(token, own);
  if (!existsSync(pending)) return;
  // NSS makes the public half a public object, which the listing leaves out.
  for (const half of token.find({ label: REPLY_KEY_LABEL, id: readFile(pending) })) token.destroy(half);
}

function rollBack(token: Token, folder: string): void {
  try {
    const own = ownObjects(token);
    if (isFreeFor(own, folder)) clearPending(token, own, join(folder, INIT_FILE));
  } catch {
    // The token is gone. The next `init` with this folder finishes this.
  }
}

/** Whether all that the token holds of a store is from an unfinished `init` with this folder. */
export function isFreeFor(own: OwnObjects, folder: string): boolean {
  if (!existsSync(join(folder, INIT_FILE)) || existsSync(join(folder, STATE_FILE))) return false;
  const id = readFile(join(folder, INIT_FILE));
  const owners = [...slotsIn(own.data).keys()];
  return (
    !holdsManifest(own) &&
    own.marks.length === 0 &&
    own.keys.every((key) => key.id.equals(id)) &&
    owners.every((owner) => owner === sha256Hex(id))
  );
}

function createStore(token: Token, folder: string, { state, crypto, replyKey }: NewStore, id: Buffer): void {
  const { signer, privateKey } = obtainReplyKey(token, replyKey, id);
  const certificate = makeReplyCertificate(signer, state.name, state.anchors[0].key);
  const record = TokenRecord.create(token, sha256Hex(id), signer.key);
  const anchors = encodeAnchors(state.anchors);
  const header = {
    generation: 1,
    time: secondsNow(),
    replyKey: nameOfKey(token, privateKey, certificate),
    crypto,
    record: record && sha256Hex(id),
    anchors: anchors.hash,
  };
  const { bytes, hash } = encodeStateFile(state, header, signer);
  writeFile(join(folder, anchorsFile(anchors.hash)), anchors.bytes, PRIVATE_FILE);
  writeFile(join(folder, STATE_FILE), bytes, PRIVATE_FILE);
  record?.write({ generation: 1, hash });
}
