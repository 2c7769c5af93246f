// Two limits that root lists state and RFC 5914 has no field for: purposes, and a distrust date.
import { OwnExt } from '../common/own-oids.js';
import { Tag } from '../der/read.js';
import { readOid, readTime } from '../der/values.js';
import { listOf, oid, utf8 } from '../der/write.js';
import { decodeExtension, type Extension, type Extensions } from '../x509/extensions.js';

export interface UseLimits {
  /** The extended key usages that the anchor may serve. Undefined for any. */
  readonly purposes: readonly string[] | undefined;
  /** A certificate whose validity begins after this is not trusted. */
  readonly distrustAfter: Date | undefined;
}

/** RFC 5280 §4.2.1.12. */
export const PURPOSES: ReadonlyMap<string, string> = new Map([
  ['serverAuth', '1.3.6.1.5.5.7.3.1'],
  ['clientAuth', '1.3.6.1.5.5.7.3.2'],
  ['codeSigning', '1.3.6.1.5.5.7.3.3'],
  ['emailProtection', '1.3.6.1.5.5.7.3.4'],
]);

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
  if (distrustAfter)
    set(
      OwnExt.distrustAfter,
      utf8(distrustAfter.toISOString().replace(/[-:T]|\.\d+/g, ''), Tag.generalizedTime),
    );
  return extensions;
}
