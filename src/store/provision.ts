import { randomBytes } from 'node:crypto';
import { sha256Hex } from '../common/bytes.js';
import { TampHsmError } from '../common/errors.js';
import { hex } from '../common/text.js';
import { initialState, type Provisioning } from '../processor/initial.js';
import type { StoreState } from '../processor/state.js';
import { TokenCrypto } from '../token/crypto.js';
import { createCertificateObject, takeInventory } from '../token/objects.js';
import { generateKeyPair, type ReplyKeyType } from '../token/signing.js';
import type { Token } from '../token/token.js';
import { parseName } from '../x509/name-string.js';
import { checkRoomToCreate, createManifest, createParts, sizesToWrite } from './layout.js';
import { isUnprovisioned } from './load.js';
import { encodeManifest, manifestTime } from './manifest.js';
import { createMark, markLabel, type OwnObjects, ownObjects, REPLY_KEY_LABEL } from './objects.js';
import { makeReplyCertificate } from './reply-certificate.js';

/** The mark, the two halves of the reply key and its certificate. */
const FIXED_OBJECT_SIZES = [100, 3000, 3000, 3000];

/**
 * Makes a store, all or nothing. The mark goes first: it is how the remains of an interrupted `init`, which
 * may be cleared away, are told from those of a store that has lost its manifest, which may not.
 */
export function provision(token: Token, provisioning: Provisioning, replyKeyType: ReplyKeyType): StoreState {
  const own = ownObjects(takeInventory(token));
  if (!isUnprovisioned(own)) {
    const problem = own.manifests.length > 0 ? 'a store' : 'what is left of a store';
    throw new TampHsmError('ERR_STORE_EXISTS', `the token holds ${problem} already`, {
      hint: 'only signed messages can change a store',
    });
  }
  const state = initialState(provisioning, new TokenCrypto(token));
  clearAway(token, own);
  const id = randomBytes(20);
  const manifestFor = (certificate: Buffer): Buffer =>
    encodeManifest(state, {
      generation: 1,
      time: manifestTime(),
      replyKey: { id: hex(id), certificate: sha256Hex(certificate) },
    });
  checkRoomToCreate(token, [...FIXED_OBJECT_SIZES, ...sizesToWrite(state, manifestFor(id))]);

  const mark = createMark(token, markLabel('init', 0));
  try {
    const { signer } = generateKeyPair(token, replyKeyType, {
      token: true,
      label: REPLY_KEY_LABEL,
      id,
      subject: parseName('CN=tamp-hsm store').der,
    });
    const certificate = makeReplyCertificate(signer, state.name);
    createCertificateObject(token, certificate, REPLY_KEY_LABEL, id);
    createParts(token, state);
    createManifest(token, manifestFor(certificate.der));
  } catch (error) {
    rollBack(token);
    throw error;
  }
  token.relabel(mark.object, markLabel('done', 1));
  return state;
}

/** Manifests first and the mark last, so that this too can be interrupted. */
function clearAway(token: Token, { disposable, mark }: OwnObjects): void {
  for (const object of disposable) if (object !== mark?.object) token.destroy(object);
  if (mark) token.destroy(mark.object);
}

function rollBack(token: Token): void {
  try {
    clearAway(token, ownObjects(takeInventory(token)));
  } catch {
    // The token is gone. The next `init` finishes this.
  }
}
