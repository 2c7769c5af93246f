import { EXPORT_FORMATS, type ExportOptions } from '../exports/export.js';
import { usageError } from '../common/errors.js';
import { readSecret } from '../files/read.js';
import { optional, purposeValue } from './values.js';

export interface ExportFlags {
  readonly dropConstraints?: boolean;
  readonly embedConstraints?: boolean;
  readonly purpose?: string;
  readonly passwordFile?: string;
}

/** Gives the options for a format. The password file may be a pipe, so it is read once for all formats. */
export function exportOptionsFrom(flags: ExportFlags): (format: string) => ExportOptions {
  const { dropConstraints = false, embedConstraints, passwordFile } = flags;
  const purpose = optional('--purpose', flags.purpose, purposeValue);
  const password = passwordFile === undefined ? 'changeit' : readSecret(passwordFile);
  return (name) => {
    const format = EXPORT_FORMATS.find((known) => known === name);
    if (!format)
      throw usageError(
        `the export format "${name}" is unknown`,
        `the formats are ${EXPORT_FORMATS.join(', ')}`,
      );
    return { format, dropConstraints, embedConstraints, purpose, password };
  };
}
