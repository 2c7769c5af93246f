// Tells a file's format by its content. A new format is one file, and one row here.
import { MAX_PASSWORD_ROUNDS, MAX_WRAPPINGS } from '../common/limits.js';
import { DerError } from '../der/read.js';
import { newBudget } from './budget.js';
import { readBase64File, readDerFile, readPemFile } from './bundle.js';
import { readCertdata } from './certdata.js';
import { refuseCsv } from './csv.js';
import { readField } from './document/field.js';
import { readDocument } from './document/read.js';
import { type ListEntry, type Format, type ReadOptions, refusal } from './entries.js';
import { refuseForeign } from './foreign.js';
import { readJks } from './jks.js';
import { readP11Kit } from './p11-kit.js';
import { readPkcs12 } from './pkcs12.js';
import { countLines, listText } from './text.js';
import { refuseTrustFile } from './trust-file.js';
import { lostDistrust } from './withhold.js';

/** The first that knows the file reads it. PEM comes late, as it ignores the words around its blocks. */
const FORMATS: readonly Format[] = [
  refuseForeign,
  readJks,
  readPkcs12,
  readDerFile,
  refuseTrustFile,
  readP11Kit,
  readDocument,
  readCertdata,
  refuseCsv,
  readPemFile,
  readBase64File,
];

const NAMES_DISTRUST =
  /^[ \t{"[]{0,40}(?:distrust|block_?list|blacklist|denylist|revoked)\w{0,20}["\]]? ?(?:[:=]|$)/im;

/** What a file says. A fault that could hide a distrust or a limit is thrown, and any other is an entry. */
export function readEntries(
  bytes: Buffer,
  { password, special, field, budget = newBudget() }: ReadOptions = {},
): ListEntry[] {
  let rounds = 0;
  const spend = (more: number): void => {
    if ((rounds += more) > MAX_PASSWORD_ROUNDS)
      throw refusal(`it asks for more than ${MAX_PASSWORD_ROUNDS} rounds of password hashing`);
    budget('rounds', more);
  };
  const read = (content: Buffer, depth: number): ListEntry[] | undefined => {
    if (depth > MAX_WRAPPINGS)
      throw new DerError(`it has files within files, more than ${MAX_WRAPPINGS} deep`);
    const readInner = (inner: Buffer): ListEntry[] | undefined => read(inner, depth + 1);
    if (depth > 0) budget('bytes', content.length);
    budget('lines', countLines(content));
    const file = { bytes: content, text: listText(content), password, special, spend, budget, readInner };
    if (field !== undefined && depth === 0) return readField(file, field);
    for (const format of FORMATS) {
      const entries = format(file);
      if (entries) return entries;
    }
    if (depth > 0) return undefined;
    // Such as a list of fingerprints. To skip it would be to trust what it names.
    if (NAMES_DISTRUST.test(file.text))
      throw lostDistrust('', 'it is a list with no certificate that can be read');
    return [{ kind: 'unreadable', place: '', problem: whyUnknown(file.text) }];
  };
  const entries = read(bytes, 0) ?? [];
  budget('entries', entries.length);
  return entries;
}

function whyUnknown(text: string): string {
  if (text.trim() === '') return 'it is empty';
  if (text.includes('"x509-svid"')) return 'it looks like a SPIFFE bundle, but is not valid JSON';
  return 'it is not PEM, DER or base64 of either, and no root list, keystore, YAML or JSON with a certificate in it';
}
