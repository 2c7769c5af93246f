// A module writes files even to read a token. On a service's host, root therefore runs it as the service's user.
import { closeSync, existsSync, openSync } from 'node:fs';
import { type Account, actAs, become, isRoot } from '../files/account.js';
import { fileError } from '../files/errors.js';
import { folderStats } from '../files/links.js';
import { guardSoftHsm } from './softhsm-guard.js';
import { isSoftHsm } from './softhsm-setup.js';
import type { TokenUri } from './uri.js';

let findOwner: () => Account | undefined = () => undefined;
let leave: (() => void) | undefined;

/** `find` is called only when a module starts, which a reader beside a daemon never has to wait for. */
export function setTokenOwner(find: () => Account | undefined): void {
  findOwner = find;
}

/** Undefined unless this process is root's, and the token another user's. */
function tokenOwner(): Account | undefined {
  return isRoot() ? findOwner() : undefined;
}

/** As `tokenOwner`. If root stays root, it is first kept from other users' links. */
function ownerToRun(uri: TokenUri): Account | undefined {
  const owner = tokenOwner();
  if (!owner && isRoot() && isSoftHsm(uri)) guardSoftHsm();
  return owner;
}

export function enterAsOwner(uri: TokenUri): void {
  const owner = ownerToRun(uri);
  if (owner) leave = actAs(owner);
}

export function leaveAsOwner(): void {
  leave?.();
  leave = undefined;
}

/** For the caller's own files, such as a PIN that only root can read, while a module is running. */
export function asCaller<T>(work: () => T): T {
  if (!leave) return work();
  leaveAsOwner();
  try {
    return work();
  } finally {
    enterAsOwner({});
  }
}

/** Root can read a file that the service cannot. */
export function checkOwnerReads(path: string): void {
  const owner = existsSync(path) && tokenOwner();
  if (!owner) return;
  const back = actAs(owner);
  try {
    closeSync(openSync(path, 'r'));
  } catch {
    throw fileError(
      path,
      "the token's owner cannot read it",
      `run: chown ${owner.name ?? owner.uid}: ${path}`,
    );
  } finally {
    back();
  }
}

/** For a command that does the service's own work. */
export function becomeOwner(uri: TokenUri): void {
  const owner = ownerToRun(uri);
  if (owner) become(owner);
}

/** What root writes into a folder of the token's owner has to be that user's, who may want to replace it. */
export function asOwnerIn(folder: string, write: () => void): void {
  const { uid = 0 } = (isRoot() && folderStats(folder)) || {};
  const owner = uid === 0 ? undefined : tokenOwner();
  const back = owner?.uid === uid ? actAs(owner) : undefined;
  try {
    write();
  } finally {
    back?.();
  }
}
