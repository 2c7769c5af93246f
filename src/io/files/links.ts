// Resolves a path one name at a time, so that another user's link cannot steer root. Root follows such a link only
// to what that user owns. Everything that writes, or opens a token's folder, a PIN or a key, goes through here.
import {
  accessSync,
  closeSync,
  constants,
  fstatSync,
  lstatSync,
  mkdirSync,
  openSync,
  readlinkSync,
  statfsSync,
  type Stats,
  statSync,
} from 'node:fs';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { systemCode } from '../../core/common/errors.js';
import { isRoot } from './account.js';
import { aboutFile, fileError } from './errors.js';

export interface OpenFolder {
  /** Absolute, and with no link in it. */
  readonly real: string;
  /** The path to give the system. It leads to this very folder, whatever another user renames meanwhile. */
  readonly at: string;
  readonly stats: Stats;
  /** Another user could swap this folder, or one above it, so `at` goes through an open descriptor. */
  readonly isPinned: boolean;
}

/** A name in a folder. Open it only with `openEntry`, which follows no link that has taken its place. */
export interface FolderEntry extends Pick<OpenFolder, 'real' | 'at'> {
  readonly folder: OpenFolder;
  /** Undefined if nothing is there. */
  readonly stats: Stats | undefined;
  /** A name under /proc for a pipe or a terminal, which only the kernel can follow. */
  readonly isDescriptor?: boolean;
}

/** Node's constants lack it. */
const O_PATH = 0o10000000;
const STICKY = 0o1000;
const PROC_MAGIC = 0x9fa0;
/** As Linux. */
const MAX_LINKS = 40;
/** In place of a user's number: the members of a group, or everyone. */
const SEVERAL = -1;

/** Kubernetes mounts a Secret or a ConfigMap read-only, in a folder whose mode lets anyone write. */
export function isReadOnly(folder: string): boolean {
  try {
    accessSync(folder, constants.W_OK);
    return false;
  } catch (error) {
    return systemCode(error) === 'EROFS';
  }
}

/** The users other than root who can put something else under the name of this entry. */
export function whoCanReplace({ at, stats: { uid, mode } }: OpenFolder, entry: Stats): number[] {
  const isShared = (mode & (constants.S_IWGRP | constants.S_IWOTH)) !== 0 && !isReadOnly(at);
  const others = !isShared ? 0 : mode & STICKY ? entry.uid : SEVERAL;
  return [uid, others].filter((user) => user !== 0);
}

function systemError(code: string): Error {
  return Object.assign(new Error(code), { code });
}

class Walk {
  readonly #path: string;
  readonly #isGuarded = isRoot();
  readonly #descriptors: number[] = [];
  /** The folders above the present one, which `..` goes back to. */
  #above: OpenFolder[] = [];
  #folder: OpenFolder;
  /** Each user who has had a say in the way, with the first link that gave it. */
  readonly #steeredBy = new Map<number, string>();
  #links = 0;

  constructor(path: string) {
    if (path === '') throw systemError('ENOENT');
    this.#path = path;
    this.#folder = isAbsolute(path) ? startAt('/', '/') : startAt(process.cwd(), '.');
  }

  get isSteered(): boolean {
    return this.#steeredBy.size > 0;
  }

  close(): void {
    for (const descriptor of this.#descriptors.splice(0)) closeSync(descriptor);
  }

  /** With a mode, the folder is made if it is missing, and so are those above it. */
  toFolder(path: string, mode?: number): OpenFolder {
    this.#descend(path, mode);
    this.checkOwner(this.#folder.stats.uid);
    return this.#folder;
  }

  toEntry(path: string, follow: boolean): FolderEntry {
    const name = basename(path);
    if (name === '' || name === '.' || name === '..') {
      this.#descend(path);
      return entryIn(this.#folder, '.');
    }
    this.#descend(dirname(path));
    const entry = entryIn(this.#folder, name);
    if (!follow || !entry.stats?.isSymbolicLink()) return entry;
    const target = this.#readLink(entry, entry.stats);
    const opened = this.#isOnProc() ? statSync(entry.at) : undefined;
    if (opened && !((opened.isFile() || opened.isDirectory()) && opened.nlink > 0))
      return { ...entry, stats: opened, isDescriptor: true };
    return this.toEntry(target, follow);
  }

  /** Notes who could have made or changed this link. */
  steer({ real, folder }: FolderEntry, link: Stats): void {
    if (!this.#isGuarded) return;
    for (const user of [link.uid, ...whoCanReplace(folder, link)])
      if (user !== 0 && !this.#steeredBy.has(user)) this.#steeredBy.set(user, real);
  }

  /** Throws if anyone but this user has had a say in the way here. */
  checkOwner(owner: number): void {
    for (const [user, link] of this.#steeredBy) {
      if (user === owner) continue;
      const who = user === SEVERAL ? 'another user' : `user ${user}`;
      throw fileError(
        this.#path,
        `root does not follow the link ${link}, which ${who} could have made or changed`,
        'find out who made that link; then remove it, name its target itself, or run this as that user',
      );
    }
  }

  #descend(path: string, mode?: number): void {
    if (isAbsolute(path)) [this.#above, this.#folder] = [[], startAt('/', '/')];
    const names = path.split('/').filter((name) => name !== '' && name !== '.');
    for (const [index, name] of names.entries()) {
      const { real, at, stats } = this.#folder;
      // A link must not lead root to its maker's folder by a way that is closed to that user.
      if (!(stats.mode & constants.S_IXOTH)) this.checkOwner(stats.uid);
      if (name === '..') this.#folder = this.#above.pop() ?? startAt(dirname(real), join(at, '..'));
      else this.#enter(name, mode === undefined || index === names.length - 1 ? mode : 0o777);
    }
  }

  #enter(name: string, mode: number | undefined): void {
    const parent = this.#folder;
    if (mode !== undefined && !entryIn(parent, name).stats) this.#make(join(parent.at, name), mode);
    const entry = entryIn(parent, name);
    const { real, at, stats } = entry;
    if (!stats) throw systemError('ENOENT');
    if (stats.isSymbolicLink()) {
      const target = this.#readLink(entry, stats);
      // /proc/PID/root reads as "/", and leads into that process's container.
      const isKernels = this.#isOnProc() && isAbsolute(target);
      return isKernels ? this.#pin(entry, 0) : this.#descend(target);
    }
    if (!stats.isDirectory()) throw systemError('ENOTDIR');
    if (this.#isGuarded && whoCanReplace(parent, stats).length > 0)
      return this.#pin(entry, constants.O_NOFOLLOW);
    this.#above.push(parent);
    this.#folder = { real, at, stats, isPinned: parent.isPinned };
    return undefined;
  }

  #make(at: string, mode: number): void {
    this.checkOwner(this.#folder.stats.uid);
    try {
      mkdirSync(at, { mode });
    } catch (error) {
      // Another process was quicker.
      if (systemCode(error) !== 'EEXIST') throw error;
    }
  }

  /** Node has no openat(2). A descriptor's name under /proc does the same. */
  #pin({ real, at }: FolderEntry, flags: number): void {
    const descriptor = openSync(at, O_PATH | constants.O_DIRECTORY | flags);
    this.#descriptors.push(descriptor);
    const pinned = descriptorPath(descriptor);
    if (pinned === undefined)
      throw fileError(
        this.#path,
        `another user could swap ${real}, and root cannot guard against that without /proc`,
        'mount /proc, or run this as that user',
      );
    this.#above.push(this.#folder);
    this.#folder = { real, at: pinned, stats: fstatSync(descriptor), isPinned: true };
  }

  #readLink(entry: FolderEntry, link: Stats): string {
    if (++this.#links > MAX_LINKS) throw systemError('ELOOP');
    // In a user namespace, /proc/self seems to be a stranger's.
    if (entry.real !== '/proc/self') this.steer(entry, link);
    return readlinkSync(entry.at);
  }

  #isOnProc(): boolean {
    return statfsSync(this.#folder.at).type === PROC_MAGIC;
  }
}

function startAt(real: string, at: string): OpenFolder {
  return { real, at, stats: statSync(at), isPinned: false };
}

/** A name that child processes can use too. Undefined where /proc is not mounted. */
export function descriptorPath(descriptor: number): string | undefined {
  return lstatSync('/proc/self', { throwIfNoEntry: false })
    ? `/proc/${readlinkSync('/proc/self')}/fd/${descriptor}`
    : undefined;
}

/** Follows no link. */
export function entryIn(folder: OpenFolder, name: string): FolderEntry {
  const at = join(folder.at, name);
  return { folder, real: join(folder.real, name), at, stats: lstatSync(at, { throwIfNoEntry: false }) };
}

export function openEntry({ at, isDescriptor }: FolderEntry, flags: number): number {
  return openSync(at, isDescriptor ? flags : flags | constants.O_NOFOLLOW);
}

function walking<T>(path: string, use: (walk: Walk) => T): T {
  const walk = new Walk(path);
  try {
    return use(walk);
  } finally {
    walk.close();
  }
}

/** Where a write to this path lands, even if nothing is there yet. Without `follow`, a last link is itself the entry. */
export function withEntry<T>(path: string, use: (entry: FolderEntry) => T, { follow = true } = {}): T {
  return walking(path, (walk) => {
    const entry = walk.toEntry(path, follow);
    walk.checkOwner(entry.folder.stats.uid);
    return use(entry);
  });
}

/** With a mode, the folder is made if it is missing. */
export function withFolder<T>(path: string, use: (folder: OpenFolder) => T, mode?: number): T {
  return walking(path, (walk) => use(walk.toFolder(path, mode)));
}

/** As `withFolder`, for as long as the process lives. */
export function holdFolder(path: string, mode?: number): OpenFolder {
  const walk = new Walk(path);
  try {
    return walk.toFolder(path, mode);
  } catch (error) {
    walk.close();
    throw error;
  }
}

/** Opens a file that root must not read for another user, such as a PIN, a key or a configuration. */
export function openPrivate(path: string, flags = 0): number {
  return walking(path, (walk) => {
    const entry = walk.toEntry(path, true);
    if (!entry.stats) throw systemError('ENOENT');
    walk.checkOwner(entry.stats.uid);
    const descriptor = openEntry(entry, constants.O_RDONLY | flags);
    try {
      const stats = fstatSync(descriptor);
      // A hard link steers as well as a symbolic one.
      if (stats.isFile() && stats.nlink > 1 && !entry.isDescriptor) walk.steer(entry, stats);
      walk.checkOwner(stats.uid);
      return descriptor;
    } catch (error) {
      closeSync(descriptor);
      throw error;
    }
  });
}

/** Undefined if it is not there. */
export function folderStats(path: string): Stats | undefined {
  return aboutFile(path, () => {
    try {
      return withFolder(path, ({ stats }) => stats);
    } catch (error) {
      if (systemCode(error) === 'ENOENT') return undefined;
      throw error;
    }
  });
}

/** Whether another user could make this path lead elsewhere, or change what is there. */
export function isExposed(path: string): boolean {
  return walking(path, (walk) => {
    const { folder, stats } = walk.toEntry(path, true);
    if (walk.isSteered || folder.isPinned || !stats) return true;
    return whoCanReplace(folder, stats).length > 0 || stats.uid !== 0;
  });
}
