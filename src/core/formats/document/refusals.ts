// What to tell someone whose document is not read. No advice here may lead to more trust than the document gives.
import type { TampHsmError } from '../../common/errors.js';
import { refusal } from '../entries.js';
import type { FoundCertificates } from './find.js';

export type Syntax = 'JSON' | 'YAML' | 'XML' | 'LDIF' | 'TOML or .env';

const TOOLS: Partial<Record<Syntax, string>> = { JSON: 'jq -r', YAML: 'yq -r' };

/** What is being read: a whole document, or with a `field` that part of it. */
export interface DocumentPart {
  readonly syntax: Syntax;
  readonly field: string;
}

/** `example` is a bundle against which the document says nothing. */
export function takeOut(part: DocumentPart | undefined, what: string, example?: FoundCertificates): string {
  const advice = `copy ${what} into a file of its own`;
  const tool = part && TOOLS[part.syntax];
  if (!tool) return advice;
  const keys = example?.trail.map(({ key }) => key) ?? [];
  // The names come from the document, and the reader may paste them into a shell.
  const isPlain = keys.length > 0 && keys.every((key) => /^[\w .:/-]{1,100}$/.test(String(key)));
  const tokens = keys.map((key) => `/${String(key).replaceAll('/', '~1')}`);
  const choose = `in a trust file, choose it with \`field: ${isPlain ? part.field + tokens.join('') : 'POINTER'}\``;
  if (part.field) return choose;
  const filter = isPlain ? keys.map((key) => `[${JSON.stringify(key)}]`).join('') : 'FIELD';
  return `${advice}, as with \`${tool} '.${filter}' FILE\`\nor, ${choose}`;
}

export function notUnderstood(
  part: DocumentPart,
  path: string,
  bundle: string,
  example?: FoundCertificates,
): TampHsmError {
  const which = path === bundle ? 'the certificates in it' : `the certificates in ${bundle}`;
  return refusal(
    `${path}: this part of the ${part.syntax} document is not understood, and may switch off or limit ${which}`,
    `${takeOut(part, 'the PEM that you mean to trust', example)}\ngive a root its limits with \`tamp-hsm anchor\``,
  );
}

export function brokenDocument(problem: string, first = 'mend it'): TampHsmError {
  return refusal(
    `${problem}, so what it says of its certificates is not known`,
    `${first}, or ${takeOut(undefined, 'the PEM that you mean to trust')}`,
  );
}
