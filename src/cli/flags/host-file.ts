// What a command gets of its host's configuration file, beside the values of its flags.
import { keysOf } from '../../core/common/collections.js';
import { EXPORT_FORMATS } from '../../core/exports/export.js';
import type { Section, Setting } from '../settings-file/shape.js';
import { EXPORT, FORMAT_NAMES } from './export.js';
import { type Flag, type Flags, type Given, longName, needed, type Values } from './flag.js';
import { oneOf, pathValue } from './values.js';

export const EXPORT_ENTRY = {
  format: needed('format', oneOf(EXPORT_FORMATS), FORMAT_NAMES),
  path: needed('path', pathValue, 'file or folder to keep current'),
  ...EXPORT,
};

export type ExportEntry = Section<{ help: string; flags: typeof EXPORT_ENTRY }>;

export interface SettingOrigin {
  readonly key: string;
  /** A flag, a variable of the environment, or a line of the file. */
  readonly from: string;
  readonly texts: readonly string[];
}

export interface Configuration {
  readonly path: string;
  /** What chose this file. */
  readonly from: string;
  readonly exports: readonly ExportEntry[];
  readonly origins: readonly SettingOrigin[];
  /** The keys that are written in the file and do not count. */
  readonly outranked: readonly string[];
  /** Undefined if the file does not decide this flag. */
  settingFor(long: string, flag: Flag<unknown>): Setting | undefined;
  /** For any key of the file, even one that the command has no flag for. */
  givenFor(long: string): Given;
  /** Throws if a command with these flags would lack a key that another needs. */
  checkFor(flags: Flags): void;
}

/** An entry's own options, over those of the whole host. */
export function withOwnOptions<T extends Values<typeof EXPORT>>(host: T, { values, given }: ExportEntry): T {
  const own = keysOf(EXPORT).filter((key) => given.has(longName(key, EXPORT[key])));
  return { ...host, ...Object.fromEntries(own.map((key) => [key, values[key]])) };
}
