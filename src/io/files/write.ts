import { randomBytes } from 'node:crypto';
import {
  accessSync,
  closeSync,
  constants,
  type Dirent,
  existsSync,
  fchmodSync,
  fchownSync,
  fstatSync,
  fsyncSync,
  linkSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  type Stats,
  symlinkSync,
  unlinkSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { messageOf, systemCode, TampHsmError } from '../../core/common/errors.js';
import { isRoot } from './account.js';
import { aboutFile, asFileError, fileError } from './errors.js';
import {
  descriptorPath,
  entryIn,
  type FolderEntry,
  openEntry,
  type OpenFolder,
  whoCanReplace,
  withEntry,
  withFolder,
} from './links.js';

export interface WriteOptions {
  readonly overwrite?: boolean;
  /** Exactly this mode. Otherwise a replaced file keeps its own, and a new one follows the umask. */
  readonly mode?: number;
  /** A new file gets the owner of its folder, so that root's work does not lock a service out. */
  readonly likeFolder?: boolean;
  /** If anyone may write it, that right is taken away. */
  readonly closeToOthers?: boolean;
  /** A pipe that nobody reads is a fault, and is not waited for. */
  readonly neverWaits?: boolean;
  /** Said if the file is there already. */
  readonly hint?: string;
  /** Told of each file that is replaced, made or removed. */
  readonly onChange?: () => void;
}

/** The disk is at fault and not the path, so the same write may work later. */
export class DiskFault extends TampHsmError {
  readonly isFull: boolean;

  constructor(message: string, code: string | undefined) {
    super('ERR_FILE', message);
    this.isFull = code !== 'EIO' && code !== 'ESTALE';
  }
}

const DISK_FAULTS = new Set<unknown>(['ENOSPC', 'EDQUOT', 'EFBIG', 'EIO', 'ESTALE']);
const OVERWRITE_HINT = 'pass --overwrite to replace it';
/** Does not wait if a pipe has taken the file's place. */
const READ_NOW = constants.O_RDONLY | constants.O_NONBLOCK;
export const TEMPORARY = /^\..*\.[\da-f]{12}\.tmp$/;

/** Where a write to this path lands, through any links, even if nothing is there yet. */
export function destinationOf(path: string): string {
  return writing(path, (entry) => entry.real);
}

/** Fails as `writeFile` would, for callers that must know before they do something for good. */
export function checkWritable(path: string, options: WriteOptions = {}): void {
  writing(path, (entry) => check(path, entry, options));
}

function check(path: string, entry: FolderEntry, { overwrite, hint = OVERWRITE_HINT }: WriteOptions): void {
  const { stats, folder, isDescriptor } = entry;
  if (stats?.isDirectory() || path.endsWith('/')) throw fileError(path, 'it is a folder');
  if (stats && !stats.isFile()) {
    // Its maker could keep root waiting, or read what root writes.
    if (isRoot() && !isDescriptor && stats.uid !== 0 && whoCanReplace(folder, stats).length > 0)
      throw fileError(path, `it is no regular file, and user ${stats.uid} has put it there`, 'remove it');
    return;
  }
  if (!overwrite && (stats ?? withEntry(path, (named) => named.stats, { follow: false })))
    throw fileError(path, 'it is there already', hint);
  accessSync(folder.at, constants.W_OK);
}

/** A reader sees the old file or the new one, never a part. A file that would not change is left alone. */
export function writeFile(path: string, content: Buffer | string, options: WriteOptions = {}): void {
  writing(path, (entry) => {
    check(path, entry, options);
    // A rename would replace the device or the pipe itself.
    if (entry.stats && !entry.stats.isFile()) writeToDevice(path, entry, content, options);
    else replace(entry, Buffer.from(content), options);
  });
}

function writeToDevice(
  path: string,
  entry: FolderEntry,
  content: Buffer | string,
  { neverWaits }: WriteOptions,
): void {
  const waiting = neverWaits && !entry.isDescriptor ? constants.O_NONBLOCK : 0;
  withDescriptor(openEntry(entry, constants.O_WRONLY | waiting), (descriptor) => {
    if (fstatSync(descriptor).ino !== entry.stats?.ino) throw fileError(path, 'it was replaced meanwhile');
    writeFileSync(descriptor, content);
  });
}

function replace(entry: FolderEntry, content: Buffer, options: WriteOptions): void {
  const { folder, at } = entry;
  const existing = entry.stats?.isFile() ? entry.stats : undefined;
  if (existing?.size !== content.length || !holds(entry, content)) {
    const temporary = join(folder.at, `.${basename(at).slice(0, 64)}.${randomBytes(6).toString('hex')}.tmp`);
    const mode = options.mode ?? (existing && existing.mode & 0o777);
    try {
      withDescriptor(openSync(temporary, 'wx', mode), (descriptor) => {
        const owner = existing ?? (options.likeFolder && folder.stats);
        if (owner) keepOwner(descriptor, owner);
        if (mode !== undefined) fchmodSync(descriptor, mode);
        writeFileSync(descriptor, content);
        fsyncSync(descriptor);
      });
      if (options.overwrite) renameSync(temporary, at);
      else claim(temporary, at);
      options.onChange?.();
    } finally {
      unlinkIfThere(temporary);
    }
    flush(folder.at);
  }
  if (options.closeToOthers) closeToOthers(entryIn(folder, basename(at)), options);
}

function holds(entry: FolderEntry, content: Buffer): boolean {
  return withDescriptor(
    openEntry(entry, READ_NOW),
    (descriptor) => fstatSync(descriptor).size === content.length && readFileSync(descriptor).equals(content),
  );
}

function closeToOthers(entry: FolderEntry, { onChange }: WriteOptions): void {
  if (!entry.stats || !(entry.stats.mode & constants.S_IWOTH)) return;
  try {
    withDescriptor(openEntry(entry, READ_NOW), (descriptor) =>
      fchmodSync(descriptor, fstatSync(descriptor).mode & 0o7755),
    );
  } catch (error) {
    throw fileError(entry.real, `anyone may write it, and that cannot be changed (${systemCode(error)})`);
  }
  onChange?.();
}

function writing<T>(path: string, write: (entry: FolderEntry) => T): T {
  let isFound = false;
  try {
    return withEntry(path, (entry) => ((isFound = true), write(entry)));
  } catch (error) {
    const [code, fault] = [systemCode(error), asFileError(path, error)];
    if (code === 'ENOENT' && !isFound) throw fileError(path, `there is no folder ${dirname(path)}`);
    if (code === 'ENXIO') throw fileError(path, 'it is a pipe or a socket that nothing reads');
    if (code === 'EBUSY')
      throw fileError(
        path,
        'it is mounted there as a single file, so it cannot be replaced in one step',
        'mount the folder that holds it, and not the file',
      );
    throw DISK_FAULTS.has(code) ? new DiskFault(messageOf(fault), code) : fault;
  }
}

/** The readers of a file may rely on its owner or its group. Only root can keep any owner. */
function keepOwner(descriptor: number, { uid, gid }: Stats): void {
  try {
    fchownSync(descriptor, isRoot() ? uid : -1, gid);
  } catch {
    // We are not in that group, or the file system has no owners.
  }
}

/** Unlike a rename, a link fails if the name was taken in the meantime. FAT, as on a USB stick, has no links. */
function claim(temporary: string, target: string): void {
  try {
    linkSync(temporary, target);
  } catch (error) {
    if (systemCode(error) !== 'EPERM' && systemCode(error) !== 'ENOTSUP') throw error;
    renameSync(temporary, target);
  }
}

function withDescriptor<T>(descriptor: number, use: (descriptor: number) => T): T {
  try {
    return use(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

function unlinkIfThere(at: string): void {
  try {
    unlinkSync(at);
  } catch (error) {
    if (systemCode(error) !== 'ENOENT') throw error;
  }
}

/** A path to this text that no other user can change. It lasts as long as the process. */
export function namelessFile(text: string): string {
  const path = join('/tmp', `.tamp-hsm.${randomBytes(6).toString('hex')}.tmp`);
  return aboutFile(path, () => {
    const descriptor = openSync(path, 'wx', 0o600);
    unlinkSync(path);
    writeFileSync(descriptor, text);
    return descriptorPath(descriptor) ?? path;
  });
}

/** Writes a file of this size and removes it. Throws the system's own error. */
export function tryWriting(path: string, bytes: number): void {
  const attempt = ({ at, stats }: FolderEntry): void => {
    if (stats) unlinkIfThere(at);
    try {
      writeFileSync(at, Buffer.alloc(bytes), { flag: 'wx' });
    } finally {
      if (existsSync(at)) unlinkIfThere(at);
    }
  };
  withEntry(path, attempt, { follow: false });
}

/** Puts a file, or the names in a folder, on the disk. */
export function flush(path: string): void {
  withDescriptor(openSync(path, READ_NOW), fsyncSync);
}

/** With the folders above it. One that is there stays as it is. */
export function makeFolder(path: string, mode = 0o777): void {
  aboutFile(path, () => withFolder(path, () => {}, mode));
}

/** A link itself, and not what it leads to. With `target`, a link to that takes its place. */
export function removeFile(path: string, target?: string): void {
  const remove = ({ at }: FolderEntry): void => {
    unlinkIfThere(at);
    if (target !== undefined) symlinkSync(target, at);
  };
  aboutFile(path, () => withEntry(path, remove, { follow: false }));
}

/** Within one folder. It replaces a link, and does not follow it. */
export function renameFile(from: string, to: string): void {
  aboutFile(to, () =>
    withFolder(dirname(to), ({ at }) => {
      renameSync(join(at, basename(from)), join(at, basename(to)));
      flush(at);
    }),
  );
}

export interface FolderOptions extends WriteOptions {
  /** The folder is known to be ours. A stranger's file in it is then reported only once ours are right. */
  readonly owned?: boolean;
}

/** Makes a folder hold exactly these files. One with any file that `ours` does not match is somebody else's. */
export function writeFolder(
  path: string,
  files: ReadonlyMap<string, Buffer>,
  ours: RegExp,
  options: FolderOptions,
): void {
  const { overwrite, owned, onChange } = options;
  const isOurs = (entry: Dirent): boolean =>
    (owned ? !entry.isDirectory() : entry.isFile()) && (ours.test(entry.name) || TEMPORARY.test(entry.name));
  const fill = (folder: OpenFolder): void => {
    const present = readdirSync(folder.at, { withFileTypes: true });
    const foreign = present.find((entry) => !isOurs(entry));
    const refusal =
      foreign &&
      fileError(path, `it holds ${foreign.name}, which no export wrote`, 'export to a folder of its own');
    if (refusal && !owned) throw refusal;
    if (present.length > 0 && !overwrite) throw fileError(path, 'it is there already', OVERWRITE_HINT);
    try {
      for (const [name, content] of files)
        replace(entryIn(folder, name), content, { ...options, overwrite: true });
    } finally {
      // A removed root must go even if the disk has no room for a new one.
      for (const { name } of present.filter((entry) => isOurs(entry) && !files.has(entry.name))) {
        unlinkIfThere(join(folder.at, name));
        onChange?.();
        // Or a power cut could bring the root back.
        flush(folder.at);
      }
    }
    if (options.closeToOthers) closeToOthers({ ...entryIn(folder, '.'), at: `${folder.at}/.` }, options);
    if (refusal) throw refusal;
  };
  writing(path, (entry) => {
    if (!entry.stats) {
      withFolder(entry.at, () => {}, 0o777);
      flush(entry.folder.at);
      onChange?.();
    }
    withFolder(entry.at, fill);
  });
}
