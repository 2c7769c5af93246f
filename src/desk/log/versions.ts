// The saved versions of a feed: files, folders of them, or what git has committed.
import { spawnSync } from 'node:child_process';
import { basename, dirname, resolve } from 'node:path';
import { unlessFaulty, type Warn } from '../../core/common/errors.js';
import { fold } from '../../core/common/fold.js';
import { isFeed, MAX_FEED_BYTES } from '../../core/message/feed.js';
import { fileError } from '../../io/files/errors.js';
import { listFiles } from '../../io/files/folder.js';
import { messageIn } from '../../io/files/message.js';
import { readFile } from '../../io/files/read.js';

export interface Version {
  readonly source: string;
  readonly bytes: Buffer;
}

function git(folder: string, ...args: string[]): Buffer {
  const { status, stdout, stderr, error } = spawnSync('git', ['--literal-pathspecs', '-C', folder, ...args], {
    maxBuffer: 4 * MAX_FEED_BYTES,
  });
  if (status === 0) return stdout;
  throw fileError(folder, `git failed: ${error?.message ?? stderr.toString().trim().split('\n')[0]}`);
}

/** Through renames and merges, each content once. */
function* committed(path: string, warn: Warn): Generator<Version> {
  const folder = dirname(resolve(path));
  if (git(folder, 'rev-parse', '--is-shallow-repository').toString().startsWith('true'))
    warn('the clone is shallow, so earlier publications are missing; run `git fetch --unshallow`');
  const log = (...how: string[]): string =>
    git(
      folder,
      'log',
      ...how,
      '-m',
      '--root',
      '--raw',
      '--no-abbrev',
      '--no-show-signature',
      '--no-color',
      '--format=commit %h',
      '--',
      basename(path),
    ).toString();
  // git also follows a file to another that it is a near copy of, as the feed of another fleet is.
  const renamed = log('--follow').replace(/^(:\d+ \d+ \w+ \w+ C.*\n)[^]*/m, '$1');
  const blobs = new Map<string, string>();
  let commit = '';
  for (const [, hash, blob] of (renamed + log('--full-history')).matchAll(
    /^(?:commit (\w{12})|:\d+ 100\d+ \w+ (\w+))/gm,
  ))
    if (blob) blobs.set(blob, commit);
    else commit = hash ?? '';
  if (blobs.size === 0) throw fileError(path, 'git has no committed version of it');
  for (const [blob, first] of blobs)
    yield { source: `${path} at ${first}`, bytes: git(folder, 'cat-file', 'blob', blob) };
}

/** One at a time, as years of heartbeats are many. A file that was named has to be a feed. */
export function* versionsOf(paths: readonly string[], inGit: boolean, warn: Warn): Generator<Version> {
  for (const path of paths) {
    const listing = inGit ? undefined : listFiles(path);
    if (listing) fold(listing.skipped).forEach((text) => warn(text));
    for (const { source, bytes } of listing ? inFiles(listing.files) : committed(path, warn)) {
      const der = unlessFaulty(() => messageIn(bytes)) ?? bytes;
      if (isFeed(der)) yield { source, bytes: der };
      else if (listing && !listing.isFolder) throw fileError(source, 'it is not a feed');
      else warn(`skipped ${source}: it is not a feed`);
    }
  }
}

function* inFiles(paths: readonly string[]): Generator<Version> {
  for (const source of paths) yield { source, bytes: readFile(source) };
}
