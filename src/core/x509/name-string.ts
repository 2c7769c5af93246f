import { isUtf8 } from 'node:buffer';
import { TampHsmError } from '../common/errors.js';
import { MAX_ANCHOR_BYTES } from '../common/limits.js';
import { readDer } from '../der/check.js';
import { DerError, Tag } from '../der/read.js';
import { readText } from '../der/values.js';
import { listOf, oid, sequence, setOf, utf8 } from '../der/write.js';
import { Name, type NameAttribute } from './name.js';

export const COMMON_NAME = '2.5.4.3';
export const EMAIL_ADDRESS = '1.2.840.113549.1.9.1';

/** RFC 4514 §3, and the registered names that certificates commonly use. */
const KEYWORDS = new Map([
  ['CN', COMMON_NAME],
  ['SN', '2.5.4.4'],
  ['serialNumber', '2.5.4.5'],
  ['C', '2.5.4.6'],
  ['L', '2.5.4.7'],
  ['ST', '2.5.4.8'],
  ['STREET', '2.5.4.9'],
  ['O', '2.5.4.10'],
  ['OU', '2.5.4.11'],
  ['title', '2.5.4.12'],
  ['givenName', '2.5.4.42'],
  ['dnQualifier', '2.5.4.46'],
  ['organizationIdentifier', '2.5.4.97'],
  ['UID', '0.9.2342.19200300.100.1.1'],
  ['DC', '0.9.2342.19200300.100.1.25'],
  ['emailAddress', EMAIL_ADDRESS],
]);
const KEYWORD_OF = new Map([...KEYWORDS].map(([keyword, type]) => [type, keyword]));
/** Java's X500Principal reads these too. They are never written. */
const JAVA_KEYWORDS = new Map([
  ['S', '2.5.4.8'],
  ['T', '2.5.4.12'],
  ['DNQ', '2.5.4.46'],
  ['SURNAME', '2.5.4.4'],
  ['INITIALS', '2.5.4.43'],
  ['GENERATION', '2.5.4.44'],
  ['EMAIL', EMAIL_ADDRESS],
  ['IP', '1.3.6.1.4.1.42.2.11.2.1'],
]);
const TYPE_OF = new Map(
  [...KEYWORDS, ...JAVA_KEYWORDS].map(([keyword, type]) => [keyword.toUpperCase(), type]),
);

export function isKeyword(word: string): boolean {
  return TYPE_OF.has(word.toUpperCase());
}

const PRINTABLE = { tag: Tag.printableString, repertoire: /^[A-Za-z\d '()+,\-./:=?]*$/ };
const ASCII = { tag: Tag.ia5String, repertoire: /^\p{ASCII}*$/u };
/** RFC 5280 appendix A: the attributes that are no DirectoryString. */
const STRING_TYPES = new Map<string, { tag: number; repertoire: RegExp }>([
  ['C', PRINTABLE],
  ['serialNumber', PRINTABLE],
  ['dnQualifier', PRINTABLE],
  ['DC', ASCII],
  ['emailAddress', ASCII],
]);

/** The RFC 4514 form. */
export function formatName(name: Name): string {
  return name.rdns
    .map((rdn) => rdn.map(formatAttribute).join('+'))
    .toReversed()
    .join(',');
}

function formatAttribute({ type, value }: NameAttribute): string {
  const keyword = KEYWORD_OF.get(type);
  const text = readText(value);
  if (keyword === undefined || text === undefined) return `${keyword ?? type}=#${value.raw.toString('hex')}`;
  const escaped = text
    .replace(/["+,;<>\\]|^[ #]| $/g, '\\$&')
    .replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) =>
      Buffer.from(character).toString('hex').replace(/../g, '\\$&'),
    );
  return `${keyword}=${escaped}`;
}

/** Reads RFC 4514, with what RFC 2253 §4 adds: spaces around separators, semicolons, quotes and "OID.". */
export function parseName(text: string): Name {
  if (text.length > MAX_ANCHOR_BYTES)
    throw new TampHsmError('ERR_INVALID_NAME', 'the distinguished name is too long');
  const attribute =
    /\s*(?:oid\.)?([\w.-]+)\s*=\s*(?!\s)(?:"((?:[^"\\]|\\.)*)"\s*|((?:[^"+,;<>\\]|\\.)*))([+,;]|$)/isy;
  const rdns: Buffer[] = [];
  let pending: Buffer[] = [];
  try {
    for (let separator = ','; separator !== '';) {
      const at = attribute.lastIndex;
      const match = attribute.exec(text);
      if (!match) throw new DerError(`expected TYPE=value at character ${at + 1}`);
      const [, keyword = '', quoted, plain = ''] = match;
      pending.push(encodeAttribute(keyword, quoted, plain));
      separator = match[4] ?? '';
      if (separator === '+') continue;
      rdns.push(setOf(pending));
      pending = [];
    }
    return new Name(readDer(listOf(Tag.sequence, rdns.toReversed())));
  } catch (cause) {
    if (!(cause instanceof DerError)) throw cause;
    throw new TampHsmError('ERR_INVALID_NAME', `"${text}" is not a distinguished name: ${cause.message}`, {
      hint: 'write it like "CN=Example Root,O=Example,C=US"',
      cause,
    });
  }
}

function encodeAttribute(keyword: string, quoted: string | undefined, plain: string): Buffer {
  const type = /^\d/.test(keyword) ? keyword : TYPE_OF.get(keyword.toUpperCase());
  if (type === undefined)
    throw new DerError(`the attribute ${keyword} is unknown; give its object identifier`);
  if (plain.startsWith('#')) {
    if (!/^#(?:[\da-f]{2})+\s*$/i.test(plain)) throw new DerError(`the value of ${keyword} is not hex`);
    return sequence(oid(type), readDer(Buffer.from(plain.slice(1), 'hex')).raw);
  }
  const value = unescape(quoted ?? plain, quoted === undefined);
  if (value === '') throw new DerError(`${keyword} has no value`);
  const fixed = STRING_TYPES.get(KEYWORD_OF.get(type) ?? '');
  if (fixed && !fixed.repertoire.test(value))
    throw new DerError(`${keyword} holds a character that it cannot`);
  return sequence(oid(type), utf8(value, fixed?.tag));
}

function unescape(text: string, trim: boolean): string {
  const pieces: string[] = text.match(/\\[\da-f]{2}|\\.|./gisu) ?? [];
  const end = trim ? pieces.findLastIndex((piece) => piece !== ' ') + 1 : pieces.length;
  const bytes = Buffer.concat(
    pieces.slice(0, end).map((piece) => {
      if (!piece.startsWith('\\')) return Buffer.from(piece);
      if (/^\\[\da-f]{2}$/i.test(piece)) return Buffer.from(piece.slice(1), 'hex');
      if (/^\\[ "#+,;<=>\\]$/.test(piece)) return Buffer.from(piece.slice(1));
      throw new DerError(`${piece} is not an escape`);
    }),
  );
  if (!isUtf8(bytes)) throw new DerError('an escaped value is not UTF-8');
  return bytes.toString();
}
