// SoftHSM opens its files by name, and follows any link. So before root runs it, the way to them is checked and fixed.
import { closeSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { isMainThread } from 'node:worker_threads';
import { aboutFile } from '../files/errors.js';
import {
  holdFolder,
  isExposed,
  type OpenFolder,
  openPrivate,
  withEntry,
  withFolder,
} from '../files/links.js';
import { readPrivateFile } from '../files/read.js';
import { namelessFile } from '../files/write.js';
import { confPath, setupFault, TOKENDIR, tokendirIn } from './softhsm-setup.js';

let guarded: string | undefined;

/** Throws if another user's link would send root's SoftHSM to files that are not that user's. */
export function guardSoftHsm(): void {
  const path = confPath();
  // A daemon's main thread has done this. A fault of the set-up is for the module's start to report.
  if (!isMainThread || path === guarded || setupFault() !== undefined) return;
  const conf = readPrivateFile(path).toString();
  const tokendir = tokendirIn(conf);
  const tokens = aboutFile(tokendir, () => holdFolder(tokendir));
  checkLinks(tokens, 1);
  if (tokens.isPinned || isExposed(path) || isExposed(tokendir)) {
    const at = tokens.isPinned ? tokens.at : tokens.real;
    process.env.SOFTHSM2_CONF = namelessFile(`${conf.replace(TOKENDIR, '')}\ndirectories.tokendir = ${at}\n`);
  }
  guarded = confPath();
}

function checkLinks(folder: OpenFolder, depth: number): void {
  for (const found of readdirSync(folder.at, { withFileTypes: true })) {
    const path = join(folder.real, found.name);
    if (found.isSymbolicLink()) aboutFile(path, () => checkTarget(path));
    if (depth > 0 && statSync(path, { throwIfNoEntry: false })?.isDirectory())
      aboutFile(path, () => withFolder(path, (inner) => checkLinks(inner, depth - 1)));
  }
}

/** A link to nothing would have SoftHSM make a file there. */
function checkTarget(path: string): void {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats?.isFile()) closeSync(openPrivate(path));
  else if (!stats?.isDirectory()) withEntry(path, () => {});
}
