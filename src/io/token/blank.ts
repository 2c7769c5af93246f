import { setTimeout as sleep } from 'node:timers/promises';
import { type Module, TokenFlag, UserType } from 'graphene-pk11';
import { TampHsmError, usageError } from '../../core/common/errors.js';
import type { Pin, TokenConfig } from './config.js';
import {
  type FoundToken,
  isInitialised,
  matches,
  RETRY_DELAYS_MS,
  selectToken,
  tokensIn,
  withModule,
} from './discovery.js';
import { call } from './errors.js';
import { flagsNow, lengthFault, logIn, openSession } from './login.js';
import { leaseModule } from './module.js';
import { keyFileHint, unlistedDirectories } from './softhsm.js';
import { formatTokenUri, type TokenUri } from './uri.js';

const LABEL_BYTES = 32;

/** Gives a blank token the URI's label and the PINs. False if the token is in use already: it is never wiped. */
export async function initialiseIfBlank(
  { uri, pin }: TokenConfig,
  officerPin: () => Promise<Pin>,
): Promise<boolean> {
  for (const delay of RETRY_DELAYS_MS) {
    if (!withModule(uri, (module) => doubtAbout(module, tokensIn(module), uri))) break;
    await sleep(delay);
  }
  const lease = leaseModule(uri);
  try {
    const token = chosen(lease.module, uri);
    const exists = isInitialised(token);
    if (exists && token.flags & TokenFlag.USER_PIN_INITIALIZED) return false;
    const [user, officer] = [await pin(), await officerPin()];
    // Found out any later, this would leave a token with no PIN.
    for (const given of [user, officer]) {
      const fault = lengthFault(token, given);
      if (fault)
        throw usageError(`the PIN from ${given.source} does not fit: ${fault}`, 'nothing was changed');
    }
    if (!exists) {
      const label = paddedLabel(uri.token);
      // C_InitToken wipes whatever is there, and someone may have been quicker while we asked for the PINs.
      if (flagsNow(token) & TokenFlag.TOKEN_INITIALIZED) return false;
      // Graphene's own call throws after it has succeeded.
      call('initialise itself', () => token.slot.lib.C_InitToken(token.slot.handle, officer.value, label));
    }
    const fresh = { ...token, flags: flagsNow(token) };
    const session = openSession(fresh);
    await logIn(session, fresh, UserType.SO, officer);
    call('set the PIN', () => session.initPin(user.value));
    return true;
  } finally {
    lease.release();
  }
}

/** SoftHSM moves a token to another slot once it is initialised, so from then on its label has to find it. */
function onceInitialised(present: readonly FoundToken[], uri: TokenUri): TokenUri {
  const isThere = present.some((token) => isInitialised(token) && matches(token, uri));
  return isThere || uri.token === undefined ? uri : { ...uri, 'slot-id': undefined };
}

/** A URI that selects the token from now on. */
export function lastingUri(uri: TokenUri): string {
  const { attributes } = withModule(uri, (module) =>
    selectToken(module, onceInitialised(tokensIn(module), uri)),
  );
  return formatTokenUri({ ...uri, ...attributes });
}

function isSetUp(present: readonly FoundToken[], uri: TokenUri): boolean {
  const wanted = onceInitialised(present, uri);
  return present.some((token) => isInitialised(token) && matches(token, wanted));
}

/** A token that cannot be read just now may be the one meant, and a second with its label would hide both. */
function doubtAbout(module: Module, present: readonly FoundToken[], uri: TokenUri): string | undefined {
  if (isSetUp(present, uri)) return undefined;
  const [directory] = unlistedDirectories(present.map(({ attributes }) => attributes));
  if (directory)
    return keyFileHint()[0] ?? `try again. If ${directory} is what an interrupted run left, remove it first`;
  const slots = call('list its slots', () => module.getSlots(true));
  return slots.length > present.length ? 'try again once every token answers' : undefined;
}

function chosen(module: Module, uri: TokenUri): FoundToken {
  const present = tokensIn(module);
  if (isSetUp(present, uri)) return selectToken(module, onceInitialised(present, uri));
  const doubt = doubtAbout(module, present, uri);
  if (doubt)
    throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', 'a token that cannot be read may be the one meant', {
      hint: doubt,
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
