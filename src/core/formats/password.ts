import { type TampHsmError, usageError } from '../common/errors.js';
import { OptionError } from './entries.js';

/** Java's default, then none. */
export function passwordsToTry(given: string | undefined): string[] {
  return given === undefined ? ['changeit', ''] : [given];
}

/** A keystore cannot tell a wrong password from a changed byte. */
export function wrongPassword(format: string, given: string | undefined): TampHsmError {
  return given === undefined
    ? new OptionError(
        'ERR_USAGE',
        `it is a ${format} keystore whose password is neither "changeit" nor empty, or it is damaged`,
        'password-file',
        (name) => `give the password with ${name}`,
      )
    : usageError(`the password from --password-file is wrong for this ${format} keystore, or it is damaged`);
}

export function utf16BigEndian(text: string): Buffer {
  return Buffer.from(text, 'utf16le').swap16();
}
