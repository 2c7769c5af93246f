// Which files of a folder count.
import { lstatSync, readdirSync, readlinkSync, realpathSync, type Stats, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { systemCode } from '../../core/common/errors.js';
import type { Notice, NoticeKind } from '../../core/common/fold.js';
import { MAX_INPUT_FILES } from '../../core/common/limits.js';
import type { Withheld } from '../../core/formats/document/words.js';
import { aboutFile, fileError } from './errors.js';

/** What editors, package managers and people leave beside a file, or rename it to when they retire it. */
const LEFTOVER =
  /~$|^#.*#$|\.(?:bak|backup|old|orig|rej|save|sw[op]|te?mp|off|disabled?|retired|removed|deleted|(?:dpkg|ucf)-[a-z]+|rpm(?:new|save|orig)|pac(?:new|save|orig)|apk-new)(?:[.\-_]?\d[\d.\-_]*)?$/i;
/** OpenSSL's index of a folder. Such a link repeats a file, and often outlives it. */
const HASH_LINK = /^[\da-f]{8}\.r?\d+$/;
/** Where systems keep distrust: p11-kit, FreeBSD, Android, .NET and OPC UA. */
const DISTRUST =
  /^(?:(?:block|black|deny)-?list(?:ed)?|blocked|distrust(?:ed)?|disallowed|rejected|revoked)$/i;
/** These are also used for certificates that are merely no roots. */
const WITHDRAWN = /^(?:untrusted|(?:cacerts-)?removed)$/i;

export const SKIPPED = {
  folder: { one: 'is a subfolder, and is skipped', many: 'subfolders are skipped', namesAll: true },
  leftover: {
    one: 'is a leftover by its name, and is skipped',
    many: 'leftovers are skipped',
    namesAll: true,
  },
  special: {
    one: 'is not a regular file, and is skipped',
    many: 'entries are not regular files, and are skipped',
    namesAll: true,
  },
  hashLink: { one: 'is a broken link, and is skipped', many: 'broken links are skipped', namesAll: true },
} satisfies Record<string, NoticeKind>;

export interface Listing {
  readonly isFolder: boolean;
  readonly files: string[];
  /** Of the regular files. */
  bytes: number;
  readonly skipped: Notice[];
  /** Each may have been a root, so none is skipped unasked. */
  readonly brokenLinks: { readonly path: string; readonly problem: string }[];
}

export function withheldByName(name: string): Withheld | undefined {
  if (DISTRUST.test(name)) return 'distrusted';
  return WITHDRAWN.test(name) ? 'withdrawn' : undefined;
}

/** The folder of distrust that a file is in, or that a link leads into. */
export function distrustFolderOf(file: string): { folder: string; degree: Withheld } | undefined {
  // A pipe has no real path.
  const real = statsOf(file)?.isFile() ? aboutFile(file, () => realpathSync.native(file)) : file;
  for (const folder of [file, real].map((path) => dirname(resolve(path)))) {
    const degree = withheldByName(basename(folder));
    if (degree) return { folder, degree };
  }
  return undefined;
}

/** A file stands for itself, whatever its name. Hidden files in a folder are a file manager's, or Kubernetes'. */
export function listFiles(path: string): Listing {
  const stats = statsOf(path);
  if (!stats) throw fileError(path, brokenLink(path));
  if (!stats.isDirectory())
    return { isFolder: false, files: [path], bytes: stats.size, skipped: [], brokenLinks: [] };
  const names = aboutFile(path, () => readdirSync(path)).filter((name) => !name.startsWith('.'));
  // A system's folder of distrust mostly is empty.
  if (names.length === 0 && !withheldByName(basename(resolve(path))))
    throw fileError(path, 'the folder is empty');
  if (names.length > MAX_INPUT_FILES)
    throw fileError(path, `it has more than ${MAX_INPUT_FILES} files, the limit for one command`);
  const listing: Listing = { isFolder: true, files: [], bytes: 0, skipped: [], brokenLinks: [] };
  // Links come last, so that a message names a root by its own file.
  const isLink = (name: string): number => Number(HASH_LINK.test(name));
  for (const name of names.toSorted().toSorted((a, b) => isLink(a) - isLink(b))) {
    const inner = join(path, name);
    const skip = (topic: NoticeKind): unknown => listing.skipped.push({ topic, source: path, subject: name });
    const found = statsOf(inner);
    if (found?.isDirectory()) skip(SKIPPED.folder);
    else if (LEFTOVER.test(name)) skip(SKIPPED.leftover);
    else if (found?.isFile()) {
      listing.files.push(inner);
      listing.bytes += found.size;
    } else if (found) skip(SKIPPED.special);
    else if (HASH_LINK.test(name)) skip(SKIPPED.hashLink);
    else listing.brokenLinks.push({ path: inner, problem: brokenLink(inner) });
  }
  return listing;
}

/** Undefined for a link that leads nowhere. */
function statsOf(path: string): Stats | undefined {
  return aboutFile(path, () => {
    try {
      return statSync(path);
    } catch (error) {
      const leadsNowhere = ['ENOENT', 'ELOOP', 'ENOTDIR'].includes(systemCode(error) ?? '');
      if (leadsNowhere && lstatSync(path).isSymbolicLink()) return undefined;
      throw error;
    }
  });
}

function brokenLink(path: string): string {
  return `it is a broken link to ${aboutFile(path, () => readlinkSync(path))}`;
}
