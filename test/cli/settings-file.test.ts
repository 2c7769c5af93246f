import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from 'vitest';
import { z } from 'zod';
import { many, needed, one, toggle } from '../../src/cli/flags/flag.js';
import { countValue, nameValue, oneOf, pathValue, textValue } from '../../src/cli/flags/values.js';
import { readSettings } from '../../src/cli/settings-file/read.js';
import { jsonSchema } from '../../src/cli/settings-file/schema.js';
import { unlessFaulty } from '../../src/core/common/errors.js';

const SHAPE = {
  help: 'a file',
  flags: {
    feedName: one('name', textValue, ''),
    pathLength: one('number', countValue, ''),
    subject: one('name', nameValue, ''),
    kind: one('kind', oneOf(['a', 'b']), ''),
    wait: toggle(''),
  },
  lists: {
    roots: {
      help: 'roots',
      flags: { from: needed('file', pathValue, ''), set: many('name', textValue, '') },
    },
  },
  refused: { pin: 'use pin-file' },
};
const folder = mkdtempSync(join(tmpdir(), 'settings-'));
const path = join(folder, 'file.yaml');
afterAll(() => rmSync(folder, { recursive: true }));

function read(contents: string | Buffer) {
  writeFileSync(path, contents);
  return readSettings(path, SHAPE);
}

describe('a file of settings', () => {
  const text =
    'feed-name: no\nwait: true\nroots:\n  - from: a.pem\n    set: &s [010, ~]\n  - { from: /b, set: *s }\n';
  it.each([
    ['UTF-8', text],
    ['a BOM and CRLF', `\ufeff${text.replaceAll('\n', '\r\n')}`],
    ['UTF-16', Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['big-endian UTF-16', Buffer.from(text, 'utf16le').swap16()],
    ['YAML 1.1', `%YAML 1.1\n---\n${text.replace('wait: true\n', '')}wait: true`, 1],
  ])('is read in %s', (_, contents, shift = 0) => {
    const { values, lists } = read(contents);
    expect(values).toMatchObject({ feedName: 'no', wait: true, pathLength: undefined });
    expect(lists.roots.map(({ line, values: entry }) => [line - shift, entry.from, entry.set])).toEqual([
      [4, join(folder, 'a.pem'), ['010', '~']],
      [6, '/b', ['010', '~']],
    ]);
  });

  it('takes one value or entry for a list, false for a switch, and comments alone', () => {
    const { values, lists } = read('wait: false\nroots: { from: a, set: x }');
    expect([values.wait, lists.roots[0]?.values.set]).toEqual([false, ['x']]);
    expect(read('# nothing\n').lists.roots).toEqual([]);
  });

  it.each([
    ['wait: true\nfeedname: a', 'line 2: the key "feedname" is unknown; the nearest is feed-name'],
    ['roots:\n  - from: a\n    sets: b', 'line 3: the key "sets" is unknown; the nearest is set'],
    ['constructor: a', 'line 1: the key "constructor" is unknown'],
    ['wait: true\npin:1234: x', 'line 2: the key "pin…" is unknown'],
    ['wait: true\nwait: true', 'line 2: wait is repeated: it is on line 1 too'],
    ['wait: maybe', 'line 1: wait must be true or false'],
    ['feed-name: [a]', 'line 1: feed-name must be one value'],
    ['feed-name:', 'line 1: feed-name has no value'],
    ['feed-name: "\\0"', 'line 1: feed-name has a zero byte'],
    ['\npath-length: x', 'line 2: path-length must be a whole number'],
    ['\nsubject: x', 'line 2: subject: '],
    ['roots: a', 'line 1: roots must be a list of entries'],
    ['roots:\n  - a', 'line 2: an entry of roots must be keys with values'],
    ['roots:\n  - set: a', 'line 2: an entry of roots needs the key from'],
    ['roots:\n  - { from: a, set: [] }', 'line 2: set is an empty list'],
    ['roots:\n  - from: a\n    set:\n      - a\n      - [b]', 'line 5: set must be a value or a list'],
    ['- a', 'line 1: the file must be keys with values'],
    ['wait: true\n---\nwait: false', 'line 2: it is not valid YAML: multiple docs'],
    ['feed-name: !vault a', 'line 1: it is not valid YAML'],
    ['feed-name: *a', 'line 1: an alias has no anchor'],
    ['roots: &r [*r]', 'line 1: an entry of roots must be keys'],
  ])('refuses %j', (contents, problem) => {
    expect(() => read(contents)).toThrow(`${path}: ${problem}`);
  });

  it('is bounded in size, in depth and in what its aliases stand for', () => {
    expect(() => read('#'.repeat(2 ** 20 + 1))).toThrow('larger than');
    expect(() => read(`kind: ${'['.repeat(20_000)}`)).toThrow('not valid YAML');
    const entry = `&e { from: a, set: [${'a,'.repeat(400)}] }`;
    expect(() => read(`roots: [${entry}${', *e'.repeat(400)}]`)).toThrow('too many values');
  });

  it.each([
    [{ kind: 'a', 'feed-name': 10, roots: [{ from: 'a', set: ['b'] }] }, true],
    [{ kind: 'c' }, false],
    [{ wait: 'maybe' }, false],
    [{ feedname: 'a' }, false],
    [{ roots: [{ set: 'a' }] }, false],
  ])('has a schema that agrees on %j', (value, valid) => {
    expect(z.fromJSONSchema(JSON.parse(jsonSchema(SHAPE))).safeParse(value).success).toBe(valid);
    expect(unlessFaulty(() => read(JSON.stringify(value))) !== undefined).toBe(valid);
  });
});
