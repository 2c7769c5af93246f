// Lines of NAME = VALUE under optional [sections]: .env, TOML, INI and Java properties, which no one parser of theirs covers.
import type { Spend } from '../budget.js';
import { checkDepth, checkSize, type DocumentRecord, recordOf } from './tree.js';

interface IniSection {
  readonly fields: [string, unknown][];
  /** The newest of each name. */
  readonly sections: Map<string, IniSection>;
  readonly all: [name: string, isItem: boolean, section: IniSection][];
}

const SPACE = /\s*/y;
const COMMENT = /(?:[#;!]|\/\/)[^\n]*/y;
const HEADER = /\[(\[?)([^[\]\n]{1,200})\]\]?/y;
const NAME = /(?:export[ \t]+)?("[^"\n]{0,200}"|[\w.-]{1,200})[ \t]*=[ \t]*/y;
const LINE_END = /[ \t]*(?:#[^\n]*)?(?:\n|$)/y;

class NotSettings extends Error {}

/** Undefined if any line is of another kind. */
export function parseSettings(text: string, spend: Spend): DocumentRecord | undefined {
  try {
    return new SettingsReader(text, spend).read();
  } catch (error) {
    if (error instanceof NotSettings) return undefined;
    throw error;
  }
}

const newSection = (): IniSection => ({ fields: [], sections: new Map(), all: [] });

function plain({ fields, all }: IniSection): DocumentRecord {
  const lists = new Map<string, DocumentRecord[]>();
  const inner = all.flatMap(([name, isItem, section]): [string, unknown][] => {
    if (!isItem) return [[name, plain(section)]];
    const list = lists.get(name) ?? [];
    lists.set(name, list);
    return list.push(plain(section)) === 1 ? [[name, list]] : [];
  });
  return recordOf([...fields, ...inner]);
}

class SettingsReader {
  readonly #text: string;
  readonly #spend: Spend;
  #at = 0;

  constructor(text: string, spend: Spend) {
    this.#text = text;
    this.#spend = spend;
  }

  read(): DocumentRecord {
    const top = newSection();
    let section = top;
    for (this.#skip(); this.#at < this.#text.length; this.#skip()) {
      const [, isList, path] = this.#take(HEADER) ?? [];
      if (path === undefined) section.fields.push(this.#field(0));
      else section = enter(top, path, isList === '[');
      if (!this.#take(LINE_END)) throw new NotSettings();
    }
    return plain(top);
  }

  #take(pattern: RegExp): RegExpExecArray | undefined {
    pattern.lastIndex = this.#at;
    const found = pattern.exec(this.#text) ?? undefined;
    if (found) this.#at = pattern.lastIndex;
    return found;
  }

  #skip(): void {
    do this.#take(SPACE);
    while (this.#take(COMMENT));
  }

  #field(depth: number): [string, unknown] {
    const [, name] = this.#take(NAME) ?? [];
    if (name === undefined) throw new NotSettings();
    checkSize(this.#text, 'TOML or .env');
    return [name.replaceAll('"', ''), this.#value(depth)];
  }

  #value(depth: number): unknown {
    checkDepth(depth);
    this.#spend('tokens', 2);
    const [quote] = this.#take(/"""|'''|["'`]/y) ?? [];
    if (quote) return this.#quoted(quote);
    if (this.#take(/\[/y)) return this.#items(/\]/y, () => this.#value(depth + 1));
    if (this.#take(/\{/y)) return recordOf(this.#items(/\}/y, () => this.#field(depth + 1)));
    if (depth > 0) return this.#take(/[^\s,\]}#]+/y)?.[0] ?? this.#fail();
    const lines = [this.#line()];
    // A value goes on after a backslash, and a PEM block to its END line.
    const isBlock = /^-----BEGIN [A-Z\d ]+-----$/.test(lines[0] ?? '');
    const goesOn = (line = ''): boolean => line.endsWith('\\') || (isBlock && !line.includes('-----END'));
    while (goesOn(lines.at(-1)) && this.#take(/\n/y)) lines.push(this.#line());
    return this.#unescaped(
      lines
        .join('\n')
        .replace(/[ \t]#[^\n]*/g, '')
        .trim(),
    );
  }

  #line(): string {
    return this.#take(/[^\n]*/y)?.[0].trim() ?? '';
  }

  #items<T>(end: RegExp, read: () => T): T[] {
    const items: T[] = [];
    for (this.#skip(); !this.#take(end); this.#skip()) {
      items.push(read());
      this.#skip();
      this.#take(/,/y);
    }
    return items;
  }

  #quoted(quote: string): string {
    const start = this.#at;
    for (let at = start; at < this.#text.length; at++) {
      if (this.#text[at] === '\\' && quote.startsWith('"')) at++;
      else if (this.#text.startsWith(quote, at)) {
        this.#at = at + quote.length;
        return this.#unescaped(this.#text.slice(start, at));
      }
    }
    return this.#fail();
  }

  /** Only line ends matter to a certificate. */
  #unescaped(text: string): string {
    for (const _ of text.matchAll(/\\/g)) this.#spend('values', 1);
    return text.replace(/\\\n[ \t]*/g, '').replace(/(?:\\{1,2}r)?\\{1,2}n/g, '\n');
  }

  #fail(): never {
    throw new NotSettings();
  }
}

function enter(top: IniSection, path: string, isList: boolean): IniSection {
  const names = (path.match(/"[^"]*"|[^."]+/g) ?? []).map((name) => name.replaceAll('"', '').trim());
  checkDepth(names.length);
  return names.reduce((outer, name, index) => {
    const isItem = isList && index === names.length - 1;
    const known = isItem ? undefined : outer.sections.get(name);
    if (known) return known;
    const section = newSection();
    outer.sections.set(name, section);
    outer.all.push([name, isItem, section]);
    return section;
  }, top);
}
