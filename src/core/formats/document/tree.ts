// JSON and YAML, parsed into the same plain values as every other syntax.
import { createRequire } from 'node:module';
import type * as Yaml from 'yaml';
import { MAX_DOCUMENT_BYTES, MAX_NESTING, MAX_YAML_BYTES, MAX_YAML_LINES } from '../../common/limits.js';
import { DerError } from '../../der/read.js';
import type { Spend } from '../budget.js';
import { lineAt } from '../text.js';

export type DocumentRecord = Readonly<Record<string, unknown>>;

export function isRecord(value: unknown): value is DocumentRecord {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function checkDepth(depth: number): void {
  if (depth > MAX_NESTING) throw new DerError(`its values are nested more than ${MAX_NESTING} deep`);
}

export function checkSize(text: string, syntax: string, limit: number = MAX_DOCUMENT_BYTES): void {
  if (text.length > limit) throw new DerError(`it is larger than ${limit} bytes, the limit for ${syntax}`);
}

/** A record in which a later field does not hide an earlier one of its name. */
export function recordOf(fields: Iterable<readonly [string, unknown]>): DocumentRecord {
  const record = new Map<string, unknown>();
  for (const [given, value] of fields) {
    let name = given;
    // A program would take only the later bundle, so this name is one that is not understood.
    const earlier = record.get(name);
    if (typeof earlier === 'string' && earlier !== value && /-----BEGIN |^LS0t/.test(earlier))
      name += ' (repeated)';
    while (record.has(name)) name += ` (${record.size + 1})`;
    record.set(name, value);
  }
  return Object.fromEntries(record);
}

export function isRepeated(record: DocumentRecord, key: string): boolean {
  return Object.keys(record).some(
    (name) => name.startsWith(key) && /^ \((?:repeated|\d+)\)/.test(name.slice(key.length)),
  );
}

/** Undefined if the text is not JSON. Whole lines may be `//` comments, as editors of settings allow. */
export function parseJson(commented: string, spend: Spend): unknown {
  if (!/^\s*(?:[{["]|\/\/)/.test(commented)) return undefined;
  const text = commented.replace(/(?<![^\n])[ \t]*\/\/[^\n]*/g, '');
  if (!/^\s*[{["]/.test(text)) return undefined;
  checkSize(text, 'JSON');
  for (const _ of text.matchAll(/[{[,]/g)) spend('tokens', 1);
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** The documents in a text, or the line at which it stops being YAML. */
export function parseYaml(text: string, spend: Spend): unknown[] | { readonly line: number } {
  checkSize(text, 'YAML', MAX_YAML_BYTES);
  if (lineAt(text, text.length) > MAX_YAML_LINES)
    throw new DerError(`it has more than ${MAX_YAML_LINES} lines, the limit for YAML`);
  const load: (name: string) => typeof Yaml = createRequire(import.meta.url);
  const yaml = load('yaml');
  for (const token of new yaml.Lexer().lex(text))
    // The library builds a quoted string one character at a time, at some 32 bytes for each.
    spend('tokens', /^["']/.test(token) ? 1 + (token.length >> 4) : 1);
  let documents: readonly Yaml.Document[];
  // Each fault would keep a stack trace, and a text can have one for each token.
  const { stackTraceLimit } = Error;
  try {
    Error.stackTraceLimit = 0;
    // The library's own check for repeated keys, and its excerpts for errors, take quadratic time.
    documents = yaml.parseAllDocuments(text, { schema: 'failsafe', uniqueKeys: false, prettyErrors: false });
  } catch (error) {
    if (error instanceof RangeError) return { line: 1 };
    throw error;
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
  const [fault] = documents.find(({ errors }) => errors.length > 0)?.errors ?? [];
  if (fault) return { line: lineAt(text, fault.pos[0]) };

  // An anchor is known once its value is whole, so no alias can lead into itself.
  const anchors = new Map<string, unknown>();
  const plain = (node: unknown, depth: number): unknown => {
    checkDepth(depth);
    if (yaml.isAlias(node)) return anchors.get(node.source);
    if (!yaml.isScalar(node) && !yaml.isCollection(node)) return undefined;
    const bare = untagged(node, depth);
    // A program's own tag, such as `!delete`, is a word about the value like any other.
    const value = node.tag?.startsWith('!') ? { [node.tag]: bare } : bare;
    if (node.anchor) anchors.set(node.anchor, value);
    return value;
  };
  const untagged = (node: Yaml.Scalar | Yaml.YAMLMap | Yaml.YAMLSeq, depth: number): unknown => {
    if (yaml.isScalar(node)) return typeof node.value === 'string' ? node.value : node.source;
    if (yaml.isSeq(node)) return node.items.map((item) => plain(item, depth + 1));
    const fields = node.items.map(({ key, value }): [string, unknown] => {
      const name = plain(key, depth + 1);
      return [typeof name === 'string' ? name : '', plain(value, depth + 1)];
    });
    const merged = fields.flatMap(([name, value]) => (name === '<<' ? [value].flat().filter(isRecord) : []));
    // Manifests that were joined without "---" repeat their keys.
    const own = recordOf(fields.filter(([name]) => name !== '<<'));
    for (const record of merged) spend('values', Object.keys(record).length);
    return merged.length > 0
      ? Object.fromEntries([...merged.toReversed(), own].flatMap(Object.entries))
      : own;
  };
  return documents.map(({ contents }) => plain(contents, 0));
}
