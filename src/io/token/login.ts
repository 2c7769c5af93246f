import { type Session, SessionFlag, TokenFlag, UserType } from 'graphene-pk11';
import { TampHsmError } from '../../core/common/errors.js';
import { NO_LOGIN, type Pin, type TokenConfig } from './config.js';
import type { FoundToken } from './discovery.js';
import { call, CKR, EXPIRED_PIN_HINT, isPinFault, returned, TokenError, WRONG_PIN } from './errors.js';
import { isStillLockedOut, lockoutHint, loginFaultHint } from './quirks.js';
import { shieldedFromSignals } from './softhsm.js';

const PIN_PAD: Pin = { value: '', source: 'the PIN pad' };

let lockout: TampHsmError | undefined;

/** Read-only where the token allows nothing else, as a smart card may. */
export function openSession({ slot, flags }: FoundToken): Session {
  const open = (mode: SessionFlag): Session => call('open a session', () => slot.open(mode));
  try {
    if (!(flags & TokenFlag.WRITE_PROTECTED))
      return open(SessionFlag.SERIAL_SESSION | SessionFlag.RW_SESSION);
  } catch (error) {
    if (!returned(error, CKR.TOKEN_WRITE_PROTECTED)) throw error;
  }
  return open(SessionFlag.SERIAL_SESSION);
}

export function pinFor(config: TokenConfig, { flags }: FoundToken): Promise<Pin> {
  if (flags & TokenFlag.PROTECTED_AUTHENTICATION_PATH) return config.pin(PIN_PAD);
  return config.pin(flags & TokenFlag.LOGIN_REQUIRED ? undefined : NO_LOGIN);
}

export function flagsNow({ slot }: FoundToken): number {
  return call('describe itself', () => slot.getToken()).flags;
}

/** Tokens lock after a few wrong PINs, so the last try is left to a person, and a refusal is final. */
export async function logIn(session: Session, found: FoundToken, user: UserType, pin: Pin): Promise<void> {
  const [name, locked, finalTry, countLow] =
    user === UserType.SO
      ? ['SO PIN', TokenFlag.SO_PIN_LOCKED, TokenFlag.SO_PIN_FINAL_TRY, TokenFlag.SO_PIN_COUNT_LOW]
      : ['PIN', TokenFlag.USER_PIN_LOCKED, TokenFlag.USER_PIN_FINAL_TRY, TokenFlag.USER_PIN_COUNT_LOW];
  const refused = (problem: string, hint: string): TampHsmError =>
    new TampHsmError('ERR_PIN_REFUSED', `the ${name} ${problem}`, { hint });
  if (found.flags & locked) throw refused('is locked', "unlock it with the token's own tools");
  if (found.flags & finalTry) {
    throw refused(
      'has one try left, which is not used here',
      "log in once with the token's own tools to reset the count",
    );
  }
  // The module would print its own errors at each try.
  if (lockout && isStillLockedOut(found)) throw lockout;
  lockout = undefined;
  try {
    await shieldedFromSignals(() => call('log in', () => session.login(pin.value, user)));
  } catch (error) {
    if (returned(error, CKR.USER_ALREADY_LOGGED_IN)) return;
    if (!(error instanceof TokenError)) throw error;
    const noPinYet = user === UserType.USER && !(found.flags & TokenFlag.USER_PIN_INITIALIZED);
    if (returned(error, CKR.USER_PIN_NOT_INITIALIZED) || (noPinYet && isPinFault(error)))
      throw refused('is not set yet on this token', 'set it with `tamp-hsm init-token`');
    if (returned(error, CKR.PIN_EXPIRED)) throw refused(`from ${pin.source} has expired`, EXPIRED_PIN_HINT);
    // Any other code, a vendor's too, is a fault that may pass, unless the token has just counted a wrong PIN.
    if (
      !returned(error, ...WRONG_PIN) &&
      !(flagsNow(found) & ~found.flags & (countLow | finalTry | locked))
    ) {
      // A PIN that is locked for good shows in the flags. A TPM in lockout does not look at the PIN at all.
      const [problem, hint] = returned(error, CKR.PIN_LOCKED)
        ? [`the token is in a lockout, and takes no ${name} for now: ${error.detail}`, lockoutHint(found)]
        : [error.message, loginFaultHint(found)];
      const fault = new TampHsmError(error.code, problem, { hint, cause: error });
      if (returned(error, CKR.PIN_LOCKED)) lockout = fault;
      throw fault;
    }
    throw refused(
      `from ${pin.source} was refused: ${lengthFault(found, pin) ?? error.detail}`,
      'check it before trying again: wrong PINs can lock the token',
    );
  }
}

export function lengthFault({ pinBytes: [least, most] }: FoundToken, { value }: Pin): string | undefined {
  const length = Buffer.byteLength(value);
  // Some tokens report no limits at all.
  const fits = length === 0 || most < Math.max(1, least) || (length >= least && length <= most);
  return fits ? undefined : `this token takes PINs of ${least} to ${most} bytes`;
}
