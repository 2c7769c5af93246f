// The flags that go with every command that reads anchor files.
import type { ListOptions } from '../files/anchors.js';
import { readSecret } from '../files/read.js';
import { optional, purposeValue } from './values.js';

export interface ListFlags {
  readonly purpose?: string;
  readonly passwordFile?: string;
  readonly skipUnreadable?: boolean;
}

/** The password file may be a pipe, so call this once. */
export function chosenListOptions({ purpose, passwordFile, skipUnreadable }: ListFlags): ListOptions {
  return {
    purpose: optional('--purpose', purpose, purposeValue),
    password: passwordFile === undefined ? undefined : readSecret(passwordFile),
    skipUnreadable,
  };
}
