// Which files of a folder count.
import { lstatSync, readdirSync, readlinkSync, type Stats, statSync } from 'node:fs';
import { join } from 'node:path';
import { systemCode } from '../common/errors.js';
import type { Notice, Topic } from '../common/fold.js';
import { aboutFile, fileError } from './read.js';

/** What editors, package managers and people leave beside a file, or rename it to when they retire it. */
const LEFTOVER =
  /~$|^#.*#$|\.(?:bak|backup|old|orig|rej|save|sw[op]|te?mp|off|disabled?|retired|removed|deleted|(?:dpkg|ucf)-[a-z]+|rpm(?:new|save|orig)|pac(?:new|save|orig)|apk-new)(?:[.\-_]?\d[\d.\-_]*)?$/i;
/** OpenSSL's index of a folder. Such a link repeats a file, and often outlives it. */
const HASH_LINK = /^[\da-f]{8}\.r?\d+$/;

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
} satisfies Record<string, Topic>;

interface Listing {
  readonly files: string[];
  readonly skipped: Notice[];
  /** Each may have been a root, so none is skipped unasked. */
  readonly brokenLinks: { readonly path: string; readonly problem: string }[];
}

/** A file stands for itself, whatever its name. Hidden files in a folder are a file manager's, or Kubernetes'. */
export function listFiles(path: string): Listing {
  const stats = statsOf(path);
  if (!stats) throw fileError(path, brokenLink(path));
  if (!stats.isDirectory()) return { files: [path], skipped: [], brokenLinks: [] };
  const names = aboutFile(path, () => readdirSync(path)).filter((name) => !name.startsWith('.'));
  if (names.length === 0) throw fileError(path, 'the folder is empty');
  const listing: Listing = { files: [], skipped: [], brokenLinks: [] };
  // Links come last, so that a message names a root by its own file.
  const isLink = (name: string): number => Number(HASH_LINK.test(name));
  for (const name of names.toSorted().toSorted((a, b) => isLink(a) - isLink(b))) {
    const inner = join(path, name);
    const skip = (topic: Topic): unknown => listing.skipped.push({ topic, source: path, subject: name });
    const found = statsOf(inner);
    if (found?.isDirectory()) skip(SKIPPED.folder);
    else if (LEFTOVER.test(name)) skip(SKIPPED.leftover);
    else if (found?.isFile()) listing.files.push(inner);
    else if (found) skip(SKIPPED.special);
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
