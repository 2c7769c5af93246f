// Root's part: puts a store's roots in the machine's own files, and gives Debian's back. Each run finishes a killed one.
import { randomBytes } from 'node:crypto';
import { chownSync, existsSync, lstatSync, readdirSync, readlinkSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { EMPTY } from '../../core/common/bytes.js';
import { messageOf, usageError, type Warn } from '../../core/common/errors.js';
import { hex } from '../../core/common/text.js';
import { encodeJks } from '../../core/formats/jks.js';
import { aboutFile, fileError } from '../../io/files/errors.js';
import { lockFolder } from '../../io/files/lock.js';
import { readFile, readPrivateFile } from '../../io/files/read.js';
import { destinationOf, flush, makeFolder, removeFile, renameFile, writeFile } from '../../io/files/write.js';
import { debiansTool, installHooks, removeHooks, runTool } from './hooks.js';
import { BUNDLE, CACERTS, CERTS, SAVED, SETTINGS_FILE, SYSTEM_FOLDER } from './paths.js';
import { type SystemSettings, writeSystemSettings } from './settings.js';
import {
  certificatesIn,
  compareMachine,
  contentOf,
  isOurKeystore,
  javaFiles,
  type Step,
  withBlocked,
} from './steps.js';
import { MARK, type Wanted } from './wanted.js';

const LOCK_WAIT_MS = 120_000;
const JAVA_STATE = '/var/lib/ca-certificates-java';
const PUBLIC = { overwrite: true, mode: 0o644 };

export function checkIsDebian(): void {
  const release = contentOf('/etc/os-release')?.toString() ?? '';
  if (/^ID(?:_LIKE)?=.*\b(?:debian|ubuntu)\b/m.test(release) && existsSync('/usr/bin/dpkg-divert')) return;
  throw usageError(
    '`system` works on Debian and Ubuntu only',
    'for other systems, see "The whole machine" in docs/using.md',
  );
}

/** One at a time, as the unit, dpkg and an operator may all ask at once. */
export async function whileLocked<T>(change: () => T | Promise<T>): Promise<T> {
  process.umask(0o022);
  makeFolder(SYSTEM_FOLDER, 0o755);
  const lock = await lockFolder(
    SYSTEM_FOLDER,
    LOCK_WAIT_MS,
    fileError(SYSTEM_FOLDER, 'another `system` command is at work'),
  );
  try {
    return await change();
  } finally {
    lock.release();
  }
}

/** A link is kept as a link. */
function save(path: string): void {
  // A later file of that name is kept too, and is not put back.
  const copy =
    join(SAVED, path) + (lstatSync(join(SAVED, path), { throwIfNoEntry: false }) ? `~${Date.now()}~` : '');
  const stats = lstatSync(path, { throwIfNoEntry: false });
  if (!stats) return;
  makeFolder(SAVED, 0o700);
  makeFolder(dirname(copy), 0o700);
  if (stats.isSymbolicLink()) removeFile(copy, readlinkSync(path));
  else {
    writeFile(copy, readPrivateFile(path), { overwrite: true, mode: stats.mode & 0o777 });
    chownSync(copy, stats.uid, stats.gid);
  }
}

function take(step: Step, warn: Warn): void {
  const { path } = step;
  if (step.action === 'write') {
    makeFolder(dirname(path), 0o755);
    const isInFolder = dirname(path) === CERTS;
    const real = isInFolder ? path : destinationOf(path);
    if (step.saves) save(real);
    // A link of that name is replaced, and not followed. So is a file that has only the wrong mode.
    const temporary = join(dirname(real), `.${basename(path)}.${hex(randomBytes(6))}.tmp`);
    writeFile(temporary, step.content, PUBLIC);
    return renameFile(temporary, real);
  }
  if (step.action === 'setAside') {
    save(path);
    warn(`${path} held a root that is not from the store, and is now in ${join(SAVED, CERTS)}`);
  }
  return removeFile(path);
}

/** Gives what is still wrong. One file that cannot be written holds back no other. */
export function applyWanted(
  settings: SystemSettings,
  wanted: Wanted,
  warn: Warn,
): { changed: number; problems: string[] } {
  const faults: string[] = [];
  const attempt = (path: string, work: () => void): void => {
    try {
      aboutFile(path, work);
    } catch (error) {
      faults.push(messageOf(error));
    }
  };
  attempt(SYSTEM_FOLDER, () => installHooks(settings));
  const { steps } = compareMachine(wanted, new Date());
  for (const step of steps) attempt(step.path, () => take(step, warn));
  attempt(CERTS, () => flush(CERTS));
  const left = compareMachine(wanted, new Date());
  const unexplained =
    faults.length === 0 ? left.steps.map(({ path }) => `something else keeps writing ${path}`) : [];
  return { changed: steps.length, problems: [...faults, ...unexplained, ...left.problems] };
}

export function beginFollowing(settings: SystemSettings): void {
  if (!existsSync(SETTINGS_FILE)) save(BUNDLE);
  writeSystemSettings(settings);
}

function restoreSaved(): void {
  const entries = existsSync(SAVED) ? readdirSync(SAVED, { recursive: true, withFileTypes: true }) : [];
  for (const entry of entries.filter((each) => !each.isDirectory() && !each.name.endsWith('~'))) {
    const copy = join(entry.parentPath, entry.name);
    const path = copy.slice(SAVED.length);
    // A Java that has been removed since needs nothing back.
    if (existsSync(dirname(path))) {
      if (entry.isSymbolicLink()) removeFile(path, readlinkSync(copy));
      else {
        const { mode, uid, gid } = statSync(copy);
        writeFile(path, readFile(copy), { overwrite: true, mode: mode & 0o777 });
        chownSync(path, uid, gid);
      }
    }
    removeFile(copy);
  }
}

/** It needs no store. Gives the command that tells Debian's other stores, which is to run once the lock is free. */
export function stopFollowing(settings: SystemSettings | undefined): () => void {
  if (settings) writeSystemSettings({ ...settings, isEnding: true });
  const tool = debiansTool();
  const ours = (): string[] =>
    readdirSync(CERTS)
      .map((name) => join(CERTS, name))
      .filter((path) => lstatSync(path).isFile() && contentOf(path)?.toString('latin1').startsWith(MARK));
  makeFolder(CERTS, 0o755);
  restoreSaved();
  if (tool) runTool(tool, '--fresh', '--hooksdir', '');
  else if (
    ours().some((path) => contentOf(BUNDLE)?.includes(contentOf(path)?.subarray(MARK.length) ?? EMPTY))
  )
    removeFile(BUNDLE);
  for (const path of ours()) removeFile(path);

  const { stores, blocklists } = javaFiles();
  for (const path of blocklists)
    writeFile(path, withBlocked(contentOf(path) ?? EMPTY, []), { overwrite: true });
  // Java came later, so there is no earlier cacerts. Debian's tools know their entries by these names.
  const debians = readdirSync(CERTS).flatMap((name) =>
    (name.endsWith('.pem') ? certificatesIn(contentOf(join(CERTS, name))).slice(0, 1) : []).map(
      ({ der }) => [`debian:${name.toLowerCase()}`, der] as const,
    ),
  );
  for (const path of stores.filter((each) => isOurKeystore(contentOf(each))))
    if (existsSync(JAVA_STATE) || path !== CACERTS)
      writeFile(path, encodeJks(new Map(debians), 'changeit'), PUBLIC);
    else removeFile(path);
  // The saved cacerts may have a root that Debian has dropped since.
  if (existsSync(JAVA_STATE)) writeFile(`${JAVA_STATE}/fresh`, '', PUBLIC);
  removeHooks();
  removeFile(SETTINGS_FILE);
  return () => {
    const restored = debiansTool();
    if (restored) runTool(restored, '--fresh');
  };
}
