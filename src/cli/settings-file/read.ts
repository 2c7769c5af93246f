// Reads a YAML file into the parsers of flags. It loads the YAML library, so import it only when there is a file.
import { existsSync, realpathSync } from 'node:fs';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { type Alias, isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } from 'yaml';
import { TampHsmError, usageError, type Warn } from '../../core/common/errors.js';
import { MAX_SETTINGS_BYTES, MAX_SETTINGS_VALUES } from '../../core/common/limits.js';
import { readTextFile } from '../../io/files/read.js';
import { type Flag, longName, parseFlags } from '../flags/flag.js';
import { pathValue } from '../flags/values.js';
import { warn } from '../ui/output.js';
import type { Section, Setting, Shape } from './shape.js';

/** `join` would cancel `..` against a link in the folder's name, and so lead to another file than the system does. */
function beside(file: string, path: string): string {
  if (isAbsolute(path)) return path;
  const [folder, plain] = [dirname(file), join(dirname(file), path)];
  if (!path.split('/').includes('..') || !existsSync(folder)) return plain;
  const real = join(realpathSync.native(folder), path);
  return real === resolve(plain) ? plain : real;
}

class Reader {
  private readonly lines = new LineCounter();
  private readonly aliases = new Map<Alias, unknown>();
  private values = 0;
  private characters = 0;

  private source = '';

  constructor(
    private readonly path: string,
    private readonly keys: ReadonlySet<string>,
    private readonly warn: Warn,
  ) {}

  parse(text: string): unknown {
    try {
      return this.contentsOf(text);
    } catch (error) {
      // The YAML library's parser recurses, and catches the end of the stack in some places only.
      throw error instanceof RangeError
        ? usageError(`${this.path}: it is not valid YAML: it nests too deeply`)
        : error;
    }
  }

  /** In the failsafe schema every scalar is text, so `no` and `010` stay as they were typed. */
  private contentsOf(text: string): unknown {
    this.source = text.replace(/^\ufeff/, '').replace(/\r\n?/g, '\n');
    const document = parseDocument(this.source, {
      schema: 'failsafe',
      lineCounter: this.lines,
      prettyErrors: false,
      uniqueKeys: false,
    });
    const [fault] = [...document.errors, ...document.warnings];
    if (fault) {
      // The library's messages can quote the file, which may be a secret that was named by mistake.
      const cause = fault.code.toLowerCase().replaceAll('_', ' ');
      const hint = text.includes('\u00a0')
        ? 'it has no-break spaces, as text from a web page may: replace them'
        : undefined;
      throw this.mistake(this.lines.linePos(fault.pos[0]).line, `it is not valid YAML: ${cause}`, hint);
    }
    const anchors = new Map<string, unknown>();
    visit(document, {
      Node: (_, node) => {
        if (isAlias(node)) this.aliases.set(node, anchors.get(node.source));
        else if (node.anchor) anchors.set(node.anchor, node);
      },
    });
    return document.contents;
  }

  section(written: unknown, shape: Shape, what: string): Section {
    const [line, node] = [this.lineOf(written), this.follow(written)];
    if (node !== null && !isMap(node)) throw this.mistake(line, `${what} must be keys with values`);
    const flags = new Map(Object.entries(shape.flags).map(([key, flag]) => [longName(key, flag), flag]));
    const shapes = new Map(Object.entries(shape.lists ?? {}));
    const lists = Object.fromEntries([...shapes.keys()].map((key) => [key, new Array<Section>()]));
    const [given, seen] = [new Map<string, Setting>(), new Map<string, number>()];
    for (const pair of node?.items ?? []) {
      const [at, key] = [this.lineOf(pair.key), isScalar(pair.key) ? String(pair.key.value) : ''];
      const [flag, list] = [flags.get(key), shapes.get(key)];
      if (seen.has(key)) throw this.mistake(at, `${key} is repeated: it is on line ${seen.get(key)} too`);
      seen.set(key, at);
      this.checkIndents(key, pair.value);
      if (flag) given.set(key, this.setting(key, at, pair.value, flag));
      else if (list) lists[key] = this.entries(key, at, pair.value, list);
      else throw this.unknownKey(at, key, [...flags.keys(), ...shapes.keys()], shape);
    }
    const where = this.where(line);
    const values = parseFlags(shape.flags, (long, { mandatory }) => {
      if (mandatory && !given.has(long)) throw this.mistake(line, `${what} needs the key ${long}`);
      return given.get(long) ?? { name: `${where}: ${long}`, texts: [] };
    });
    return { line, where, values, given, lists };
  }

  /** A key that is indented too far is, to YAML, more of the text above it. */
  private checkIndents(key: string, value: unknown): void {
    if (!isScalar(value) || !value.range) return;
    const rest = this.source.slice(value.range[0], value.range[1]).split('\n').slice(1);
    for (const [index, line] of rest.entries()) {
      const [, word = ''] = /^\s*(?:- +)?([a-z-]+) *:(?:\s|$)/.exec(line) ?? [];
      if (!this.keys.has(word)) continue;
      this.warn(
        `${this.where(this.lineOf(value) + index + 1)}: ${word} is indented under ${key}, so it is part of that text and has no effect; move it to the left`,
      );
    }
  }

  private entries(key: string, line: number, written: unknown, shape: Shape): Section[] {
    const node = this.follow(written);
    if (!isSeq(node) && !isMap(node)) throw this.mistake(line, `${key} must be a list of entries`);
    const items = isSeq(node) ? node.items : [written];
    return items.map((item) => this.section(item, shape, `an entry of ${key}`));
  }

  private setting(key: string, line: number, written: unknown, flag: Flag<unknown>): Setting {
    const [name, node] = [`${this.where(line)}: ${key}`, this.follow(written)];
    if (flag.takes === 'on' || flag.takes === 'off') {
      const text = isScalar(node) ? String(node.value).toLowerCase() : '';
      if (text !== 'true' && text !== 'false') throw usageError(`${name} must be true or false`);
      return { name, line, texts: text === 'true' ? [''] : [] };
    }
    if (flag.takes === 'one' || !isSeq(node))
      return { name, line, texts: [this.text(key, line, node, flag)] };
    // To its writer `permit: []` permits nothing, while no --permit permits all.
    if (node.items.length === 0)
      throw usageError(`${name} is an empty list`, 'add a value, or take the key out');
    const texts = node.items.map((item) => this.text(key, this.lineOf(item), this.follow(item), flag));
    return { name, line, texts };
  }

  /** Tries the parser here, where the line of each value is known. */
  private text(key: string, line: number, node: unknown, { takes, parser }: Flag<unknown>): string {
    const name = `${this.where(line)}: ${key}`;
    if (node !== null && !isScalar(node))
      throw usageError(
        `${name} must be ${takes === 'many' ? 'a value or a list of values' : 'one value'}`,
        'put quotes around a value that begins with [ or {, or that has ": " in it',
      );
    const typed = typeof node?.value === 'string' ? node.value : '';
    if (typed === '') throw usageError(`${name} has no value`);
    if (typed.includes('\0')) throw usageError(`${name} has a zero byte in it`);
    const place = (path: string): string => beside(this.path, path);
    const text =
      parser === pathValue ? place(pathValue(name, typed)) : (parser?.placed?.(typed, place) ?? typed);
    try {
      parser?.(name, text);
    } catch (error) {
      if (!(error instanceof TampHsmError) || error.message.includes(name)) throw error;
      throw usageError(`${name}: ${error.message}`, error.hint);
    }
    return text;
  }

  /** Counts what it gives out, as a few aliases can stand for far more than the file holds. */
  private follow(written: unknown): unknown {
    const node = isAlias(written) ? this.aliases.get(written) : written;
    if (node === undefined) throw this.mistake(this.lineOf(written), 'an alias has no anchor before it');
    this.characters += isScalar(node) ? String(node.value).length : 0;
    if (++this.values > MAX_SETTINGS_VALUES || this.characters > 4 * MAX_SETTINGS_BYTES)
      throw this.mistake(this.lineOf(written), 'it has too many values, with those that aliases stand for');
    return node;
  }

  private unknownKey(line: number, key: string, known: readonly string[], { refused = {} }: Shape): Error {
    // `pin:1234` is one key to YAML.
    const [word = ''] = /^[^\s:=]{0,60}/.exec(key) ?? [];
    const advice = Object.hasOwn(refused, word) ? refused[word] : undefined;
    const problem = `the key "${word}${word === key ? '' : '…'}" is unknown`;
    return this.mistake(line, `${problem}; the nearest is ${nearest(word, known)}`, advice);
  }

  private lineOf(node: unknown): number {
    return isNode(node) && node.range ? this.lines.linePos(node.range[0]).line : 1;
  }

  private where(line: number): string {
    return `${this.path}: line ${line}`;
  }

  private mistake(line: number, problem: string, hint?: string): Error {
    return usageError(`${this.where(line)}: ${problem}`, hint);
  }
}

function keysIn({ flags, lists = {} }: Shape): string[] {
  return [
    ...Object.entries(flags).map(([key, flag]) => longName(key, flag)),
    ...Object.entries(lists).flatMap(([key, shape]) => [key, ...keysIn(shape)]),
  ];
}

/** Every value has passed its parser when this returns. `text` is for a caller that has read the file already. */
export function readSettings<S extends Shape>(
  path: string,
  shape: S,
  text: string = readTextFile(path, MAX_SETTINGS_BYTES),
): Section<S> {
  if (text.length > MAX_SETTINGS_BYTES)
    throw usageError(`${path}: it is larger than ${MAX_SETTINGS_BYTES} bytes`);
  const reader = new Reader(path, new Set(keysIn(shape)), warn);
  // oxlint-disable-next-line typescript/no-unsafe-type-assertion -- it was read by this shape
  return reader.section(reader.parse(text), shape, 'the file') as Section<S>;
}

/** Levenshtein's distance. */
function distance(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let at = 0; at < from.length; at++) {
    const row = [at + 1];
    for (let column = 0; column < to.length; column++) {
      const replaced = (above[column] ?? 0) + (from[at] === to[column] ? 0 : 1);
      row.push(Math.min(replaced, (above[column + 1] ?? 0) + 1, (row[column] ?? 0) + 1));
    }
    above = row;
  }
  return above.at(-1) ?? 0;
}

function letters(key: string): string {
  return key.slice(0, 100).toLowerCase().replace(/[-_ ]/g, '');
}

/** Measured against the longer of the two, or any short key would be near to every other. */
function nearest(typed: string, known: readonly string[]): string | undefined {
  const from = letters(typed);
  const score = (to: string): number => distance(from, to) / Math.max(from.length, to.length);
  return known.toSorted((a, b) => score(letters(a)) - score(letters(b)))[0];
}
