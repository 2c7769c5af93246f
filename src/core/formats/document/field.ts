// One part of a JSON or YAML document, chosen by a JSON Pointer (RFC 6901). What lies around it is not read.
import { type ListEntry, type ListFile, refusal } from '../entries.js';
import { documentEntries } from './judge.js';
import { isRecord, isRepeated, parseJson, parseYaml } from './tree.js';

export function isPointer(text: string): boolean {
  return text.startsWith('/') && !/~(?![01])/.test(text);
}

function partAt(document: unknown, pointer: string): unknown {
  let part = document;
  for (const token of pointer.split('/').slice(1)) {
    const key = token.replaceAll('~1', '/').replaceAll('~0', '~');
    if (Array.isArray(part)) part = /^(?:0|[1-9]\d*)$/.test(key) ? part[Number(key)] : undefined;
    else if (!isRecord(part) || !Object.hasOwn(part, key)) return undefined;
    else if (isRepeated(part, key))
      throw refusal(`field ${pointer}: the key ${key} is repeated`, 'mend the document');
    else part = part[key];
  }
  return part;
}

export function readField(file: ListFile, pointer: string): ListEntry[] {
  const { text, budget } = file;
  const json = parseJson(text, budget);
  const documents = json === undefined ? parseYaml(text, budget) : [json];
  if (!Array.isArray(documents) || !documents.some((document) => typeof document === 'object'))
    throw refusal('`field` chooses a part of a JSON or YAML document, and this is neither');
  const [part, ...others] = documents
    .map((each) => partAt(each, pointer))
    .filter((each) => each !== undefined);
  if (part === undefined)
    throw refusal(
      `field ${pointer}: the document has no such part`,
      'in a name, write / as ~1; a list counts from 0',
    );
  if (others.length > 0)
    throw refusal(
      `field ${pointer}: ${others.length + 1} of its documents have it`,
      'give the one that you mean a file of its own',
    );
  const entries = documentEntries([part], json === undefined ? 'YAML' : 'JSON', file, pointer);
  if (entries.length === 0) throw refusal(`field ${pointer}: it holds no certificate`);
  return entries;
}
