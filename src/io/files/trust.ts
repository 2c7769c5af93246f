// From the entries of trust files, and the other files of one command, to the roots and the keys to distrust.
import { statSync } from 'node:fs';
import { type Anchor, anchorLabel } from '../../core/anchor/anchor.js';
import type { Additions } from '../../core/anchor/build.js';
import { checkNotApex } from '../../core/anchor/check.js';
import { namedBy } from '../../core/anchor/identify.js';
import type { SourcedAnchor } from '../../core/anchor/merge.js';
import { inSetsOfAll, restricted } from '../../core/anchor/restrict.js';
import { groupBy, uniqueBy } from '../../core/common/collections.js';
import { messageOf, TampHsmError, usageError, type Warn } from '../../core/common/errors.js';
import { newBudget } from '../../core/formats/budget.js';
import { OptionError } from '../../core/formats/entries.js';
import type { Name } from '../../core/x509/name.js';
import { type EntryList, type ListOptions, readEntryList, readKeyHolders } from './anchors.js';
import { aboutFile, fileError } from './errors.js';
import { listFiles, SKIPPED } from './folder.js';

export interface SourceEntry {
  /** The trust file and the line. */
  readonly where: string;
  readonly from: string;
  readonly field: string | undefined;
  readonly why: string | undefined;
}

export interface RootEntry extends SourceEntry {
  readonly take: string | undefined;
  /** `where` is the line of the key. */
  readonly except: readonly { readonly id: string; readonly where: string }[];
  /** A name limit is judged against the name of the root that gets it. */
  readonly limits: (subject: Name | undefined, warn: Warn) => Additions;
}

export interface TrustFile {
  readonly roots: readonly RootEntry[];
  readonly distrust: readonly SourceEntry[];
}

export interface ExplainedAnchor extends SourcedAnchor {
  readonly why?: string;
}

export interface Sources {
  readonly roots: readonly ExplainedAnchor[];
  /** Each needs a distrust record. */
  readonly barred: readonly ExplainedAnchor[];
  /** What `except` left out. */
  readonly excepted: readonly ExplainedAnchor[];
}

interface Taken extends Sources, Pick<EntryList, 'distrusts'> {
  readonly where: string;
  readonly purpose: string | undefined;
}

const identityOf = ({ anchor }: SourcedAnchor): string => anchor.key.identity;

/** `paths` are the other files, which count as one more entry. `options.purpose` is for those alone. */
export function readSources(
  files: readonly TrustFile[],
  paths: readonly string[],
  warn: Warn,
  given: ListOptions,
): Sources {
  const options = { ...given, budget: newBudget() };
  const taken = files.flatMap(({ roots }) => roots.map((entry) => take(entry, warn, options)));
  if (paths.length > 0) {
    const list = readEntryList(paths, warn, options, () => false);
    taken.push({ ...list, excepted: [], where: paths.join(', '), purpose: options.purpose });
  }
  const named = files.flatMap(({ distrust }) =>
    distrust.flatMap((entry) =>
      inEntry(entry, warn, (tell) => everyKeyIn(entry.from, tell, { ...options, field: entry.field })).map(
        explainedBy(entry),
      ),
    ),
  );
  const distrusted = new Set(named.map(identityOf));
  const entries = taken.map((entry) => ({
    ...entry,
    roots: entry.roots.filter((root) => !distrusted.has(identityOf(root))),
  }));
  for (const entry of entries) checkNotDistrusted(entry, entries);
  const roots = entries.flatMap((entry) => entry.roots);
  return {
    roots: [...groupBy(roots, identityOf).values()].flatMap((same) => joined(same, warn)),
    barred: uniqueBy([...named, ...taken.flatMap(({ barred }) => barred)], ({ anchor }) => anchor.hash),
    excepted: taken.flatMap(({ excepted }) => excepted),
  };
}

/** To pass over a root trusts less, but to pass over a key to distrust may leave it trusted. */
function everyKeyIn(path: string, warn: Warn, options: ListOptions): SourcedAnchor[] {
  const hint = 'nothing under `distrust` is skipped: mend it, move it away, or give it an entry of its own';
  const unread = listFiles(path).skipped.find(({ topic }) => topic !== SKIPPED.hashLink);
  if (unread)
    throw fileError(path, `${unread.subject} would not be read, and may hold a key to distrust`, hint);
  try {
    return readKeyHolders([path], warn, { ...options, skipUnreadable: false });
  } catch (error) {
    const advisesSkipping = OptionError.behind(error)?.option === 'skip-unreadable';
    throw advisesSkipping ? usageError(messageOf(error), hint) : error;
  }
}

function explainedBy({ where, why }: SourceEntry): (found: Pick<SourcedAnchor, 'anchor'>) => ExplainedAnchor {
  return ({ anchor }) => ({ anchor, source: where, why });
}

function take(entry: RootEntry, warn: Warn, options: ListOptions): Taken {
  const { where, from, field, take: purpose, except } = entry;
  const isExcepted = (anchor: Anchor): boolean => except.some(({ id }) => namedBy([anchor], id).length > 0);
  const list = inEntry(entry, warn, (tell) => {
    const read = readEntryList([from], tell, { ...options, purpose, field }, isExcepted);
    return { ...read, roots: read.roots.map((root) => ({ anchor: limit(checkRoot(root), entry, tell) })) };
  });
  const leftOut = list.excepted.map(({ anchor }) => anchor);
  const idle = except.find(({ id }) => namedBy(leftOut, id).length === 0);
  if (idle)
    throw usageError(
      `${idle.where}: except: ${idle.id} matches no root that is taken from ${from}`,
      'mend the id, or take it out if the list has dropped that root; `tamp-hsm inspect` shows the ids of a list',
    );
  const explain = explainedBy(entry);
  return {
    where,
    purpose,
    roots: list.roots.map(explain),
    excepted: list.excepted.map(explain),
    // The entry's `why` is a reason to trust, and not the list's reason to distrust.
    barred: list.barred.map(explainedBy({ ...entry, why: undefined })),
    distrusts: list.distrusts,
  };
}

function limit(anchor: Anchor, { limits }: RootEntry, warn: Warn): Anchor {
  try {
    return restricted(anchor, limits(anchor.name, warn), warn);
  } catch (error) {
    if (!(error instanceof TampHsmError)) throw error;
    throw usageError(
      `${anchorLabel(anchor)} cannot be given these limits: ${error.message}`,
      error.hint ?? 'change the limits, or leave that root out with `except`',
    );
  }
}

/** Puts the entry's line before each warning and error. The advice is in the words of the file. */
function inEntry<T>({ where, from }: SourceEntry, warn: Warn, read: (warn: Warn) => T): T {
  const told = new Set<string>();
  try {
    const stats = aboutFile(from, () => statSync(from));
    if (!stats.isFile() && !stats.isDirectory()) throw fileError(from, 'it is no regular file or folder');
    return read((text) => {
      if (!told.has(text)) warn(`${where}: ${text}`);
      told.add(text);
    });
  } catch (error) {
    if (!(error instanceof TampHsmError)) throw error;
    const asked = OptionError.behind(error);
    throw new TampHsmError('ERR_FILE', `${where}: ${error.message}`, {
      hint: asked?.option === 'purpose' ? asked.advice('`take`') : error.hint,
      cause: error,
    });
  }
}

/** Neither entry outranks the other, so the file has to say which is meant. */
function checkNotDistrusted(own: Taken, entries: readonly Taken[]): void {
  const { where, distrusts } = own;
  if (!distrusts) return;
  for (const other of entries.filter((entry) => entry !== own)) {
    for (const { anchor, source } of other.roots) {
      const purposes = anchor.purposes ?? [other.purpose ?? own.purpose];
      if (purposes.some((purpose) => distrusts(anchor, purpose)))
        throw usageError(
          `${source}: ${anchorLabel(anchor)} is trusted here, and distrusted by the list of ${where}`,
          'leave the root out of the entry that trusts it, or name it under `distrust`',
        );
    }
  }
}

function joined(same: readonly ExplainedAnchor[], warn: Warn): ExplainedAnchor[] {
  if (same.length < 2) return [...same];
  const whys = new Set(same.flatMap(({ why }) => why ?? []));
  return [{ ...inSetsOfAll(same, warn), why: [...whys].join('; ') || undefined }];
}

export function checkRoot({ anchor, source }: SourcedAnchor): Anchor {
  if (anchor.content)
    throw fileError(
      source,
      `${anchorLabel(anchor)} is a management anchor`,
      'add those with `request update`',
    );
  if (anchor.distrust)
    throw fileError(source, `${anchorLabel(anchor)} is a distrust record`, 'make those with `distrust`');
  return aboutFile(source, () => checkNotApex(anchor));
}
