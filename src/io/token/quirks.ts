// What is known of particular modules, and cannot be found out by trying.
import { TampHsmError } from '../../core/common/errors.js';
import { isoTime } from '../../core/common/text.js';
import { setupFault } from './softhsm-setup.js';
import { lockoutEnd, tpmProperty } from './tpm.js';
import type { TokenAttribute } from './uri.js';

interface Described {
  readonly attributes: Readonly<Record<TokenAttribute, string>>;
}

export function isTpm2({ attributes }: Described): boolean {
  return /tpm2-software/i.test(attributes['library-manufacturer']);
}

/** Why data objects on this token prove nothing, if that is so. */
export function whyDataIsUnsafe(found: Described): string | undefined {
  return isTpm2(found)
    ? 'tpm2-pkcs11 keeps data objects in a database that it does not authenticate, so anyone who can write that file can forge one'
    : undefined;
}

let failuresSeen: number | undefined;

/** Throws if such logins count towards the TPM's lockout, as a daemon would go on trying. */
export function loginFaultHint(found: Described): string | undefined {
  if (!isTpm2(found)) return undefined;
  const afresh = 'move the folder away and run `tamp-hsm enroll`';
  const before = failuresSeen ?? Infinity;
  failuresSeen = tpmProperty('LOCKOUT_COUNTER');
  if ((failuresSeen ?? 0) > before)
    throw new TampHsmError(
      'ERR_STORE_CORRUPT',
      "the token's keys do not fit this TPM, and each try counts towards its lockout",
      {
        hint: `its folder may be from another machine, or the TPM was cleared; ${afresh}`,
      },
    );
  return `if the token's folder is from another TPM, ${afresh}\ntpm2-pkcs11 also needs a resource manager: /dev/tpmrm0 or tpm2-abrmd`;
}

export function isStillLockedOut(found: Described): boolean {
  return isTpm2(found) && tpmProperty('inLockout') === 1;
}

export function lockoutHint(found: Described): string {
  const end = isTpm2(found) ? lockoutEnd() : undefined;
  if (end)
    return `the TPM takes a PIN again by ${isoTime(end)}; \`tpm2_dictionarylockout --clear-lockout\` ends that now`;
  return isTpm2(found)
    ? "a TPM's lockout passes by itself; `tpm2_getcap properties-variable` shows its count and interval"
    : "wait for it to pass, or end it with the token's own tools";
}

/** Modules give one vague code for every fault of their set-up. */
export function startFaultHint(modulePath: string): string {
  if (/opencryptoki/i.test(modulePath))
    return 'opencryptoki fails like this when pkcsslotd is not running, or this user is not in the group pkcs11';
  if (/softokn/i.test(modulePath))
    return "NSS needs its folder in the URI: &x-library-parameters=configdir='sql:FOLDER'";
  if (/tpm2.pkcs11/i.test(modulePath))
    return 'check that libtss2-tcti-device0 is installed, that this user may use the TPM, and for a token URI also TPM2_PKCS11_STORE';
  const fault = /softhsm/i.test(modulePath) ? setupFault() : undefined;
  return fault
    ? `check SOFTHSM2_CONF and the token directory that it names (${fault})`
    : "check the module's configuration";
}

/** The variables by which modules are pointed at one set of tokens or another. */
export const SELECTING_VARIABLES = ['SOFTHSM2_CONF', 'TPM2_PKCS11_STORE', 'P11_KIT_SERVER_ADDRESS'] as const;
