import { checkLaxDer, readDer } from '../der/check.js';
import { type Der, DerError, ifDecodable, splitDer, Tag } from '../der/read.js';
import { readBits, readBoolean, readCount, readOid } from '../der/values.js';
import { boolean, listOf, octets, oid, retag, sequence } from '../der/write.js';
import { type GeneralName, readGeneralNames } from './general-name.js';
import { type NameConstraints, readIssuedNameConstraints } from './name-constraints.js';

export const Ext = {
  subjectKeyIdentifier: '2.5.29.14',
  keyUsage: '2.5.29.15',
  subjectAltName: '2.5.29.17',
  issuerAltName: '2.5.29.18',
  basicConstraints: '2.5.29.19',
  crlNumber: '2.5.29.20',
  reasonCode: '2.5.29.21',
  invalidityDate: '2.5.29.24',
  deltaCrlIndicator: '2.5.29.27',
  issuingDistributionPoint: '2.5.29.28',
  certificateIssuer: '2.5.29.29',
  nameConstraints: '2.5.29.30',
  crlDistributionPoints: '2.5.29.31',
  certificatePolicies: '2.5.29.32',
  policyMappings: '2.5.29.33',
  authorityKeyIdentifier: '2.5.29.35',
  policyConstraints: '2.5.29.36',
  extendedKeyUsage: '2.5.29.37',
  freshestCrl: '2.5.29.46',
  inhibitAnyPolicy: '2.5.29.54',
  contentConstraints: '1.3.6.1.5.5.7.1.18',
  contingencyKey: '1.3.6.1.5.5.7.1.20',
} as const;

export const ANY_POLICY = '2.5.29.32.0';
export const KeyUsage = { digitalSignature: 0, nonRepudiation: 1, keyCertSign: 5, cRLSign: 6 } as const;

export interface Extension {
  readonly critical: boolean;
  readonly value: Buffer;
}

/** By object identifier, in the order of the encoding. */
export type Extensions = ReadonlyMap<string, Extension>;

export const NO_EXTENSIONS: Extensions = new Map();

/** A repeated extension: well-formed ASN.1, but no reader could tell which one counts (RFC 5280 §4.2). */
export class RepeatedExtension extends DerError {}

/** Where private CAs are known to depart from DER in the ways that `checkLaxDer` allows. */
export const LAX_EXTENSIONS: ReadonlySet<string> = new Set([Ext.basicConstraints, Ext.keyUsage]);

function readFlag(value: Der): boolean {
  return readBoolean(value, true);
}

export function readExtensions(list: Der): Extensions {
  const extensions = new Map<string, Extension>();
  for (const item of list.items('a list of extensions', { min: 1 })) {
    item.sequence('an extension', (f) => {
      const type = readOid(f.any('type'));
      if (extensions.has(type)) throw new RepeatedExtension(`the extension ${type} occurs twice`);
      const critical = f.maybe(Tag.boolean, readFlag) ?? false;
      extensions.set(type, { critical, value: f.take(Tag.octetString, 'value').body });
    });
  }
  return extensions;
}

export function readExplicitExtensions(field: Der): Extensions {
  return readExtensions(field.inner('the extensions').expect(Tag.sequence, 'the extensions'));
}

export function encodeExtensions(extensions: Extensions): Buffer {
  const items = [...extensions].map(([type, { critical, value }]) =>
    sequence(oid(type), critical ? boolean(true) : undefined, octets(value)),
  );
  return listOf(Tag.sequence, items);
}

/** Decodes one extension, if it is there. */
export function decodeExtension<T>(
  extensions: Extensions,
  type: string,
  tag: number,
  read: (value: Der) => T,
): T | undefined {
  const extension = extensions.get(type);
  if (!extension) return undefined;
  try {
    const value = LAX_EXTENSIONS.has(type)
      ? checkLaxDer(splitDer(extension.value))
      : readDer(extension.value);
    return read(value.expect(tag, 'its value'));
  } catch (error) {
    if (!(error instanceof DerError)) throw error;
    const [name] = Object.entries(Ext).find(([, known]) => known === type) ?? [type];
    throw new DerError(`the ${name} extension is malformed: ${error.message}`);
  }
}

export function unknownCritical(extensions: Extensions, known: ReadonlySet<string>): string | undefined {
  for (const [type, { critical }] of extensions) if (critical && !known.has(type)) return type;
  return undefined;
}

export function subjectKeyIdentifier(extensions: Extensions): Buffer | undefined {
  return decodeExtension(extensions, Ext.subjectKeyIdentifier, Tag.octetString, (value) => value.body);
}

/** Only ever a hint, so one that does not decode is no hint. */
export function authorityKeyIdentifier(extensions: Extensions): Buffer | undefined {
  const first = ifDecodable(() =>
    decodeExtension(extensions, Ext.authorityKeyIdentifier, Tag.sequence, (value) => value.child()),
  );
  return first?.tag === 0x80 ? first.body : undefined;
}

/** The issuer's own issuer and serial number, where the authority key identifier has them (RFC 5280 §4.2.1.1). */
export function authorityCertificate(extensions: Extensions): { issuer?: Der; serialNumber?: Buffer } {
  const fields = ifDecodable(() =>
    decodeExtension(extensions, Ext.authorityKeyIdentifier, Tag.sequence, (value) =>
      value.items('the identifier'),
    ),
  );
  const field = (tag: number): Der | undefined => fields?.find((item) => item.tag === tag);
  const [name, serial] = [field(0xa1)?.child(), field(0x82)];
  return {
    issuer: name?.tag === 0xa4 ? name.child() : undefined,
    serialNumber: serial && retag(Tag.integer, serial.raw),
  };
}

/** True too if the extension is absent. */
export function allowsUsage(extensions: Extensions, ...anyOf: number[]): boolean {
  const bits = decodeExtension(extensions, Ext.keyUsage, Tag.bitString, (value) => readBits(value, true));
  return !bits || anyOf.some((usage) => bits.includes(usage));
}

export function extendedKeyUsage(extensions: Extensions): string[] | undefined {
  return decodeExtension(extensions, Ext.extendedKeyUsage, Tag.sequence, (value) =>
    value.items('the list of purposes', { min: 1 }).map(readOid),
  );
}

export function subjectAltNames(extensions: Extensions): GeneralName[] {
  return decodeExtension(extensions, Ext.subjectAltName, Tag.sequence, readGeneralNames) ?? [];
}

export function basicConstraints(extensions: Extensions): { ca: boolean; pathLength?: number } | undefined {
  return decodeExtension(extensions, Ext.basicConstraints, Tag.sequence, (value) =>
    value.fields('its value', (f) => ({
      ca: f.maybe(Tag.boolean, readFlag) ?? false,
      pathLength: f.maybe(Tag.integer, readCount),
    })),
  );
}

/** Whether nothing here forbids the key to sign certificates. An old root has neither extension. */
export function mayIssue(extensions: Extensions): boolean {
  return basicConstraints(extensions)?.ca !== false && allowsUsage(extensions, KeyUsage.keyCertSign);
}

export function nameConstraintsOf(extensions: Extensions): NameConstraints | undefined {
  return decodeExtension(extensions, Ext.nameConstraints, Tag.sequence, readIssuedNameConstraints);
}

export function readPolicies(list: Der): { policies: string[]; qualified: boolean } {
  const entries = list.items('the list of policies', { min: 1 }).map((item) =>
    item.sequence('a policy', (f) => ({
      id: readOid(f.any('identifier')),
      qualifiers: f.optional(Tag.sequence),
    })),
  );
  return { policies: entries.map(({ id }) => id), qualified: entries.some(({ qualifiers }) => qualifiers) };
}

export function encodePolicies(policies: readonly string[], tag: number = Tag.sequence): Buffer {
  return listOf(
    tag,
    policies.map((policy) => sequence(oid(policy))),
  );
}

export function certificatePolicies(extensions: Extensions): string[] | undefined {
  return decodeExtension(extensions, Ext.certificatePolicies, Tag.sequence, readPolicies)?.policies;
}

/** RFC 5280 §4.2.1.4: a pointer to a practice statement, and a notice. Neither asks anything of a validator. */
const KNOWN_QUALIFIERS = new Set(['1.3.6.1.5.5.7.2.1', '1.3.6.1.5.5.7.2.2']);

/** A critical list of policies must be understood whole, with its qualifiers. */
export function unknownCriticalQualifier(extensions: Extensions): string | undefined {
  if (!extensions.get(Ext.certificatePolicies)?.critical) return undefined;
  const types = decodeExtension(extensions, Ext.certificatePolicies, Tag.sequence, (value) =>
    value
      .items('the list of policies')
      .flatMap((policy) => policy.items('a policy')[1]?.items('the list of qualifiers') ?? [])
      .map(
        (qualifier) =>
          qualifier.sequence('a qualifier', (f) => [readOid(f.any('type')), f.next()] as const)[0],
      ),
  );
  return types?.find((type) => !KNOWN_QUALIFIERS.has(type));
}

export interface PolicyMapping {
  readonly from: string;
  readonly to: string;
}

export function policyMappings(extensions: Extensions): PolicyMapping[] {
  const mappings = decodeExtension(extensions, Ext.policyMappings, Tag.sequence, (value) =>
    value.items('the list of mappings', { min: 1 }).map((item) =>
      item.sequence('a mapping', (f) => ({
        from: readOid(f.any('issuer policy')),
        to: readOid(f.any('subject policy')),
      })),
    ),
  );
  return mappings ?? [];
}

/** In the order of their bits in RFC 5914 §2.5. */
export const POLICY_FLAGS = ['inhibitPolicyMapping', 'requireExplicitPolicy', 'inhibitAnyPolicy'] as const;
export type PolicyFlag = (typeof POLICY_FLAGS)[number];

export function eachFlag<T>(valueOf: (flag: PolicyFlag) => T): Record<PolicyFlag, T> {
  return {
    inhibitPolicyMapping: valueOf('inhibitPolicyMapping'),
    requireExplicitPolicy: valueOf('requireExplicitPolicy'),
    inhibitAnyPolicy: valueOf('inhibitAnyPolicy'),
  };
}

/** How many certificates may follow before each flag binds (RFC 5280 §4.2.1.11, §4.2.1.14). */
export function policySkips(extensions: Extensions): Partial<Record<PolicyFlag, number>> {
  return {
    ...decodeExtension(extensions, Ext.policyConstraints, Tag.sequence, (value) =>
      value.fields('its value', (f) => ({
        requireExplicitPolicy: f.maybe(0x80, readCount),
        inhibitPolicyMapping: f.maybe(0x81, readCount),
      })),
    ),
    inhibitAnyPolicy: decodeExtension(extensions, Ext.inhibitAnyPolicy, Tag.integer, readCount),
  };
}

/** RFC 5280 §4.2.1.12. */
export const ANY_PURPOSE = '2.5.29.37.0';
