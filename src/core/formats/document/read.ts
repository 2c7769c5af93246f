// Documents with other files in their strings: Kubernetes objects, an API's answer, a program's settings.
import type { Spend } from '../budget.js';
import { refuseCsv } from '../csv.js';
import type { ListEntry, Format, ListFile } from '../entries.js';
import { lineAt } from '../text.js';
import { STALE_COPY } from './find.js';
import { documentEntries } from './judge.js';
import { refuseTellingTitles, syntaxLine } from './loose.js';
import { brokenDocument, type Syntax } from './refusals.js';
import { parseSettings } from './settings.js';
import { checkSize, type DocumentRecord, parseJson, parseYaml, recordOf } from './tree.js';
import { parseXml } from './xml.js';

/** "LS0t…" is "-----BEGIN" in base64, and "MI…" is how a certificate begins in it. */
const HAS_CERTIFICATES = /-----BEGIN |LS0tLS1CRUdJTi|MI[IG][A-Za-z\d+/]{20}/;
const LOOKS_LIKE_YAML = /^[ \t]*(?:- |[{[]|[\w"'][^\n:]{0,200}:(?:\s|$))/m;

/** Leaves to the reader of PEM only a text in which nothing but titles and comments is around the blocks. */
export const readDocument: Format = (file) => {
  const { text, budget } = file;
  const read = (syntax: Syntax, documents: readonly unknown[]): ListEntry[] | undefined => {
    const entries = documentEntries(documents, syntax, file);
    // What a comment or a stale copy holds must not be left to a reader that takes any PEM it finds.
    return entries.length > 0 || text.includes('-----BEGIN ') || text.includes(STALE_COPY)
      ? entries
      : undefined;
  };
  if (/^CKA_CLASS[ \t]/m.test(text)) return undefined;
  const json = parseJson(text, budget);
  if (json !== undefined) return read('JSON', [json]);
  if (HAS_CERTIFICATES.test(text)) {
    if (/^dn::? /m.test(text) && /^\w*certificate(?:;binary)?::/im.test(text))
      return read('LDIF', [parseLdif(text, budget)]);
    if (isProfile(text)) return profileEntries(file);
    if (/^\s*<[?!a-z][^@\n]*>/i.test(text.slice(0, 1000))) return read('XML', [parseXml(text, budget)]);
    const settings = /^[ \t]*(?:export )?[\w."-]+[ \t]*=/m.test(text) && parseSettings(text, budget);
    if (settings) return read('TOML or .env', [settings]);
  }
  // PEM under a title such as "Subject: …" is not meant as YAML, and its BEGIN lines show that by their place.
  const yaml =
    !/^-----BEGIN /m.test(text) && LOOKS_LIKE_YAML.test(text) ? parseYaml(text, budget) : undefined;
  if (Array.isArray(yaml) && yaml.some((document) => typeof document === 'object')) return read('YAML', yaml);
  return refuseOtherSyntax(file, yaml && 'line' in yaml ? yaml.line : undefined);
};

function refuseOtherSyntax(file: ListFile, yamlLine: number | undefined): undefined {
  const { text } = file;
  const line = syntaxLine(text);
  if (line === undefined) return refuseTellingTitles(text);
  const template = text.search(/\{\{[ .-]|\{%/);
  if (template >= 0) throw brokenDocument(`line ${lineAt(text, template)}: it is a template`, 'render it');
  if (/^\s*(?:\{|\[\s*["{])/.test(text)) throw brokenDocument('it is not valid JSON');
  refuseCsv(file);
  if (yamlLine !== undefined) throw brokenDocument(`line ${yamlLine}: it is not valid YAML`);
  throw brokenDocument(
    `line ${line}: its PEM is a value in a program or a configuration that is not valid JSON, YAML, TOML, XML or .env`,
  );
}

/** OpenVPN's: directives, with files between tags. */
function isProfile(text: string): boolean {
  return /^[ \t]*<(?:ca|cert)>[ \t]*$/m.test(text) && !/^\s*<(?!ca>|cert>|key>|tls-)/.test(text);
}

/** Only <ca> says whom to trust. */
function profileEntries({ text, readInner, budget }: ListFile): ListEntry[] {
  const entries: ListEntry[] = [];
  let open: { name: string; from: number } | undefined;
  const broken = (index: number, problem: string): Error =>
    brokenDocument(`line ${lineAt(text, index)}: the OpenVPN profile ${problem}`);
  for (const { 0: line, 1: closes, 2: name, index } of text.matchAll(
    /^[ \t]*(?:<(\/?)([\w-]+)>[ \t]*$|crl-verify|verify-hash|peer-fingerprint)/gm,
  )) {
    budget('tokens', 1);
    if (name === undefined || /^(?:crl-verify|verify-hash|peer-fingerprint)$/.test(name))
      throw broken(index, `limits its CA with ${name ?? line.trim()}, which is not read`);
    if (closes ? open?.name !== name : open) throw broken(index, 'has a tag out of place');
    const place = `<${name}>`;
    if (open && name === 'ca')
      for (const entry of readInner(Buffer.from(text.slice(open.from, index))) ?? []) entries.push(entry);
    else if (open && /^(?:cert|extra-certs|pkcs12)$/.test(name))
      entries.push({ kind: 'remark', place, remark: 'ownChain' });
    open = closes ? undefined : { name, from: index + line.length };
  }
  if (open) throw broken(open.from, 'is cut short');
  return entries;
}

/** LDIF (RFC 2849), as a list of records. */
function parseLdif(text: string, spend: Spend): DocumentRecord[] {
  checkSize(text, 'LDIF');
  const records: [string, string][][] = [[]];
  for (const line of text.replaceAll('\n ', '').split('\n')) {
    spend('tokens', 1);
    if (/^dn:/i.test(line)) records.push([]);
    if (line.trim() === '' || line === '-' || line.startsWith('#')) continue;
    const [, name, value = ''] = /^([a-z][\w-]*)(?:;[\w;-]*)?:[:<]?(.*)$/i.exec(line) ?? [];
    if (!name) throw brokenDocument(`entry ${records.length - 1} is not valid LDIF`);
    records.at(-1)?.push([name.replace(/^cacertificate$/i, 'caCertificate'), value.trim()]);
  }
  return records.filter((fields) => fields.length > 0).map(recordOf);
}
