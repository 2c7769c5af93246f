// Reads the manual's pages, and runs their commands.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { COMMAND, ROOT, run } from '../support/rig.js';

export const FENCED = /^( *)```(\w+)\n([^]*?)^\1```$/gm;

/** The person at the terminal says yes. `system` would change this machine's roots, so only test/system runs it. */
const PRELUDE = `tamp-hsm() {
  case "$1" in system) ;; approve) '${COMMAND}' "$@" --yes ;; *) '${COMMAND}' "$@" ;; esac
}\n`;

export const page = (name) => readFileSync(join(ROOT, name), 'utf8');

export function section(name, heading) {
  const [, after] = page(name).split(`# ${heading}\n`);
  return after.split(/\n##+ /)[0];
}

export function blocks(text, language = 'sh') {
  const found = [...text.matchAll(FENCED)].filter((match) => match[2] === language).map((match) => match[3]);
  expect(found).not.toEqual([]);
  return found;
}

export async function shell(script, options) {
  const { code, stdout, stderr } = await run('bash', ['-euo', 'pipefail', '-c', PRELUDE + script], options);
  if (code !== 0) throw new Error(`exit ${code} from ${script}${stdout}${stderr}`);
  return stdout;
}

/** Ids, dates, counts and the width of columns differ from run to run. A count of 0 is kept, as it is a verdict. */
const masked = (text) =>
  text
    .replaceAll(/urn:uuid:\S+|\b[\da-f]{8,}\b…?/g, 'ID')
    .replaceAll(/\d{4}-\d\d-\d\d[\dT:Z]*|\d+ (?:second|minute)s?/g, 'TIME')
    .replaceAll(/(?<![\w-])[1-9]\d*/g, 'N')
    .replaceAll(/(?<=\S) +/g, ' ');

/** What a page shows must be what was printed. A line of `…` stands for any lines, and `web-17` for this host. */
export function expectShown(shown, printed) {
  const pattern = masked(shown)
    .replaceAll(/[$()*+.?[\\\]^{|}]/g, '\\$&')
    .replaceAll(/^ *…\n/gm, '(?:.*\\n)+')
    .replaceAll('web-17', '\\S+');
  expect(masked(printed)).toMatch(new RegExp(`^${pattern}$`));
}
