// Sorts the paths of a command line into trust files and the rest.
import { type Stats, statSync } from 'node:fs';
import { MAX_SETTINGS_BYTES } from '../../core/common/limits.js';
import { newBudget } from '../../core/formats/budget.js';
import { listText } from '../../core/formats/text.js';
import { isTrustFile } from '../../core/formats/trust-file.js';
import { readWithin } from './lists.js';
import { readFile } from './read.js';

export interface Named {
  readonly trustFiles: readonly string[];
  readonly others: readonly string[];
  /** Gives a pipe's bytes again. */
  readonly read: (path: string) => Buffer;
}

export function sortNamed(paths: readonly string[], first: (path: string) => Buffer = readFile): Named {
  const [pipes, budget] = [new Map<string, Buffer>(), newBudget()];
  const read = (path: string): Buffer => pipes.get(path) ?? first(path);
  const trustFiles = new Set<string>();
  for (const path of new Set(paths)) {
    const stats = statsOf(path);
    if (!stats || stats.isDirectory() || stats.size > MAX_SETTINGS_BYTES) continue;
    const bytes = stats.isFile() ? first(path) : readWithin(budget, path, first);
    if (!stats.isFile()) pipes.set(path, bytes);
    if (bytes.length <= MAX_SETTINGS_BYTES && isTrustFile({ bytes, text: listText(bytes) }))
      trustFiles.add(path);
  }
  return { trustFiles: [...trustFiles], others: paths.filter((path) => !trustFiles.has(path)), read };
}

/** Whatever is wrong with the path is reported when it is read. */
function statsOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

/** True of a pipe too. */
export function isOneFile(path: string): boolean {
  return statsOf(path)?.isDirectory() === false;
}
