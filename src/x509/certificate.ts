import { MAX_ANCHOR_BYTES } from '../common/limits.js';
import { readDer } from '../der/check.js';
import { type Der, DerError, Tag } from '../der/read.js';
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
    const version =
      1 +
      (f.maybe(0xa0, (field) => readCount(field.inner('the version').expect(Tag.integer, 'the version'))) ??
        0);
    const serialNumber = f.take(Tag.integer, 'serial number').raw;
    const algorithm = f.take(Tag.sequence, 'signature algorithm');
    readAlgorithm(algorithm);
    const issuer = new Name(f.any('issuer'));
    const validity = f.take(Tag.sequence, 'validity');
    const period = validity.fields('the validity', (v) => ({
      notBefore: readTime(v.any('start')),
      notAfter: readTime(v.any('end')),
    }));
    const subject = new Name(f.any('subject'));
    const key = readPublicKey(f.take(Tag.sequence, 'public key'));
    const uniqueIds = [f.optional(0x81), f.optional(0x82)].flatMap((id) => (id ? [id.raw] : []));
    const extensions = f.maybe(0xa3, readExplicitExtensions) ?? NO_EXTENSIONS;
    if (version > 3) throw new UnknownVersion(`certificate version ${version} is unknown`);
    if (version < 3 && extensions.size > 0)
      throw new DerError(`a version ${version} certificate has extensions`);
    return {
      version,
      serialNumber,
      signatureAlgorithm: algorithm.raw,
      issuer,
      validity: validity.raw,
      ...period,
      subject,
      key,
      uniqueIds,
      extensions,
    };
  });
}

/** Reads a Certificate, under its own tag or an implicit one. */
export function readCertificate(value: Der): Certificate {
  const signed = readSigned(value, 'a certificate');
  const der = value.tag === Tag.sequence ? value.raw : retag(Tag.sequence, value.raw);
  return { ...readTbsCertificate(signed.tbs), der, signed };
}

export function parseCertificate(der: Buffer): Certificate {
  if (der.length > MAX_ANCHOR_BYTES)
    throw new DerError(`a certificate is larger than ${MAX_ANCHOR_BYTES} bytes`);
  return readCertificate(readDer(der).expect(Tag.sequence, 'a certificate'));
}

export function keyIdOf(certificate: TbsCertificate): Buffer {
  return subjectKeyIdentifier(certificate.extensions) ?? defaultKeyId(certificate.key);
}

export function isSelfIssued(certificate: TbsCertificate): boolean {
  return certificate.subject.equals(certificate.issuer);
}
