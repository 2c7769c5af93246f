// The file names a command to run and a library to load, so whoever can write it is as good as its reader.
import { closeSync, constants, fstatSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { MAX_SETTINGS_BYTES } from '../../common/limits.js';
import { aboutFile, fileError } from '../../files/errors.js';
import { isReadOnly, openPrivate } from '../../files/links.js';
import { decodeText } from '../../files/read.js';

const STICKY = 0o1000;
const WHY = 'and it can name a command to run';

function isOpenToAll(folder: string): boolean {
  const { mode } = statSync(folder);
  return (mode & constants.S_IWOTH) !== 0 && !(mode & STICKY) && !isReadOnly(folder);
}

/** The file that is judged is the one that is read, whatever happens to its name meanwhile. */
export function readGuarded(path: string): string {
  if (path === '/dev/null') return '';
  return aboutFile(path, () => {
    const descriptor = openPrivate(path, constants.O_NONBLOCK);
    try {
      const stats = fstatSync(descriptor);
      if (!stats.isFile()) throw fileError(path, 'it is not a plain file');
      if (stats.mode & (constants.S_IWGRP | constants.S_IWOTH))
        throw fileError(path, `others can write it, ${WHY}`, `run: chmod go-w ${path}`);
      if (stats.uid !== 0 && stats.uid !== process.geteuid?.())
        throw fileError(
          path,
          `its owner, user ${stats.uid}, can write it, ${WHY}`,
          'give it to root, or run this as its owner',
        );
      const open = [dirname(path), dirname(realpathSync(path))].find(isOpenToAll);
      if (open) throw fileError(path, `others can write its folder, ${WHY}`, `run: chmod o-w ${open}`);
      if (stats.size > MAX_SETTINGS_BYTES)
        throw fileError(path, `it is larger than ${MAX_SETTINGS_BYTES} bytes`);
      return decodeText(path, readFileSync(descriptor));
    } finally {
      closeSync(descriptor);
    }
  });
}
