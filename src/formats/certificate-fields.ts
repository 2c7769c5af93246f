// Finds the fields of a certificate that may not decode, so that a message can still say which one it is.
import { checkDer } from '../der/check.js';
import { Der, ifDecodable, Tag } from '../der/read.js';
import { readTime } from '../der/values.js';
import { readAlgorithm } from '../x509/algorithm.js';
import { readExplicitExtensions } from '../x509/extensions.js';
import { Name } from '../x509/name.js';
import { formatName } from '../x509/name-string.js';
import { readPublicKey } from '../x509/public-key.js';

const FIELDS = ['serial', 'algorithm', 'issuer', 'validity', 'subject', 'key', 'extensions'] as const;
type Field = (typeof FIELDS)[number];

const READERS: Readonly<Record<Field, readonly [string, (value: Der) => unknown]>> = {
  serial: ['serial number', (value) => checkDer(value.expect(Tag.integer, 'it'))],
  algorithm: ['signature algorithm', (value) => readAlgorithm(checkDer(value))],
  issuer: ['issuer', (value) => new Name(checkDer(value))],
  validity: ['validity', (value) => value.items('it').map(readTime)],
  subject: ['subject', (value) => new Name(checkDer(value))],
  key: ['public key', (value) => readPublicKey(checkDer(value))],
  extensions: ['extensions', readExplicitExtensions],
};

export function certificateFields(der: Buffer): Partial<Record<Field, Der>> {
  const all =
    ifDecodable(() => new Der(der, 0, der.length).child()?.items('a certificate', { max: 10 })) ?? [];
  const fields = all.filter(({ tag }) => tag !== 0xa0 && tag !== 0x81 && tag !== 0x82);
  if (der[0] !== Tag.sequence || fields.length < 6) return {};
  return Object.fromEntries(FIELDS.map((name, index) => [name, fields[index]]));
}

export function subjectOf(der: Buffer): string | undefined {
  const { subject } = certificateFields(der);
  return (subject && ifDecodable(() => formatName(new Name(subject)))) || undefined;
}

/** The name of the first field that does not decode. */
export function faultyField(der: Buffer): string | undefined {
  const fields = certificateFields(der);
  const faulty = FIELDS.find((name) => {
    const value = fields[name];
    return value && ifDecodable(() => READERS[name][1](value)) === undefined;
  });
  return faulty && READERS[faulty][0];
}
