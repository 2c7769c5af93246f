// From a folder to a state. This only reads. Whoever can write the disk chose these bytes, until they verify.
import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { hasCode, systemCode, TampHsmError } from '../../../core/common/errors.js';
import { hex } from '../../../core/common/text.js';
import { parseCertificate } from '../../../core/x509/certificate.js';
import type { PublicKey } from '../../../core/x509/public-key.js';
import { aboutFile } from '../../../io/files/errors.js';
import { readFile } from '../../../io/files/read.js';
import { isTpm2 } from '../../../io/token/quirks.js';
import type { Token } from '../../../io/token/token.js';
import { holdsManifest, isUnprovisioned, type OwnObjects, ownObjects } from '../objects/own.js';
import { findNamedKey } from '../reply-key.js';
import { decodeSettings } from '../settings.js';
import { slotsIn } from '../slots.js';
import type { Stored } from '../storage.js';
import { StateCounter } from './counter.js';
import {
  anchorsFile,
  damaged,
  decodeAnchors,
  decodeStateFile,
  type Head,
  type Header,
  INIT_FILE,
  STATE_FILE,
} from './format.js';
import { namedKeys, TokenRecord } from './record.js';

export interface LoadedFolder {
  readonly stored: Stored;
  readonly header: Header;
  readonly hash: string;
  readonly record: TokenRecord | undefined;
  readonly counter: StateCounter | undefined;
  /** The record is from release 0.2, and does not say which key signs the state. */
  readonly isKeyUnnamed: boolean;
}

const MOST_READINGS = 3;

/** A reader that holds no lock may find that a writer has replaced the anchors since it read the state. */
export function loadFolder(token: Token, folder: string, needsCounter = false): LoadedFolder {
  for (let readings = 1; ; readings++) {
    try {
      return load(token, folder, needsCounter);
    } catch (error) {
      if (hasCode(error, 'ERR_ENCODING', 'ERR_INVALID_ANCHOR', 'ERR_UNSUPPORTED'))
        throw damaged(`its state does not decode: ${error.message}`);
      if (!hasCode(error, 'ERR_FILE')) throw error;
      if (systemCode(error.cause) === 'EACCES')
        throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', error.message, {
          hint: 'run this as the user that owns the folder',
        });
      if (readings === MOST_READINGS) throw damaged(error.message);
    }
  }
}

function load(token: Token, folder: string, needsCounter: boolean): LoadedFolder {
  // The token comes first, as a writer changes its record last.
  const own = ownObjects(token);
  if (holdsManifest(own))
    throw new TampHsmError('ERR_STORE_MISSING', 'this token holds its store itself, and not in a folder', {
      hint: 'leave out --state-dir, and unset TAMP_HSM_STATE_DIR',
    });
  if (!aboutFile(folder, () => statSync(join(folder, STATE_FILE), { throwIfNoEntry: false })))
    throw noState(own, folder);
  const { unverified: head, hash, isSignedBy } = decodeStateFile(readFile(join(folder, STATE_FILE)));
  const { key } = parseCertificate(Buffer.from(head.replyKey.certificate, 'base64'));
  if (!isSignedBy(key))
    throw damaged(`its file "${STATE_FILE}" has been edited: the signature does not verify`);
  const slots = slotsIn(own.data);
  // The token may hold other keys too, and a state that one of those has signed must not pass for the store's.
  const isForeign =
    own.keys.some(({ id }) => hex(id) !== head.replyKey.id) ||
    [...slots.keys()].some((owner) => owner !== head.record);
  if (isForeign) throw damaged(`${folder} holds the state of another token's store`);
  const named = namedKeys(own.data);
  if (named.some((fingerprint) => fingerprint !== key.fingerprint))
    throw damaged(
      `the state in ${folder} is signed by another key than the one that the token's record names`,
    );
  const replyKey = findNamedKey(token, head.replyKey);

  const { generation, time, crypto } = head;
  const record =
    head.record === undefined ? undefined : new TokenRecord(token, head.record, slots.get(head.record));
  record?.checkNotAhead({ generation, hash });
  const counter = counterOf(token, key, head, needsCounter);
  const anchors = decodeAnchors(readFile(join(folder, anchorsFile(head.anchors))), head.anchors);
  return {
    stored: {
      state: { ...decodeSettings(head), anchors },
      generation,
      time,
      choices: { storage: 'file', crypto, ...(head.counter && { tpmCounter: counter !== undefined }) },
      ...replyKey,
    },
    header: {
      generation,
      time,
      crypto,
      replyKey: head.replyKey,
      record: head.record,
      counter: head.counter,
      anchors: head.anchors,
    },
    hash,
    record,
    counter,
    isKeyUnnamed: record !== undefined && named.length === 0,
  };
}

function counterOf(
  token: Token,
  key: PublicKey,
  { counter }: Head,
  isNeeded: boolean,
): StateCounter | undefined {
  if (counter !== undefined && counter !== 'none') return StateCounter.check(token, key, BigInt(counter));
  if (!isNeeded && !isTpm2(token.found)) return undefined;
  try {
    StateCounter.checkNeverUsed(key);
  } catch (error) {
    // A store that does without a counter may lack the tools for one.
    if ((isNeeded && counter === undefined) || hasCode(error, 'ERR_STORE_CORRUPT')) throw error;
  }
  if (!isNeeded || counter === 'none') return undefined;
  throw new TampHsmError('ERR_STORE_MISSING', 'the store has no counter in the TPM yet', {
    hint: 'give it one with `tamp-hsm enroll`',
  });
}

function noState(own: OwnObjects, folder: string): TampHsmError {
  if (existsSync(join(folder, INIT_FILE)) || isUnprovisioned(own))
    return new TampHsmError('ERR_STORE_MISSING', `${folder} holds no store`, {
      hint: 'check --state-dir, or provision one with `tamp-hsm init`',
    });
  return damaged(`the token holds its key, but ${folder} does not hold its state`);
}
