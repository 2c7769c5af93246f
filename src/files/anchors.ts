import { anchorLabel } from '../anchor/anchor.js';
import type { Sourced } from '../anchor/merge.js';
import { purposeName } from '../anchor/use-limits.js';
import { TampHsmError, type Warn } from '../common/errors.js';
import { uniqueBy } from '../common/collections.js';
import { fold, type Notice } from '../common/fold.js';
import { count, printable } from '../common/text.js';
import { unpack } from '../formats/containers.js';
import { refuseCsv } from '../formats/csv.js';
import type { ReadOptions } from '../formats/entries.js';
import { eachBlock, type PemBlock, readEncoded } from '../formats/pem.js';
import {
  type Choice,
  everyAnchor,
  type Fault,
  type ReadFile,
  selectAnchors,
  type Selection,
} from '../formats/select.js';
import { readEntries } from '../formats/table.js';
import { listText } from '../formats/text.js';
import { type Certificate, parseCertificate } from '../x509/certificate.js';
import { type Crl, parseCrl } from '../x509/crl.js';
import { listFiles, SKIPPED } from './folder.js';
import { aboutFile, fileError, parseFile, readFile } from './read.js';

export interface ListOptions extends ReadOptions, Choice {
  readonly skipUnreadable?: boolean;
  /** For a caller that has read one of the files already, which may be a pipe. */
  readonly read?: (path: string) => Buffer;
}

const LIST_FLAG = /--(?:purpose|password-file|skip-unreadable)/;

/** The anchors that files and folders trust, one for each key. Files that give none at all are an error. */
export function readAnchorFiles(paths: readonly string[], warn: Warn, options: ListOptions = {}): Sourced[] {
  const selection = select(paths, options);
  passOver(selection.faults, warn, options);
  report(paths, selection, selection.anchors.length, warn, options);
  return selection.anchors;
}

/** As `readAnchorFiles`, but an anchor that decodes is given with its problem, where that would refuse it. */
export function previewAnchorFiles(
  paths: readonly string[],
  warn: Warn,
  options: ListOptions,
): (Sourced & { readonly problem?: string })[] {
  const selection = select(paths, options);
  const areShown = !options.skipUnreadable && selection.faults.every(({ anchor }) => anchor);
  const faults = areShown ? selection.faults : [];
  if (!areShown) passOver(selection.faults, warn, options);
  report(paths, selection, selection.anchors.length + faults.length, warn, options);
  for (const message of messagesOf(faults)) warn(`other commands refuse this: ${message}`);
  const flawed = faults.flatMap(({ anchor, source, problem }) =>
    anchor ? [{ anchor, source, problem }] : [],
  );
  return [...selection.anchors, ...flawed];
}

/** For taking trust away: one anchor for each key in the files, whatever they say of it and however many share it. */
export function readKeyHolders(paths: readonly string[], warn: Warn, options?: ListOptions): Sourced[] {
  return uniqueBy(readEveryAnchor(paths, warn, options), ({ anchor }) => anchor.key.fingerprint);
}

/** Trusted by its file or not, so only for callers that grant no trust by it. */
export function readEveryAnchor(paths: readonly string[], warn: Warn, options: ListOptions = {}): Sourced[] {
  const { files, skipped } = readFiles(paths, options);
  const { anchors, faults, notices } = everyAnchor(files);
  passOver(faults, warn, options);
  fold([...skipped, ...notices]).forEach((text) => warn(text));
  if (paths.length > 0 && anchors.length === 0) throw noAnchor(paths);
  return anchors;
}

export function readOneAnchor(path: string, warn: Warn): Sourced {
  let found: Sourced[];
  try {
    found = readAnchorFiles([path], warn, { anyRole: true });
  } catch (error) {
    if (!(error instanceof TampHsmError && LIST_FLAG.test(error.hint ?? ''))) throw error;
    // The flags for lists do not reach this file, so advice to pass one would mislead.
    throw new TampHsmError(error.code, error.message, {
      hint: 'give one certificate or anchor here, in a PEM or DER file of its own',
      cause: error,
    });
  }
  const [only, ...more] = found;
  if (!only || more.length > 0)
    throw fileError(path, `it holds ${more.length + 1} anchors, and one is needed`);
  return only;
}

function readFiles(paths: readonly string[], options: ListOptions): { files: ReadFile[]; skipped: Notice[] } {
  const listings = paths.map(listFiles);
  const { read = readFile } = options;
  const files = listings.flatMap(({ files: sources, brokenLinks }): ReadFile[] => [
    ...sources.map((source) => ({
      source,
      entries: aboutFile(source, () => readEntries(read(source), options)),
    })),
    ...brokenLinks.map(({ path, problem }): ReadFile => ({
      source: path,
      entries: [{ kind: 'unreadable', place: '', problem }],
    })),
  ]);
  return { files, skipped: listings.flatMap(({ skipped }) => skipped) };
}

function select(paths: readonly string[], options: ListOptions): Selection {
  const { files, skipped } = readFiles(paths, options);
  const selection = selectAnchors(files, options, new Date());
  const [first, ...others] = selection.widened;
  if (first) {
    const rest = others.length > 0 ? ` and ${count(others.length, 'other root')}` : '';
    throw fileError(
      first.source,
      `a list trusts ${anchorLabel(first.anchor)}${rest} for some uses only, and an anchor would be trusted for all`,
      `take the roots for one use with --purpose${purposesNamed(selection)}`,
    );
  }
  return { ...selection, notices: [...skipped, ...selection.notices] };
}

function purposesNamed({ purposes }: Selection): string {
  const names = [...purposes].slice(0, 10).map(purposeName).toSorted();
  return names.length > 0 ? `; the files name ${names.join(', ')}` : '';
}

function report(
  paths: readonly string[],
  selection: Selection,
  found: number,
  warn: Warn,
  { purpose }: ListOptions,
): void {
  fold(selection.notices).forEach((text) => warn(text));
  if (paths.length === 0 || found > 0) return;
  const wrongPurpose =
    purpose !== undefined && selection.purposes.size > 0 && !selection.purposes.has(purpose);
  throw noAnchor(
    paths,
    wrongPurpose ? `no root is trusted for ${purposeName(purpose)}${purposesNamed(selection)}` : undefined,
  );
}

function noAnchor(paths: readonly string[], hint?: string): TampHsmError {
  return fileError(
    paths.join(', '),
    `${paths.length > 1 ? 'they hold' : 'it holds'} no anchor that can be trusted`,
    hint,
  );
}

/** Names every fault, so that one run shows all that there is to mend. */
function passOver(faults: readonly Fault[], warn: Warn, { skipUnreadable }: ListOptions): void {
  const messages = messagesOf(faults);
  const [first, ...others] = messages;
  if (skipUnreadable) messages.forEach((message) => warn(`skipped ${message}`));
  if (skipUnreadable || first === undefined) return;
  const hint = [
    ...others.map((message) => `also ${printable(message)}`),
    'to go on without the entries named here, pass --skip-unreadable',
  ].join('\n');
  const total = others.length > 0 ? ` (the first of ${messages.length} faults)` : '';
  throw new TampHsmError('ERR_FILE', first + total, { hint });
}

function messagesOf(faults: readonly Fault[]): string[] {
  return [...new Set(faults.map(({ message }) => message))];
}

export function readCertificateFiles(paths: readonly string[]): Certificate[] {
  return readBlocks(paths, (block) => unpack(block).map(parseCertificate));
}

export function readCrlFiles(paths: readonly string[]): Crl[] {
  return readBlocks(paths, ({ der }) => [parseCrl(der)]);
}

/** These readers have nowhere to name what they skip, so they refuse a subfolder or a broken link. */
function readBlocks<T>(paths: readonly string[], read: (block: PemBlock) => T[]): T[] {
  return paths.flatMap((path) => {
    const { files, skipped, brokenLinks } = listFiles(path);
    const [link] = brokenLinks;
    if (link) throw fileError(link.path, link.problem);
    const inner = skipped.find(({ topic }) => topic === SKIPPED.folder);
    if (inner)
      throw fileError(
        path,
        `${inner.subject} is a folder inside a folder`,
        'move it away, or name the files and folders one by one',
      );
    if (files.length === 0) throw fileError(path, 'the folder holds only leftovers');
    return files.flatMap((file) =>
      parseFile(file, (bytes) => {
        refuseCsv({ text: listText(bytes) });
        return eachBlock(readEncoded(bytes), read);
      }),
    );
  });
}
