import { usageError } from '../../core/common/errors.js';
import { EXPORT_FORMATS, type ExportFormat, type ExportOptions } from '../../core/exports/export.js';
import { readSecret } from '../../io/files/read.js';
import { warn } from '../ui/output.js';
import { one, toggle, type Values } from './flag.js';
import { countValue, pathValue, PURPOSE_NAMES, purposeValue, setValue } from './values.js';

export const FORMAT_NAMES = 'pem-bundle, pem-directory, pem-directory-hash, pkcs12 or rfc5914';

export const EXPORT = {
  set: one('name', setValue, 'the set of roots to export (default: `default`, but all in rfc5914)'),
  embedConstraints: toggle(
    "in PEM, write a stand-in certificate that carries an anchor's name limits and path length",
  ),
  embedDistrust: toggle(
    'in pem-bundle and pem-directory-hash, add what makes OpenSSL refuse each distrusted key',
  ),
  purpose: one('purpose', purposeValue, `also export the anchors that are limited to this: ${PURPOSE_NAMES}`),
  dropConstraints: toggle(
    'export the bare certificate of an anchor whose constraints the format cannot carry',
  ),
  keepDated: one('days', countValue, 'keep a root for this long after its distrust date (default: 0)'),
  passwordFile: one('file', pathValue, 'file with the password for pkcs12 (default password: changeit)'),
};

export function formatValue(_: string, text: string): ExportFormat {
  const format = EXPORT_FORMATS.find((known) => known === text);
  if (format) return format;
  throw usageError(`the export format "${text}" is unknown`, `the formats are ${EXPORT_FORMATS.join(', ')}`);
}

export function exportOptions(format: ExportFormat, flags: Values<typeof EXPORT>): ExportOptions {
  const { dropConstraints, embedConstraints, embedDistrust, purpose, set, keepDated, passwordFile } = flags;
  const password = passwordFile === undefined ? 'changeit' : readSecret(passwordFile);
  if (format === 'pkcs12' && /[^ -~]/.test(password))
    warn('the password is not ASCII, so Java and its keytool may be unable to open the PKCS#12 file');
  return { format, dropConstraints, embedConstraints, embedDistrust, purpose, set, keepDated, password };
}
