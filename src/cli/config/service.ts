// What the package sets up: the default file, the service's user and its folders.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { type Account, accountOf, isRoot } from '../../io/files/account.js';

export const DEFAULT_CONFIG = '/etc/tamp-hsm/config.yaml';
export const STATE_FOLDER = '/var/lib/tamp-hsm';
export const EXPORT_FOLDER = '/var/lib/tamp-hsm-export';

export const DROP_INS = ['tamp-hsm', 'tamp-hsm-once'].map((unit) => `/etc/systemd/system/${unit}.service.d`);

/** The groups that let the unit at a token's device. They are read from its files, as an image build has no systemd to ask. */
export function unitGroups(folder: string): string[] {
  const files = (existsSync(folder) ? readdirSync(folder) : []).map((name) => join(folder, name)).toSorted();
  const text = files
    .flatMap((path) => (path.endsWith('.conf') && existsSync(path) ? readFileSync(path, 'utf8') : []))
    .join('\n');
  let groups: string[] = [];
  for (const [, value = ''] of text.matchAll(/^[ \t]*SupplementaryGroups[ \t]*=(.*)$/gm))
    groups = value.trim() === '' ? [] : [...groups, ...value.trim().split(/\s+/)];
  return groups;
}

/** Undefined for any file but the package's own, and where the package is not installed. */
export function serviceOf(config: string | undefined): Account | undefined {
  const account =
    config !== undefined && resolve(config) === DEFAULT_CONFIG ? accountOf('tamp-hsm') : undefined;
  return account && isRoot() ? { ...account, groups: DROP_INS.flatMap(unitGroups) } : account;
}
