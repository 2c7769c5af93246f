// Short texts that tell, without reading a file, whether it is still the one that was there before.
import { type BigIntStats, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, systemCode } from '../../core/common/errors.js';

/** The same for every path that leads to one file or folder. */
export function inodeOf(path: string): string | undefined {
  const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
  return stats && `${stats.dev}:${stats.ino}`;
}

/** Differs once a file has been written or a folder replaced. A new owner or mode does not count. */
export function writeStampOf(path: string): string | undefined {
  const stats = statSync(path, { throwIfNoEntry: false, bigint: true });
  return stats && `${stats.dev} ${stats.ino} ${stats.isDirectory() ? '' : `${stats.size} ${stats.mtimeNs}`}`;
}

/** Differs once a file, or anything in a folder, has been touched. No program can set a ctime back. */
export function stampOf(path: string): string {
  const stamp = (stats: BigIntStats): string =>
    stats.isFile() ? `${stats.ino} ${stats.size} ${stats.ctimeNs}` : `${stats.ino}`;
  try {
    const stats = statSync(path, { bigint: true });
    if (!stats.isDirectory()) return stamp(stats);
    const files = readdirSync(path).map(
      (name) => `${name} ${stamp(statSync(join(path, name), { bigint: true }))}`,
    );
    return [`${stats.ino} ${stats.mode}`, ...files].join('\n');
  } catch (error) {
    return messageOf(error);
  }
}

/** As `stampOf`, for a name that need not be UTF-8. It is the system's code if the file cannot be reached. */
export function stampOfFile(path: Buffer): string {
  try {
    const { ino, size, ctimeNs } = statSync(path, { bigint: true });
    return `${ino} ${size} ${ctimeNs}`;
  } catch (error) {
    return systemCode(error) ?? '';
  }
}
