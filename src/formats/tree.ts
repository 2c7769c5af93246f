// JSON and YAML, parsed into the same plain values.
import { createRequire } from 'node:module';
import type * as Yaml from 'yaml';
import { MAX_DOCUMENT_TOKENS, MAX_NESTING } from '../common/limits.js';
import { DerError } from '../der/read.js';

export function isRecord(value: unknown): value is Readonly<Record<string, unknown>> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function checkDepth(depth: number): void {
  if (depth > MAX_NESTING) throw new DerError(`its values are nested more than ${MAX_NESTING} deep`);
}

function checkTokens(tokens: Iterable<unknown>): void {
  let seen = 0;
  for (const _ of tokens) {
    if (++seen > MAX_DOCUMENT_TOKENS)
      throw new DerError(`it has more than ${MAX_DOCUMENT_TOKENS} tokens of YAML or JSON`);
  }
}

/** Undefined if the text is not JSON. Whole lines may be `//` comments, as editors of settings allow. */
export function parseJson(commented: string): unknown {
  const text = commented.replace(/(?<![^\n])[ \t]*\/\/[^\n]*/g, '');
  if (!/^\s*[{["]/.test(text)) return undefined;
  checkTokens(text.matchAll(/[{[,]/g));
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** The documents in a text, or undefined if it is not YAML. */
export function parseYaml(text: string): unknown[] | undefined {
  const load: (name: string) => typeof Yaml = createRequire(import.meta.url);
  const yaml = load('yaml');
  checkTokens(new yaml.Lexer().lex(text));
  let documents: readonly Yaml.Document[];
  try {
    // The library's own check for repeated keys, and its excerpts for errors, take quadratic time.
    documents = yaml.parseAllDocuments(text, { schema: 'failsafe', uniqueKeys: false, prettyErrors: false });
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
  if (documents.some(({ errors }) => errors.length > 0)) return undefined;

  // An alias repeats a value that is read where it is defined, so none is followed.
  const plain = (node: unknown, depth: number): unknown => {
    checkDepth(depth);
    if (yaml.isScalar(node)) return typeof node.value === 'string' ? node.value : node.source;
    if (yaml.isSeq(node)) return node.items.map((item) => plain(item, depth + 1));
    if (!yaml.isMap(node)) return undefined;
    const fields = new Map<string, unknown>();
    for (const { key, value } of node.items) {
      const text = plain(key, depth + 1);
      let name = typeof text === 'string' ? text : '';
      // Manifests that were joined without "---" repeat their keys, and the later must not hide the earlier.
      while (fields.has(name)) name += ` (${fields.size + 1})`;
      fields.set(name, plain(value, depth + 1));
    }
    return Object.fromEntries(fields);
  };
  return documents.map(({ contents }) => plain(contents, 0));
}
