import { MAX_ANCHOR_BYTES } from '../common/limits.js';
import { checkContents, checkLaxDer } from '../der/check.js';
import { type Der, DerError, inField, splitDer, Tag } from '../der/read.js';
import { readCount, readTime } from '../der/values.js';
import { retag } from '../der/write.js';
import { readAlgorithm } from './algorithm.js';
import {
  type Extensions,
  NO_EXTENSIONS,
  readExplicitExtensions,
  subjectKeyIdentifier,
} from './extensions.js';
import { Name } from './name.js';
import { defaultKeyId, type PublicKey, readPublicKey } from './public-key.js';
import { readSigned, type Signed } from './signature.js';

/** RFC 5280 §4.1. Fields that are only copied or compared stay encoded. */
export interface TbsCertificate {
  /** 1, 2 or 3. */
  readonly version: number;
  readonly serialNumber: Buffer;
  readonly signatureAlgorithm: Buffer;
  readonly issuer: Name;
  readonly validity: Buffer;
  readonly subject: Name;
  readonly key: PublicKey;
  readonly uniqueIds: readonly Buffer[];
  readonly extensions: Extensions;
  readonly notBefore: Date;
  readonly notAfter: Date;
}

export interface Certificate extends TbsCertificate {
  readonly der: Buffer;
  readonly signed: Signed;
}

export class UnknownVersion extends DerError {}

export function readTbsCertificate(value: Der): TbsCertificate {
  return value.sequence('a certificate', (f) => {
    const versionField = f.optional(0xa0);
    const version = versionField ? inField('version', versionField, readVersion) : 1;
    const serialNumber = inField('serial number', f.take(Tag.integer, 'serial number'), readSerialNumber);
    const algorithm = f.take(Tag.sequence, 'signature algorithm');
    inField('signature algorithm', algorithm, readAlgorithm);
    const issuer = inField('issuer', f.any('issuer'), readName);
    const validity = f.take(Tag.sequence, 'validity');
    const [notBefore, notAfter] = inField('validity', validity, readValidity);
    const subjectField = f.any('subject');
    // In a root the two are the same.
    const subject = subjectField.is(issuer.der) ? issuer : inField('subject', subjectField, readName);
    const key = inField('public key', f.take(Tag.sequence, 'public key'), readPublicKey);
    const uniqueIds = [f.optional(0x81)?.raw, f.optional(0x82)?.raw].filter((id) => id !== undefined);
    const extensionsField = f.optional(0xa3);
    const extensions = extensionsField
      ? inField('extensions', extensionsField, readIssuedExtensions)
      : NO_EXTENSIONS;
    if (version > 3) throw new UnknownVersion(`certificate version ${version} is unknown`);
    if (version < 3 && extensions.size > 0)
      throw new DerError(`a version ${version} certificate has extensions`);
    return {
      version,
      serialNumber,
      signatureAlgorithm: algorithm.raw,
      issuer,
      validity: validity.raw,
      notBefore,
      notAfter,
      subject,
      key,
      uniqueIds,
      extensions,
    };
  });
}

function readVersion(field: Der): number {
  return 1 + readCount(field.inner('the version').expect(Tag.integer, 'the version'));
}

function readSerialNumber(field: Der): Buffer {
  checkContents(field, Tag.integer);
  return field.raw;
}

function readName(field: Der): Name {
  return new Name(field);
}

function readValidity(field: Der): [notBefore: Date, notAfter: Date] {
  return field.fields('the validity', (f) => [readTime(f.any('start')), readTime(f.any('end'))]);
}

/** Some CAs write an empty list where they have no extension. */
function readIssuedExtensions(field: Der): Extensions {
  return field.child()?.child() || field.inner('the extensions').tag !== Tag.sequence
    ? readExplicitExtensions(field)
    : NO_EXTENSIONS;
}

/** Reads a Certificate, under its own tag or an implicit one. */
export function readCertificate(value: Der): Certificate {
  const signed = readSigned(value, 'a certificate');
  const der = value.tag === Tag.sequence ? value.raw : retag(Tag.sequence, value.raw);
  return Object.assign(readTbsCertificate(signed.tbs), { der, signed });
}

export function parseCertificate(der: Buffer): Certificate {
  if (der.length > MAX_ANCHOR_BYTES)
    throw new DerError(`a certificate is larger than ${MAX_ANCHOR_BYTES} bytes`);
  const value = splitDer(der).expect(Tag.sequence, 'a certificate');
  // The fields come first, as their errors can name them.
  const certificate = readCertificate(value);
  checkLaxDer(value);
  return certificate;
}

export function keyIdOf(certificate: TbsCertificate): Buffer {
  return subjectKeyIdentifier(certificate.extensions) ?? defaultKeyId(certificate.key);
}

export function isSelfIssued(certificate: TbsCertificate): boolean {
  return certificate.subject.equals(certificate.issuer);
}
