// Tells a file's format by its content. A new format is one file, and one row here.
import { MAX_PASSWORD_ROUNDS, MAX_WRAPPINGS } from '../common/limits.js';
import { DerError } from '../der/read.js';
import { readBase64File, readDerFile, readPemFile } from './bundle.js';
import { readCertdata } from './certdata.js';
import { refuseCsv } from './csv.js';
import { readDocument } from './document.js';
import { type Entry, type Format, type ReadOptions, refusal } from './entries.js';
import { refuseForeign } from './foreign.js';
import { readJks } from './jks.js';
import { readP11Kit } from './p11-kit.js';
import { readPkcs12 } from './pkcs12.js';
import { readSpiffe } from './spiffe.js';
import { listText } from './text.js';

/** The first that knows the file reads it. PEM comes late, as it ignores the words around its blocks. */
const FORMATS: readonly Format[] = [
  refuseForeign,
  readJks,
  readPkcs12,
  readDerFile,
  readP11Kit,
  readSpiffe,
  readDocument,
  readCertdata,
  refuseCsv,
  readPemFile,
  readBase64File,
];

/** What a file says. A fault that could hide a distrust or a limit is thrown, and any other is an entry. */
export function readEntries(bytes: Buffer, { password, special }: ReadOptions = {}): Entry[] {
  let rounds = 0;
  const spend = (more: number): void => {
    if ((rounds += more) > MAX_PASSWORD_ROUNDS)
      throw refusal(`it asks for more than ${MAX_PASSWORD_ROUNDS} rounds of password hashing`);
  };
  const read = (content: Buffer, depth: number): Entry[] | undefined => {
    if (depth > MAX_WRAPPINGS)
      throw new DerError(`it has files within files, more than ${MAX_WRAPPINGS} deep`);
    const readInner = (inner: Buffer): Entry[] | undefined => read(inner, depth + 1);
    const file = { bytes: content, text: listText(content), password, special, spend, readInner };
    for (const format of FORMATS) {
      const entries = format(file);
      if (entries) return entries;
    }
    return undefined;
  };
  return read(bytes, 0) ?? [{ kind: 'unreadable', place: '', problem: whyUnknown(listText(bytes)) }];
}

function whyUnknown(text: string): string {
  if (text.trim() === '') return 'it is empty';
  if (text.includes('"x509-svid"')) return 'it looks like a SPIFFE bundle, but is not valid JSON';
  return 'it is not PEM, DER or base64 of either, and no root list, keystore, YAML or JSON with a certificate in it';
}
