// What a token can do, and so which store it can hold, or whether the one that it holds is sound.
import { hasCode, messageOf } from '../../../core/common/errors.js';
import { count } from '../../../core/common/text.js';
import { checkApex } from '../../../core/processor/admission.js';
import { signingAnchors } from '../../../core/processor/state.js';
import { TokenCrypto } from '../../../io/token/crypto.js';
import { EXPIRED_PIN_HINT, isPinFault } from '../../../io/token/errors.js';
import { tokenSigningKey } from '../../../io/token/signing.js';
import type { Token } from '../../../io/token/token.js';
import { isFreeFor } from '../file/provision.js';
import { loadStore, type StateChoice } from '../kinds.js';
import { isUnprovisioned, type OwnObjects, ownObjects } from '../objects/own.js';
import { findGivenKey } from '../reply-key.js';
import type { Choices, ReplyKeyChoice } from '../storage.js';
import {
  apexKeyProbe,
  checkSigns,
  DEFAULT_KEY_CHECK,
  replyKeyProbe,
  signatureProbes,
  unwrapProbe,
} from './crypto-probes.js';
import { attempt, type ProbeResult, removeProbeObjects, works } from './finding.js';
import { certificateProbe, folderProbe, roomProbe, softHsmProbes, storageProbes } from './storage-probes.js';

export type Need = 'state-dir' | 'host-crypto';

export interface Diagnosis {
  readonly checks: readonly ProbeResult[];
  /** A store can be made with `needs`. Where there is one, it is whole, and the token does all that it needs. */
  readonly usable: boolean;
  /** The least for a P-256 apex, a kit and a system's roots. Where there is a store, what it was made with. */
  readonly needs: readonly Need[];
  readonly store: 'none' | 'damaged' | (Choices & { readonly refusesOldFolder: boolean | undefined });
}

export function diagnose(token: Token, place: StateChoice, replyKey: ReplyKeyChoice): Diagnosis {
  const diagnosis = examine(token, place, replyKey);
  if (!token.wantsNewPin) return diagnosis;
  const detail = `the token marks the PIN as expired, or as a default; ${EXPIRED_PIN_HINT}`;
  return { ...diagnosis, checks: [{ check: 'PIN', status: 'warning', detail }, ...diagnosis.checks] };
}

function examine(token: Token, place: StateChoice, replyKey: ReplyKeyChoice): Diagnosis {
  const { stateDir } = place;
  removeProbeObjects(token);
  let stored;
  try {
    stored = loadStore(token, place);
  } catch (error) {
    if (isPinFault(error)) throw error;
    const isFree = (own: OwnObjects): boolean =>
      isUnprovisioned(own) || (stateDir !== undefined && isFreeFor(own, stateDir));
    const isBlank = hasCode(error, 'ERR_STORE_MISSING') && isFree(ownObjects(token));
    const check: ProbeResult = {
      check: 'store',
      status: isBlank ? 'ok' : 'missing',
      detail: messageOf(error),
    };
    if (isBlank) return ofBlankToken(token, stateDir, replyKey, check);
    const hint = hasCode(error, 'ERR_STORE_MISSING', 'ERR_STORE_CORRUPT') ? `; ${error.hint}` : '';
    return {
      checks: [...softHsmProbes(token), { ...check, detail: check.detail + hint }],
      usable: false,
      needs: [],
      store: 'damaged',
    };
  }
  return ofStore(token, stored);
}

function ofBlankToken(
  token: Token,
  stateDir: string | undefined,
  replyKey: ReplyKeyChoice,
  store: ProbeResult,
): Diagnosis {
  const crypto = new TokenCrypto(token);
  const storage = storageProbes(token);
  if (storage.every(works) && typeof replyKey !== 'object') storage.push(certificateProbe(token));
  if (storage.every(works)) storage.push(roomProbe(token));
  const [apexKey, signatures, unwrap] = [
    apexKeyProbe(token, crypto),
    signatureProbes(token, crypto),
    unwrapProbe(crypto),
  ];
  const replyKeys = replyKeyProbes(token, replyKey);
  const folder = stateDir ? [folderProbe(stateDir)] : [];

  const needs: Need[] = storage.every(works) ? [] : ['state-dir'];
  // A store in a folder keeps no key object.
  const ofDefaultApex = [
    unwrap,
    ...signatures.filter(({ check }) => check === DEFAULT_KEY_CHECK),
    ...(needs.length > 0 ? [] : [apexKey]),
  ];
  if (!ofDefaultApex.every(works)) needs.push('host-crypto');
  const checks = [
    ...storage,
    apexKey,
    ...signatures,
    unwrap,
    ...replyKeys,
    ...folder,
    ...softHsmProbes(token),
    store,
  ];
  return { checks, usable: replyKeys.some(works) && folder.every(works), needs, store: 'none' };
}

function replyKeyProbes(token: Token, choice: ReplyKeyChoice): ProbeResult[] {
  if (typeof choice === 'string') return [replyKeyProbe(token, choice, true)];
  token.unloadKeys();
  if (choice) return [signingProbe(() => checkSigns(findGivenKey(token, choice).signer))];
  const p256 = replyKeyProbe(token, 'p256', true);
  return [p256, replyKeyProbe(token, 'rsa', !works(p256))];
}

function signingProbe(sign: () => void): ProbeResult {
  return attempt('reply key', 'a store cannot answer without it', () => {
    sign();
    return 'it is on the token, and signs';
  });
}

function ofStore(
  token: Token,
  { state, choices, certificate, replyKey, refusesOldFolder }: ReturnType<typeof loadStore>,
): Diagnosis {
  const crypto = new TokenCrypto(token);
  const [inObjects, tokenVerifies] = [choices.storage === 'token', choices.crypto === 'token'];
  const storage = inObjects ? storageProbes(token) : [];
  const needed = [signingProbe(() => checkSigns(tokenSigningKey(token, replyKey, certificate.key)))];
  if (tokenVerifies)
    needed.push(
      attempt("this store's signers", 'they cannot manage it', () => {
        checkApex(state.anchors[0], crypto);
        for (const { key } of signingAnchors(state.anchors)) crypto.checkCanVerify(key);
        return 'the token can check their requests, and a recovery if the apex has a kit';
      }),
    );
  // These say what a later apex or manager could use.
  const further = tokenVerifies
    ? [
        ...(inObjects ? [apexKeyProbe(token, crypto)] : []),
        ...signatureProbes(token, crypto),
        unwrapProbe(crypto),
      ]
    : [];
  if (inObjects && tokenVerifies)
    further.push(replyKeyProbe(token, 'p256', false), replyKeyProbe(token, 'rsa', false));
  const store: ProbeResult = {
    check: 'store',
    status: 'ok',
    detail: `whole, with ${count(state.anchors.length, 'anchor')}`,
  };
  return {
    checks: [
      ...storage,
      ...further,
      ...softHsmProbes(token),
      ...needed,
      ...rollbackFinding(refusesOldFolder),
      store,
    ],
    usable: [...storage, ...needed].every(works),
    needs: [
      ...(inObjects ? [] : (['state-dir'] as const)),
      ...(tokenVerifies ? [] : (['host-crypto'] as const)),
    ],
    store: { ...choices, refusesOldFolder },
  };
}

function rollbackFinding(refusesOldFolder: boolean | undefined): ProbeResult[] {
  if (refusesOldFolder === undefined) return [];
  const detail = refusesOldFolder
    ? 'the token remembers the newest state, so an older copy of the folder is refused'
    : 'the token cannot safely remember the newest state, so an older copy of the folder would be accepted; `status --record` notices that';
  return [{ check: 'rollback protection', status: refusesOldFolder ? 'ok' : 'warning', detail }];
}
