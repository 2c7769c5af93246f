// CMS content constraints (RFC 6010): which types of content a key may sign.
import { hex } from '../common/text.js';
import { type Der, DerError, Tag } from '../der/read.js';
import { readInteger, readOid } from '../der/values.js';
import { listOf, oid, sequence } from '../der/write.js';
import { decodeExtension, Ext, type Extensions } from '../x509/extensions.js';

export const ANY_CONTENT = '1.2.840.113549.1.9.16.1.0';

/** RFC 6010 §2: layers around content cannot be constrained. */
const WRAPPER_TYPES = new Set([
  ...['2', '3', '5', '6'].map((arc) => `1.2.840.113549.1.7.${arc}`),
  ...['2', '9', '19', '20', '23'].map((arc) => `1.2.840.113549.1.9.16.1.${arc}`),
]);

/** Attribute values in hex, by attribute type. */
export type AttributeValues = ReadonlyMap<string, ReadonlySet<string>>;

export interface Grant {
  readonly canSource: boolean;
  readonly attributes: AttributeValues;
}

/** By content type. An undefined grant excludes its type, even from anyContentType. */
export type ContentConstraints = ReadonlyMap<string, Grant | undefined>;

export const ALL_CONTENT: ContentConstraints = new Map([
  [ANY_CONTENT, { canSource: true, attributes: new Map() }],
]);
export const NO_CONTENT: ContentConstraints = new Map();

export function contentConstraintsOf(extensions: Extensions): ContentConstraints | undefined {
  return decodeExtension(extensions, Ext.contentConstraints, Tag.sequence, (value) =>
    readTable(value, 'content type', readGrant),
  );
}

function readTable<T>(list: Der, what: string, read: (item: Der) => [string, T]): Map<string, T> {
  const items = list.items(`the list of ${what}s`, { min: 1 });
  const table = new Map(items.map(read));
  if (table.size < items.length) throw new DerError(`a ${what} is listed twice`);
  return table;
}

function readGrant(item: Der): [string, Grant] {
  return item.sequence('a content constraint', (f) => {
    const type = readOid(f.any('content type'));
    const source = f.maybe(Tag.enumerated, readInteger) ?? 0n;
    const attributes = f.maybe(Tag.sequence, (list) =>
      readTable(list, 'constrained attribute', readAllowedValues),
    );
    if (source !== 0n && source !== 1n) throw new DerError('canSource has an unknown value');
    if (WRAPPER_TYPES.has(type)) throw new DerError(`the content type ${type} cannot be constrained`);
    if (type === ANY_CONTENT && (source !== 0n || attributes))
      throw new DerError('anyContentType cannot be limited');
    return [type, { canSource: source === 0n, attributes: attributes ?? new Map<string, Set<string>>() }];
  });
}

function readAllowedValues(item: Der): [string, ReadonlySet<string>] {
  return item.sequence('an attribute constraint', (f) => [
    readOid(f.any('type')),
    new Set(
      f
        .take(Tag.set, 'values')
        .items('the set of values', { min: 1 })
        .map((value) => hex(value.raw)),
    ),
  ]);
}

export function encodeContentConstraints(types: readonly string[]): Buffer {
  return listOf(
    Tag.sequence,
    types.map((type) => sequence(oid(type))),
  );
}

/** A type's own entry rules it; anyContentType covers the rest. */
function grantFor(constraints: ContentConstraints, type: string): Grant | undefined {
  return constraints.get(constraints.has(type) ? type : ANY_CONTENT);
}

function isSubset(values: ReadonlySet<string>, allowed: ReadonlySet<string>): boolean {
  return [...values].every((value) => allowed.has(value));
}

/** RFC 6010 §3.5, §4.2.2. A constrained attribute that the message lacks passes. */
export function maySource(
  constraints: ContentConstraints,
  type: string,
  signed: AttributeValues = new Map(),
): boolean {
  const grant = grantFor(constraints, type);
  if (!grant?.canSource) return false;
  return [...grant.attributes].every(([attribute, allowed]) =>
    isSubset(signed.get(attribute) ?? new Set(), allowed),
  );
}

/** RFC 6010 §3.3: what is left of the issuer's authority for the subject of a certificate. */
export function delegate(issuer: ContentConstraints, listed: ContentConstraints): ContentConstraints {
  const result = new Map<string, Grant | undefined>();
  for (const type of issuer.keys()) if (type !== ANY_CONTENT) result.set(type, undefined);
  for (const [type, grant] of listed) {
    const held = grantFor(issuer, type);
    if (held && grant) result.set(type, commonGrant(held, grant));
  }
  return result;
}

function commonGrant(a: Grant, b: Grant): Grant | undefined {
  const attributes = new Map(a.attributes);
  for (const [type, values] of b.attributes) {
    const common = [...values].filter((value) => a.attributes.get(type)?.has(value) ?? true);
    if (common.length === 0) return undefined;
    attributes.set(type, new Set(common));
  }
  return { canSource: a.canSource && b.canSource, attributes };
}

/** RFC 6010 §5: a type for which `subject` has authority that `bound` lacks. */
export function excessContent(subject: ContentConstraints, bound: ContentConstraints): string | undefined {
  return [...subject.keys(), ...bound.keys()].find((type) => {
    const wanted = grantFor(subject, type);
    return wanted !== undefined && !covers(grantFor(bound, type), wanted);
  });
}

function covers(held: Grant | undefined, wanted: Grant): boolean {
  if (!held || (wanted.canSource && !held.canSource)) return false;
  return [...held.attributes].every(([type, allowed]) => {
    const values = wanted.attributes.get(type);
    return values !== undefined && isSubset(values, allowed);
  });
}
