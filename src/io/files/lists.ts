// Reads the files and folders of one command into entries, within the limits on its whole input.
import { basename, dirname, join, resolve } from 'node:path';
import type { Notice, NoticeKind } from '../../core/common/fold.js';
import { MAX_FILE_BYTES, MAX_INPUT_FILES } from '../../core/common/limits.js';
import { newBudget, type Spend } from '../../core/formats/budget.js';
import type { ListEntry, ReadOptions } from '../../core/formats/entries.js';
import type { ReadFile } from '../../core/formats/select.js';
import { readEntries } from '../../core/formats/table.js';
import { withhold } from '../../core/formats/withhold.js';
import { aboutFile, fileError } from './errors.js';
import { distrustFolderOf, listFiles, type Listing, SKIPPED, withheldByName } from './folder.js';
import { readFile } from './read.js';

export interface FileOptions extends ReadOptions {
  /** For a caller that has read one of the files already, which may be a pipe. */
  readonly read?: (path: string) => Buffer;
}

export interface ReadLists {
  readonly files: ReadFile[];
  readonly skipped: Notice[];
}

const IN_DISTRUST_FOLDER: NoticeKind = {
  one: 'is a folder of distrust by its name, so what it holds is not trusted',
  many: 'folders hold distrust by their names, so what they hold is not trusted',
  namesAll: true,
};

/** Sizes are summed first, so that too much is refused before any of it is read. */
export function checkedListings(
  paths: readonly string[],
  list: (path: string) => Listing[],
): (Listing & { path: string })[] {
  const budget = newBudget();
  let files = 0;
  return paths.flatMap((path) =>
    list(path).map((listing) => {
      if (!listing.isFolder && listing.bytes > MAX_FILE_BYTES)
        throw fileError(path, `it is larger than ${MAX_FILE_BYTES} bytes`);
      aboutFile(path, () => budget('bytes', listing.bytes));
      if ((files += listing.files.length) > MAX_INPUT_FILES)
        throw fileError(path, `the input has more than ${MAX_INPUT_FILES} files, the limit for one command`);
      return { ...listing, path };
    }),
  );
}

/** A pipe has no size to check beforehand. */
export function readWithin(budget: Spend, path: string, read: (path: string) => Buffer = readFile): Buffer {
  const bytes = read(path);
  aboutFile(path, () => budget('bytes', bytes.length));
  return bytes;
}

/** With `heedsPlace`, what is in a folder of distrust is distrusted, and such a subfolder is read too. */
export function readLists(paths: readonly string[], options: FileOptions, heedsPlace: boolean): ReadLists {
  const listings = checkedListings(paths, heedsPlace ? withDistrustFolders : (path) => [listFiles(path)]);
  const { budget = newBudget() } = options;
  const skipped = listings.flatMap((listing) => listing.skipped);
  const noted = new Set<string>();
  const placed = (source: string, path: string, entries: ListEntry[]): ReadFile => {
    const { folder, degree } = (heedsPlace ? distrustFolderOf(source) : undefined) ?? {};
    if (!folder || !degree) return { source, entries, list: resolve(path) };
    if (!noted.has(folder))
      skipped.push({ topic: IN_DISTRUST_FOLDER, source: dirname(folder), subject: basename(folder) });
    noted.add(folder);
    return { source, entries: aboutFile(source, () => withhold(entries, degree)), list: dirname(folder) };
  };
  const files = listings.flatMap(({ path, files: sources, brokenLinks }) => [
    ...sources.map((source) => {
      const bytes = readWithin(budget, source, options.read);
      const isNote =
        heedsPlace && distrustFolderOf(source) && (bytes.length === 0 || /^README/i.test(basename(source)));
      return placed(
        source,
        path,
        isNote ? [] : aboutFile(source, () => readEntries(bytes, { ...options, budget })),
      );
    }),
    ...brokenLinks.map((link) =>
      placed(link.path, path, [{ kind: 'unreadable', place: '', problem: link.problem }]),
    ),
  ]);
  return { files, skipped };
}

function withDistrustFolders(path: string): Listing[] {
  const listing = listFiles(path);
  const isRead = ({ topic, subject }: Notice): boolean =>
    topic === SKIPPED.folder && withheldByName(subject) !== undefined;
  return [
    { ...listing, skipped: listing.skipped.filter((notice) => !isRead(notice)) },
    ...listing.skipped.filter(isRead).map(({ subject }) => listFiles(join(path, subject))),
  ];
}
