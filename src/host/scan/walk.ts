// Walks folders and files for roots.
import {
  closeSync,
  constants,
  type Dirent,
  existsSync,
  fstatSync,
  openSync,
  readdirSync,
  readlinkSync,
  readSync,
  realpathSync,
  type Stats,
  statSync,
} from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { messageOf, systemCode } from '../../core/common/errors.js';
import { type Baseline, type Holdings, Judge } from '../../core/scan/holdings.js';
import { foreignMounts } from '../../io/files/mounts.js';
import { FileScan, type Finding, isBlocked } from './file.js';
import { asBytes, asText, forSystem } from './paths.js';

export interface ScanOrder {
  readonly paths: readonly string[];
  /** Files and folders, also inside archives, that are known and accepted. */
  readonly except: readonly string[];
  readonly baseline: Baseline;
}

export interface ScannedFile extends Holdings {
  readonly path: string;
  /** The file on the disk that it is, or is in. */
  readonly onDisk: string;
}

export interface ScanResult {
  readonly files: ScannedFile[];
  readonly unread: { readonly path: string; readonly onDisk: string; readonly reason: string }[];
  /** Network mounts, and the folders outside the paths that links lead to. */
  readonly notEntered: string[];
  /** Certificates in a folder that its name shows to be a blocklist. */
  readonly blocked: string[];
  scanned: number;
}

/** Node cannot skip a file's holes. */
const MOST_HOLE_BYTES = 4 * 2 ** 30;

export function isUnder(path: string, folders: readonly string[]): boolean {
  return folders.some(
    (folder) => path.startsWith(folder) && (folder === '/' || /^(?:$|!?\/)/.test(path.slice(folder.length))),
  );
}

function realOf(path: string): string {
  return realpathSync.native(forSystem(path), 'latin1');
}

export async function scan(
  { paths, except, baseline }: ScanOrder,
  onProgress: (scanned: number) => void = () => {},
): Promise<ScanResult> {
  const result: ScanResult = { files: [], unread: [], notEntered: [], blocked: [], scanned: 0 };
  const [judge, mounts] = [new Judge(baseline), foreignMounts()];
  const real = (some: readonly string[]): string[] =>
    some.flatMap((path) => (existsSync(forSystem(path)) ? realOf(path) : []));
  const [tops, kernels] = [real(paths), mounts.kernels.map(asBytes)];
  const isKernels = (path: string): boolean =>
    isUnder(path, kernels) && !isUnder(path, mounts.inKernels.map(asBytes));
  // One that is named is meant.
  const remote = mounts.remote.map(asBytes).filter((point) => !tops.some((top) => isUnder(top, [point])));
  /** A library has several links. Only what is large or holds something is worth remembering. */
  const known = new Map<string, readonly Finding[]>();

  const readFileAt = async (path: string): Promise<readonly Finding[]> => {
    const descriptor = openSync(
      forSystem(path),
      constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOCTTY,
    );
    try {
      const stats = fstatSync(descriptor, { bigint: true });
      const [id, size] = [`${stats.dev}:${stats.ino}`, Number(stats.size)];
      if (!stats.isFile() || known.has(id)) return known.get(id) ?? [];
      if (size - 512 * Number(stats.blocks) > MOST_HOLE_BYTES)
        return stats.blocks === 0n
          ? []
          : [{ inner: '', reason: 'it is a sparse file with more than 4 GiB of holes' }];
      const file = new FileScan(judge, size, () => onProgress(result.scanned));
      await file.read(() => {
        // A log that grows is read as far as it went.
        let position = 0;
        return (into) => {
          const got =
            position < size
              ? readSync(descriptor, into, 0, Math.min(into.length, size - position), position)
              : 0;
          position += got;
          return got;
        };
      });
      if (size > 100_000 || file.findings.length > 0) known.set(id, file.findings);
      return file.findings;
    } finally {
      closeSync(descriptor);
    }
  };

  const visit = async (path: string, resolved: string, entry: Dirent | Stats): Promise<void> => {
    if (isUnder(path, except) || kernels.includes(resolved)) return;
    if (remote.includes(resolved)) return void result.notEntered.push(asText(path));
    try {
      if (entry.isSymbolicLink()) return await visitLink(path, resolved);
      if (entry.isDirectory()) {
        for (const child of readdirSync(forSystem(path), { withFileTypes: true, encoding: 'latin1' }))
          await visit(join(path, child.name), join(resolved, child.name), child);
      } else if (entry.isFile()) {
        onProgress(++result.scanned);
        for (const finding of await readFileAt(path)) {
          const [full, shown] = [path + finding.inner, asText(path + finding.inner)];
          if (isUnder(full, except)) continue;
          if ('reason' in finding) result.unread.push({ path: shown, onDisk: path, reason: finding.reason });
          else if (finding.inner === '' && !paths.includes(path) && isBlocked(path, finding.holdings))
            result.blocked.push(shown);
          else result.files.push({ path: shown, onDisk: path, ...finding.holdings });
        }
      }
    } catch (error) {
      // It has gone meanwhile, or is a link to nothing.
      if (['ENOENT', 'ELOOP', 'ENOTDIR'].includes(systemCode(error) ?? '')) return;
      const isClosed = ['EACCES', 'EPERM'].includes(systemCode(error) ?? '');
      result.unread.push({
        path: asText(path),
        onDisk: path,
        reason: isClosed
          ? 'it is closed to this user'
          : `it cannot be read: ${systemCode(error) ?? messageOf(error)}`,
      });
    }
  };

  const visitLink = async (path: string, resolved: string): Promise<void> => {
    // To resolve a link into a dead mount could hang.
    const isRemote = isUnder(resolve(dirname(resolved), readlinkSync(forSystem(path), 'latin1')), remote);
    const target = isRemote ? undefined : realOf(path);
    if (target !== undefined && isKernels(target)) return;
    const stats = target === undefined || isUnder(target, remote) ? undefined : statSync(forSystem(target));
    if (target !== undefined && stats?.isFile()) return visit(path, target, stats);
    if (target === undefined || !stats || (stats.isDirectory() && !isUnder(target, [...tops, ...except])))
      result.notEntered.push(asText(path));
  };

  for (const path of new Set(paths)) {
    const stats = existsSync(forSystem(path)) ? statSync(forSystem(path)) : undefined;
    const isRead = stats && (stats.isFile() || stats.isDirectory()) && !isKernels(realOf(path));
    if (!isRead)
      result.unread.push({
        path: asText(path),
        onDisk: path,
        reason: stats ? 'it is no file or folder on a disk' : 'it is not there, or is closed to this user',
      });
    else if (
      !isUnder(
        path,
        paths.filter((other) => other !== path && isUnder(realOf(path), real([other]))),
      )
    )
      await visit(path, realOf(path), stats);
  }
  return result;
}
