import { type Anchor, anchorLabel } from '../../core/anchor/anchor.js';
import type { SourcedAnchor } from '../../core/anchor/merge.js';
import { purposeName } from '../../core/anchor/use-limits.js';
import { memoizeBytes, uniqueBy } from '../../core/common/collections.js';
import { TampHsmError, type Warn } from '../../core/common/errors.js';
import { fold, type NoticeKind } from '../../core/common/fold.js';
import { count, printable } from '../../core/common/text.js';
import { DerError, ifDecodable } from '../../core/der/read.js';
import { barredBy, distrustIn } from '../../core/formats/barred.js';
import { newBudget, type Spend } from '../../core/formats/budget.js';
import { chainsIn, type FilePart } from '../../core/formats/chain.js';
import { unpack } from '../../core/formats/containers.js';
import { refuseCsv } from '../../core/formats/csv.js';
import { OptionError } from '../../core/formats/entries.js';
import { eachBlock, type PemBlock, readEncoded, writePem } from '../../core/formats/pem.js';
import {
  everyAnchor,
  type Fault,
  type ListChoice,
  type ListSelection,
  selectAnchors,
} from '../../core/formats/select.js';
import { countLines, listText } from '../../core/formats/text.js';
import { type Certificate, parseCertificate } from '../../core/x509/certificate.js';
import { type Crl, parseCrl } from '../../core/x509/crl.js';
import { aboutFile, fileError } from './errors.js';
import { listFiles, SKIPPED } from './folder.js';
import { checkedListings, type FileOptions, readLists, type ReadLists, readWithin } from './lists.js';

export interface ListOptions extends FileOptions, ListChoice {
  readonly skipUnreadable?: boolean;
}

export interface RootLists {
  readonly roots: SourcedAnchor[];
  /** The intermediates and leaves under those roots that their lists distrust. Each needs a distrust record. */
  readonly barred: SourcedAnchor[];
}

const BARRED: NoticeKind = {
  one: 'is distrusted by the list of its root, so sync, publish and init make a distrust record for it',
  many: 'certificates are distrusted by the lists of their roots, so sync, publish and init make distrust records for them',
};

/** The anchors that files and folders trust, one for each key. Files that give none at all are an error. */
export function readAnchorFiles(
  paths: readonly string[],
  warn: Warn,
  options: ListOptions = {},
): SourcedAnchor[] {
  return checkedSelection(paths, warn, options).anchors;
}

/** As `readAnchorFiles`, with what the lists distrust under their roots. It warns of each distrust that cannot bind. */
export function readRootLists(paths: readonly string[], warn: Warn, options: ListOptions): RootLists {
  const selection = checkedSelection(paths, warn, options);
  return { roots: selection.anchors, barred: reportBarred(selection, warn, options) };
}

export interface EntryList extends RootLists {
  readonly excepted: SourcedAnchor[];
  /** Undefined if the lists distrust nothing. With no purpose, to distrust a key for any counts. */
  readonly distrusts: ((anchor: Anchor, purpose: string | undefined) => boolean) | undefined;
}

/** As `readRootLists`, for one of several sources. What is wrong with a root that is left out does not matter. */
export function readEntryList(
  paths: readonly string[],
  warn: Warn,
  options: ListOptions,
  isExcepted: (anchor: Anchor) => boolean,
): EntryList {
  const selection = select(paths, options);
  const excepted = [...selection.anchors, ...selection.faults].flatMap(({ anchor, source }) =>
    anchor && isExcepted(anchor) ? { anchor, source } : [],
  );
  const keys = new Set(excepted.map(({ anchor }) => anchor.key.identity));
  const stays = ({ anchor }: { anchor?: Anchor }): boolean => !anchor || !keys.has(anchor.key.identity);
  const labels = excepted.map(({ anchor }) => anchorLabel(anchor));
  const notices = selection.notices.filter(({ subject }) => !labels.includes(subject));
  passOver(selection.faults.filter(stays), warn, options);
  report(paths, { ...selection, notices }, selection.anchors.length + excepted.length, warn, options);
  return {
    roots: selection.anchors.filter(stays),
    excepted,
    barred: reportBarred(selection, warn, options),
    distrusts: distrustIn(selection.files),
  };
}

type SelectedLists = ListSelection & Pick<ReadLists, 'files'>;

function checkedSelection(paths: readonly string[], warn: Warn, options: ListOptions): SelectedLists {
  const selection = select(paths, options);
  passOver(selection.faults, warn, options);
  report(paths, selection, selection.anchors.length, warn, options);
  return selection;
}

function reportBarred(
  { files, anchors }: SelectedLists,
  warn: Warn,
  { purpose }: ListOptions,
): SourcedAnchor[] {
  const { barred, notices } = barredBy(files, anchors, purpose);
  const made = barred.map(({ anchor, source }) => ({ topic: BARRED, source, subject: anchorLabel(anchor) }));
  fold([...made, ...notices]).forEach((text) => warn(text));
  return barred;
}

/** As `readAnchorFiles`, but an anchor that decodes is given with its problem, where that would refuse it. */
export function previewAnchorFiles(
  paths: readonly string[],
  warn: Warn,
  options: ListOptions,
): (SourcedAnchor & { readonly problem?: string })[] {
  const selection = select(paths, options);
  const areShown = !options.skipUnreadable && selection.faults.every(({ anchor }) => anchor);
  const faults = areShown ? selection.faults : [];
  if (!areShown) passOver(selection.faults, warn, options);
  report(paths, selection, selection.anchors.length + faults.length, warn, options);
  reportBarred(selection, warn, options);
  for (const message of messagesOf(faults)) warn(`other commands refuse this: ${message}`);
  const flawed = faults.flatMap(({ anchor, source, problem }) =>
    anchor ? [{ anchor, source, problem }] : [],
  );
  return [...selection.anchors, ...flawed];
}

/** For taking trust away: each anchor in the files once, whatever they say of it. Several may share a key. */
export function readKeyHolders(paths: readonly string[], warn: Warn, options?: ListOptions): SourcedAnchor[] {
  return uniqueBy(readEveryAnchor(paths, warn, options), ({ anchor }) => anchor.hash);
}

/** Trusted by its file or not, so only for callers that grant no trust by it. */
export function readEveryAnchor(
  paths: readonly string[],
  warn: Warn,
  options: ListOptions = {},
): SourcedAnchor[] {
  const { files, skipped } = readLists(paths, options, false);
  const { anchors, faults, notices } = everyAnchor(files);
  passOver(faults, warn, options);
  fold([...skipped, ...notices]).forEach((text) => warn(text));
  if (paths.length > 0 && anchors.length === 0) throw noAnchor(paths);
  return anchors;
}

export function readOneAnchor(path: string, warn: Warn): SourcedAnchor {
  let found: SourcedAnchor[];
  try {
    found = readAnchorFiles([path], warn, { anyRole: true });
  } catch (error) {
    if (!(error instanceof TampHsmError && OptionError.behind(error))) throw error;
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

function select(paths: readonly string[], options: ListOptions): SelectedLists {
  const { files, skipped } = readLists(paths, options, true);
  const selection = selectAnchors(files, options, new Date());
  const [first, ...others] = selection.widened;
  if (first) {
    const rest = others.length > 0 ? ` and ${count(others.length, 'other root')}` : '';
    throw new OptionError(
      'ERR_FILE',
      `${first.source}: a list trusts ${anchorLabel(first.anchor)}${rest} for some uses only, and an anchor would be trusted for all`,
      'purpose',
      (name) => `take the roots for one use with ${name}${purposesNamed(selection)}`,
    );
  }
  return { ...selection, files, notices: [...skipped, ...selection.notices] };
}

function purposesNamed({ purposes }: ListSelection): string {
  const names = [...purposes].slice(0, 10).map(purposeName).toSorted();
  return names.length > 0 ? `; the files name ${names.join(', ')}` : '';
}

function report(
  paths: readonly string[],
  selection: ListSelection,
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
  const advice = (name: string): string =>
    [
      ...others.map((message) => `also ${printable(message)}`),
      `to go on without the entries named here, pass ${name}`,
    ].join('\n');
  const total = others.length > 0 ? ` (the first of ${messages.length} faults)` : '';
  throw new OptionError('ERR_FILE', first + total, 'skip-unreadable', advice);
}

function messagesOf(faults: readonly Fault[]): string[] {
  return [...new Set(faults.map(({ message }) => message))];
}

/** A CA's certificate and its CRL often share a file, and each reader takes its own kind from that. */
const isCrl = ({ label }: PemBlock): boolean => label === 'X509 CRL';

export function readCertificateFiles(paths: readonly string[]): Certificate[] {
  return readBlocks(paths, isCrl, (block) => unpack(block).map(parseCertificate)).flatMap(
    ({ found }) => found,
  );
}

/** An intermediate that many files hold is decoded once, and so its signature is checked once. */
export function readChainFiles(
  paths: readonly string[],
  warn: Warn,
): { file: string; certificates: Certificate[] }[] {
  const decode = memoizeBytes(1024, parseCertificate);
  // A server's file often has its key too, and certbot's folder has one with nothing else.
  const isKey = ({ label }: PemBlock): boolean => /PRIVATE KEY|PARAMETERS/.test(label);
  const read = (block: PemBlock): Certificate[] =>
    isKey(block) ? [] : unpack(block).map((der) => decode(der, 0, der.length));
  const files = readBlocks(paths, isCrl, read, warn, chainsIn);
  if (paths.length > 0 && files.every(({ found }) => found.length === 0))
    throw fileError(paths.join(', '), 'no certificate is there');
  return files.map(({ file, found }) => ({
    file,
    certificates: uniqueBy(found, ({ der }) => der.toString('latin1')),
  }));
}

export function readCrlFiles(paths: readonly string[]): Crl[] {
  const isCertificate = ({ label, der }: PemBlock): boolean =>
    label.endsWith('CERTIFICATE') && !ifDecodable(() => parseCrl(der));
  return readBlocks(paths, isCertificate, (block) => {
    if (isCertificate(block)) throw new DerError('it holds a certificate, not a CRL');
    return [parseCrl(block.der)];
  }).flatMap(({ found }) => found);
}

/** A subfolder or a broken link may hold what decides a verdict, so these readers refuse it. */
function readBlocks<T>(
  paths: readonly string[],
  isOther: (block: PemBlock) => boolean,
  read: (block: PemBlock) => T[],
  warn: Warn = () => {},
  partsIn: (bytes: Buffer, budget: Spend) => FilePart[] = (bytes) => [{ blocks: readEncoded(bytes) }],
): { file: string; found: T[] }[] {
  const budget = newBudget();
  return checkedListings(paths, (path) => [listFiles(path)]).flatMap(
    ({ path, files, skipped, brokenLinks }) => {
      const [link] = brokenLinks;
      if (link) throw fileError(link.path, link.problem);
      const inner = skipped.find(({ topic }) => topic === SKIPPED.folder);
      if (inner)
        throw fileError(
          path,
          `${inner.subject} is a folder inside a folder`,
          'move it away, or name the files and folders one by one',
        );
      if (files.length === 0)
        throw fileError(path, `the folder ${skipped.length > 0 ? 'holds only leftovers' : 'is empty'}`);
      fold(skipped).forEach((text) => warn(text));
      return files.flatMap((file) =>
        aboutFile(file, () => {
          const bytes = readWithin(budget, file);
          budget('lines', countLines(bytes));
          refuseCsv({ text: listText(bytes) });
          return partsIn(bytes, budget).map(({ name, blocks }) => {
            const isMixed = !blocks.every(isOther);
            if (name && blocks.length === 0) warn(`${file}, ${name} has no certificate`);
            return {
              file: name ? `${file}, ${name}` : file,
              found: eachBlock(blocks, (block) => (isMixed && isOther(block) ? [] : read(block))),
            };
          });
        }),
      );
    },
  );
}

export function readCertificatePem(path: string): string {
  return readCertificateFiles([path])
    .map(({ der }) => writePem('CERTIFICATE', der))
    .join('');
}
