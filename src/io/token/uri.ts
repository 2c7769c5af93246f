// PKCS#11 URIs (RFC 7512). One may hold a PIN, so no error repeats any value from it.
import { usageError } from '../../core/common/errors.js';

export const TOKEN_ATTRIBUTES = [
  'token',
  'manufacturer',
  'model',
  'serial',
  'slot-id',
  'slot-description',
  'slot-manufacturer',
  'library-manufacturer',
  'library-description',
  'library-version',
] as const;
const OTHER_ATTRIBUTES = [
  'object',
  'id',
  'type',
  'module-path',
  'pin-source',
  'pin-value',
  'x-library-parameters',
] as const;

export type TokenAttribute = (typeof TOKEN_ATTRIBUTES)[number];

/** Decoded values, except that `id` is in hex. */
export type TokenUri = Readonly<Partial<Record<TokenAttribute | (typeof OTHER_ATTRIBUTES)[number], string>>>;

const EXAMPLE = 'for example: pkcs11:token=anchors?module-path=/usr/lib/softhsm/libsofthsm2.so';

export function isTokenUri(text: string): boolean {
  return /^pkcs11:/i.test(text);
}

const KNOWN = [...TOKEN_ATTRIBUTES, ...OTHER_ATTRIBUTES];
const BEFORE_KNOWN = `(?=(?:${[...KNOWN, 'module-name'].join('|')})=)`;
// RFC 7512 §2.3 allows "&" in the path's values and "?" in the query's. Other tools separate attributes with
// those too, so before a name that we know, they do.
const IN_PATH = new RegExp(`;|&${BEFORE_KNOWN}`, 'i');
const IN_QUERY = new RegExp(
  `&(?=[\\w-]+=)|;${BEFORE_KNOWN}|\\?(?=(?:module-path|pin-source|pin-value)=)|;$`,
  'i',
);

/** Other tools put any attribute in the path or in the query, so both places count. */
export function parseTokenUri(text: string): TokenUri {
  if (!isTokenUri(text)) throw usageError('a token URI must begin with "pkcs11:"', EXAMPLE);
  const [, path = '', query = ''] = /^pkcs11:([^?]*)\??(.*)$/is.exec(text) ?? [];
  const inPath = path.split(IN_PATH).filter(Boolean);
  const uri: Partial<Record<keyof TokenUri, string>> = {};
  let namesModule = false;
  for (const [index, part] of [...inPath, ...query.split(IN_QUERY).filter(Boolean)].entries()) {
    const [, given, value = ''] = /^([\w-]+)=(.*)$/s.exec(part) ?? [];
    const name = KNOWN.find((known) => known === given?.toLowerCase());
    namesModule ||= given === 'module-name';
    // RFC 7512 §2.5: an unknown attribute in the query is ignored. One in the path could match no token.
    if (!name && given && (index >= inPath.length || given === 'module-name')) continue;
    if (!name)
      throw usageError(`attribute ${index + 1} of the token URI is unknown or has no value`, EXAMPLE);
    if (name in uri) throw usageError(`the token URI gives ${name} twice`);
    uri[name] = decodeValue(name, value);
  }
  if (namesModule && !uri['module-path'])
    throw usageError('the token URI must give module-path, not module-name', EXAMPLE);
  if (uri['pin-source'] !== undefined && uri['pin-value'] !== undefined) {
    throw usageError('the token URI gives both pin-source and pin-value');
  }
  return uri;
}

function decodeValue(name: keyof TokenUri, value: string): string {
  if (/%(?![\da-f]{2})/i.test(value))
    throw usageError(`the ${name} in the token URI has a bad percent escape`);
  const pieces = value.split(/%(..)/).map((piece, at) => Buffer.from(piece, at % 2 ? 'hex' : 'utf8'));
  const text = Buffer.concat(pieces).toString(name === 'id' ? 'hex' : 'utf8');
  if (name !== 'library-version' && name !== 'slot-id') return text;
  // RFC 7512 §2.6: these are compared as numbers, and a version with no minor part has 0.
  const [, major, minor] = /^(\d+)(?:\.(\d+))?$/.exec(text) ?? [];
  if (!major || (name === 'slot-id' && minor)) throw usageError(`the ${name} in the token URI is no number`);
  return name === 'slot-id' ? `${BigInt(major)}` : `${BigInt(major)}.${BigInt(minor ?? 0)}`;
}

/** A URI that selects the token, and that is safe between single quotes in a shell. It never holds a PIN. */
export function formatTokenUri(uri: TokenUri): string {
  const parts = (...names: (keyof TokenUri)[]): string[] =>
    names.flatMap((name) =>
      uri[name] ? `${name}=${encodeURIComponent(uri[name]).replaceAll("'", '%27')}` : [],
    );
  // RFC 7512 §2.3: only the query may hold a plain "/".
  const query = parts('module-path', 'x-library-parameters', 'pin-source').join('&').replaceAll('%2F', '/');
  return `pkcs11:${parts('token', 'serial').join(';')}?${query}`;
}
