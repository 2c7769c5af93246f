// PKCS#11 URIs (RFC 7512). One may hold a PIN, so no error repeats any value from it.
import { usageError } from '../common/errors.js';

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

/** Other tools put any attribute in the path or in the query, so both places count. */
export function parseTokenUri(text: string): TokenUri {
  if (!isTokenUri(text)) throw usageError('a token URI must begin with "pkcs11:"', EXAMPLE);
  const uri: Partial<Record<keyof TokenUri, string>> = {};
  const parts = text
    .slice('pkcs11:'.length)
    .split(/[;?]|&(?=[\w-]+=)/)
    .filter(Boolean);
  for (const [index, part] of parts.entries()) {
    const [, given, value = ''] = /^([\w-]+)=(.*)$/s.exec(part) ?? [];
    const name = [...TOKEN_ATTRIBUTES, ...OTHER_ATTRIBUTES].find((known) => known === given?.toLowerCase());
    if (given === 'module-name')
      throw usageError('the token URI must give module-path, not module-name', EXAMPLE);
    if (!name)
      throw usageError(`attribute ${index + 1} of the token URI is unknown or has no value`, EXAMPLE);
    if (name in uri) throw usageError(`the token URI gives ${name} twice`);
    if (/%(?![\da-f]{2})/i.test(value))
      throw usageError(`the ${name} in the token URI has a bad percent escape`);
    const pieces = value.split(/%(..)/).map((piece, at) => Buffer.from(piece, at % 2 ? 'hex' : 'utf8'));
    uri[name] = Buffer.concat(pieces).toString(name === 'id' ? 'hex' : 'utf8');
  }
  if (uri['pin-source'] !== undefined && uri['pin-value'] !== undefined) {
    throw usageError('the token URI gives both pin-source and pin-value');
  }
  return uri;
}

/** A URI that selects the token, and that is safe between single quotes in a shell. */
export function formatTokenUri(uri: TokenUri): string {
  const part = (name: keyof TokenUri): string[] => {
    const value = uri[name];
    return value
      ? [`${name}=${encodeURIComponent(value).replaceAll('%2F', '/').replaceAll("'", '%27')}`]
      : [];
  };
  const query = [...part('module-path'), ...part('x-library-parameters')];
  return `pkcs11:${[...part('token'), ...part('serial')].join(';')}?${query.join('&')}`;
}
