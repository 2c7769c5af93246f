// Saves anchor files, and reads them as the commands do.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll } from 'vitest';
import { TampHsmError } from '../../src/core/common/errors.js';
import { readAnchorFiles } from '../../src/io/files/anchors.js';

const scratch = mkdtempSync(join(tmpdir(), 'tamp-test-'));
afterAll(() => rmSync(scratch, { recursive: true }));

export function folderOf(files) {
  const folder = mkdtempSync(join(scratch, 'folder'));
  for (const [name, content] of Object.entries<string | Buffer>(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

export const saved = (content) => join(folderOf({ 'roots.txt': content }), 'roots.txt');

export function read(paths, options = {}) {
  const warnings = [];
  const found = readAnchorFiles([paths].flat(), (text) => warnings.push(text), options).map(
    ({ anchor }) => anchor,
  );
  return { anchors: found.map(({ der }) => der), found, warnings };
}

/** The message and the hint of the error that `work` must give. */
export function errorOf(work) {
  try {
    work();
  } catch (error) {
    if (error instanceof TampHsmError) return `${error.message}\n${error.hint ?? ''}`;
    throw error;
  }
  throw new Error('it was not refused');
}

export const refusalOf = (paths, options = {}) => errorOf(() => read(paths, options));
