import { TokenFlag, UserType } from 'graphene-pk11';
import { TampHsmError, usageError } from '../common/errors.js';
import type { Pin, TokenConfig } from './config.js';
import { type FoundToken, isInitialised, matches, selectToken, tokensIn } from './discovery.js';
import { call } from './errors.js';
import { leaseModule } from './module.js';
import { keyFileHint } from './softhsm.js';
import { logIn, openSession } from './token.js';
import type { TokenUri } from './uri.js';

const LABEL_BYTES = 32;

/** Gives a blank token the URI's label and the PINs. False if the token is in use already: it is never wiped. */
export async function initialiseIfBlank(
  { uri, pin }: TokenConfig,
  officerPin: () => Promise<Pin>,
): Promise<boolean> {
  const lease = leaseModule(uri);
  try {
    const present = tokensIn(lease.module);
    const exists = present.some((token) => isInitialised(token) && matches(token, uri));
    const token = exists ? selectToken(lease.module, uri) : onlyBlank(present, uri);
    if (exists && token.flags & TokenFlag.USER_PIN_INITIALIZED) return false;
    const [user, officer] = [await pin(), await officerPin()];
    const flagsNow = (): number => call('describe itself', () => token.slot.getToken()).flags;
    if (!exists) {
      const label = paddedLabel(uri.token);
      // C_InitToken wipes whatever is there, and someone may have been quicker while we asked for the PINs.
      if (flagsNow() & TokenFlag.TOKEN_INITIALIZED) return false;
      // Graphene's own call throws after it has succeeded.
      call('initialise itself', () => token.slot.lib.C_InitToken(token.slot.handle, officer.value, label));
    }
    const session = openSession(token);
    await logIn(session, flagsNow(), UserType.SO, officer);
    call('set the PIN', () => session.initPin(user.value));
    return true;
  } finally {
    lease.release();
  }
}

function onlyBlank(present: readonly FoundToken[], uri: TokenUri): FoundToken {
  const [damaged] = keyFileHint();
  if (damaged)
    throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', 'a token that cannot be read may be the one meant', {
      hint: damaged,
    });
  const blank = present.filter(
    (token) => !isInitialised(token) && matches(token, { ...uri, token: undefined }),
  );
  const [only, ...others] = blank;
  if (only && others.length === 0) return only;
  const hint =
    only &&
    `choose one with slot-id in the URI: ${blank.map(({ attributes }) => attributes['slot-id']).join(', ')}`;
  throw new TampHsmError(
    'ERR_TOKEN_UNAVAILABLE',
    `no token fits the URI, and ${only ? 'several are' : 'none is'} blank`,
    { hint },
  );
}

/** The binding passes the label as it is, and the module reads all 32 bytes. */
function paddedLabel(label = ''): string {
  const length = Buffer.byteLength(label);
  if (length === 0 || length > LABEL_BYTES)
    throw usageError(`a new token needs a label of 1 to ${LABEL_BYTES} bytes`);
  return label + ' '.repeat(LABEL_BYTES - length);
}
