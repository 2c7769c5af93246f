// Finds the fields of a certificate that may not decode, so that a message can still say which one it is.
import { Der, ifDecodable, Tag } from '../der/read.js';
import { Name } from '../x509/name.js';
import { formatName } from '../x509/name-string.js';

const FIELDS = ['serial', 'algorithm', 'issuer', 'validity', 'subject', 'key'] as const;
type Field = (typeof FIELDS)[number];

export function certificateFields(der: Buffer): Partial<Record<Field, Der>> {
  const all =
    ifDecodable(() => new Der(der, 0, der.length).child()?.items('a certificate', { max: 10 })) ?? [];
  const fields = all.filter(({ tag }) => tag !== 0xa0);
  if (der[0] !== Tag.sequence || fields.length < FIELDS.length) return {};
  return Object.fromEntries(FIELDS.map((name, index) => [name, fields[index]]));
}

export function subjectOf(der: Buffer): string | undefined {
  const { subject } = certificateFields(der);
  return (subject && ifDecodable(() => formatName(new Name(subject)))) || undefined;
}
