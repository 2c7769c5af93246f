// Reads a trust file into its entries. It loads the YAML library, so import it only when there is such a file.
import { usageError } from '../../core/common/errors.js';
import { splitDer } from '../../core/der/read.js';
import { sequence } from '../../core/der/write.js';
import { decodeText } from '../../io/files/read.js';
import type { RootEntry, SourceEntry, TrustFile } from '../../io/files/trust.js';
import { Name } from '../../core/x509/name.js';
import { chosenLimits } from '../flags/limits.js';
import { readSettings } from '../settings-file/read.js';
import type { Section } from '../settings-file/shape.js';
import { TRUST_FILE } from './shape.js';

type Lists = (typeof TRUST_FILE)['lists'];

/** Opens none of the files that it names. */
export function readTrustFile(path: string, bytes: Buffer): TrustFile {
  const { lists } = readSettings(path, TRUST_FILE, decodeText(path, bytes));
  return {
    roots: lists.roots.map((entry) => rootEntry(path, entry)),
    distrust: lists.distrust.map(sourceEntry),
  };
}

function sourceEntry({ where, values: { from, field, why } }: Section<Lists['distrust']>): SourceEntry {
  // As a path, a URL has lost one of its slashes.
  if (/(?:^|\/)(?:https?|ftp|ldaps?|s3|tls):\//i.test(from))
    throw usageError(
      `${where}: from is a URL, and a trust file fetches nothing`,
      'keep a copy beside the trust file, where a change to it is reviewed too',
    );
  return { where, from, field, why: why?.trim().replace(/\s+/g, ' ') };
}

function rootEntry(path: string, entry: Section<Lists['roots']>): RootEntry {
  const { values, given, line } = entry;
  const where = `${path}: line ${given.get('except')?.line ?? line}`;
  return {
    ...sourceEntry(entry),
    take: values.take,
    except: values.except.map((id) => ({ id, where })),
    limits: (subject, warn) => chosenLimits(values, subject ?? new Name(splitDer(sequence())), warn, ''),
  };
}
