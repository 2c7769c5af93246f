import { hasCode, TampHsmError, usageError } from '../../core/common/errors.js';
import { hostCrypto } from '../../core/processor/host-crypto.js';
import { initialState, type Provisioning } from '../../core/processor/initial.js';
import type { StoreState } from '../../core/processor/state.js';
import { TokenCrypto } from '../../io/token/crypto.js';
import { isDeclined, TokenError } from '../../io/token/errors.js';
import type { Token } from '../../io/token/token.js';
import type { TokenUri } from '../../io/token/uri.js';
import { provisionFolder } from './file/provision.js';
import { provisionObjects } from './objects/provision.js';
import { findGivenKey } from './reply-key.js';
import type { NewStore } from './storage.js';

export interface ProvisionOptions extends Omit<NewStore, 'state'> {
  readonly stateDir: string | undefined;
}

export async function provision(
  token: Token,
  provisioning: Provisioning,
  { stateDir, crypto, replyKey }: ProvisionOptions,
): Promise<void> {
  const state =
    crypto === 'host' ? initialState(provisioning, hostCrypto) : stateOnToken(token, provisioning);
  if (typeof replyKey === 'object') checkGivenKey(token, replyKey, state);
  if (stateDir) await provisionFolder(token, stateDir, { state, crypto, replyKey });
  else provisionObjects(token, { state, crypto, replyKey });
}

/** The host never steps in by itself. Where it could, the error says so. */
function stateOnToken(token: Token, provisioning: Provisioning): StoreState {
  try {
    return initialState(provisioning, new TokenCrypto(token));
  } catch (error) {
    if (!hasCode(error, 'ERR_FILE', 'ERR_TOKEN_UNAVAILABLE')) throw error;
    if (error instanceof TokenError && !isDeclined(error)) throw error;
    initialState(provisioning, hostCrypto);
    const hint = 'pass --host-crypto to have the host verify and unwrap; `tamp-hsm doctor` says more';
    throw new TampHsmError(error.code, error.message, { hint, cause: error });
  }
}

function checkGivenKey(token: Token, uri: TokenUri, { anchors }: StoreState): void {
  const { key } = findGivenKey(token, uri).signer;
  if (anchors.some((anchor) => anchor.key.fingerprint === key.fingerprint))
    throw usageError(
      "--reply-key names the key of one of the store's anchors",
      'a store needs a key of its own',
    );
}
