// Two limits that root lists state and RFC 5914 has no field for: purposes, and a distrust date.
import { OwnExt } from '../common/own-oids.js';
import { ifDecodable, Tag } from '../der/read.js';
import { readOid, readTime } from '../der/values.js';
import { generalizedTime, listOf, oid } from '../der/write.js';
import { decodeExtension, type Extension, type Extensions } from '../x509/extensions.js';

export interface UseLimits {
  /** The extended key usages that the anchor may serve. Undefined for any. */
  readonly purposes: readonly string[] | undefined;
  /** A certificate whose validity begins after this is not trusted. */
  readonly distrustAfter: Date | undefined;
}

export const SERVER_AUTH = '1.3.6.1.5.5.7.3.1';
export const CLIENT_AUTH = '1.3.6.1.5.5.7.3.2';
export const CODE_SIGNING = '1.3.6.1.5.5.7.3.3';

/** RFC 5280 §4.2.1.12. */
export const PURPOSES: ReadonlyMap<string, string> = new Map([
  ['serverAuth', SERVER_AUTH],
  ['clientAuth', CLIENT_AUTH],
  ['codeSigning', CODE_SIGNING],
  ['emailProtection', '1.3.6.1.5.5.7.3.4'],
]);

/** Undefined if the text is neither a purpose's name nor an object identifier. */
export function purposeId(text: string): string | undefined {
  const id = PURPOSES.get(text) ?? text;
  return ifDecodable(() => oid(id)) && id;
}

export function purposeName(id: string): string {
  return [...PURPOSES].find(([, known]) => known === id)?.[0] ?? id;
}

export function useLimitsOf(extensions: Extensions): UseLimits {
  return {
    purposes: decodeExtension(extensions, OwnExt.purposes, Tag.sequence, (value) =>
      value.items('the list of purposes', { min: 1 }).map(readOid),
    ),
    distrustAfter: decodeExtension(extensions, OwnExt.distrustAfter, Tag.generalizedTime, readTime),
  };
}

export function useLimitExtensions({ purposes, distrustAfter }: Partial<UseLimits>): Extensions {
  const extensions = new Map<string, Extension>();
  const set = (type: string, value: Buffer): unknown => extensions.set(type, { critical: true, value });
  if (purposes) set(OwnExt.purposes, listOf(Tag.sequence, purposes.map(oid)));
  if (distrustAfter) set(OwnExt.distrustAfter, generalizedTime(distrustAfter));
  return extensions;
}
