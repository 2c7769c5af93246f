import { readDer } from '../der/check.js';
import { type Der, DerError, splitDer, Tag } from '../der/read.js';
import { readBoolean, readCount, readTime } from '../der/values.js';
import { retag, sequence } from '../der/write.js';
import type { Certificate } from './certificate.js';
import {
  decodeExtension,
  Ext,
  type Extensions,
  NO_EXTENSIONS,
  readExplicitExtensions,
  readExtensions,
  unknownCritical,
} from './extensions.js';
import { directoryName, type GeneralName, readGeneralNames } from './general-name.js';
import { Name } from './name.js';
import { readSigned, type Signed } from './signature.js';

/** The issuing distribution point (RFC 5280 §5.2.5). */
export interface CrlScope {
  readonly names?: readonly GeneralName[];
  readonly onlyUsers?: boolean;
  readonly onlyCas?: boolean;
  readonly someReasons?: boolean;
  readonly indirect?: boolean;
  readonly onlyAttributeCertificates?: boolean;
}

/** RFC 5280 §5.1. There can be millions of entries, so they stay encoded. */
export interface Crl {
  readonly der: Buffer;
  readonly signed: Signed;
  readonly issuer: Name;
  readonly thisUpdate: Date;
  readonly nextUpdate: Date | undefined;
  readonly entries: Der | undefined;
  readonly extensions: Extensions;
  readonly scope: CrlScope;
}

/** Bounds what is decoded of a CRL that nobody has vouched for yet. */
const MAX_HEADER_BYTES = 64 * 1024;
const KNOWN_ENTRY_EXTENSIONS = new Set<string>([Ext.reasonCode, Ext.invalidityDate]);

export function parseCrl(der: Buffer): Crl {
  const signed = readSigned(readDer(der).expect(Tag.sequence, 'a CRL'), 'a CRL');
  return signed.tbs.fields('a CRL', (f) => {
    if ((f.maybe(Tag.integer, readCount) ?? 0) > 1) throw new DerError('the CRL version is unknown');
    if (!f.take(Tag.sequence, 'signature algorithm').raw.equals(signed.algorithm.raw)) {
      throw new DerError('a CRL names two different signature algorithms');
    }
    const issuerField = f.any('issuer');
    const thisUpdate = readTime(f.any('date'));
    const next = f.optional(Tag.utcTime, Tag.generalizedTime);
    const entries = f.optional(Tag.sequence);
    if (der.length - (entries?.raw.length ?? 0) > MAX_HEADER_BYTES)
      throw new DerError("a CRL's header is too large");
    const issuer = new Name(issuerField);
    const extensions = f.maybe(0xa0, readExplicitExtensions) ?? NO_EXTENSIONS;
    const scope = decodeExtension(extensions, Ext.issuingDistributionPoint, Tag.sequence, (value) =>
      readScope(value, issuer),
    );
    return {
      der,
      signed,
      issuer,
      thisUpdate,
      nextUpdate: next && readTime(next),
      entries,
      extensions,
      scope: scope ?? {},
    };
  });
}

function readScope(value: Der, issuer: Name): CrlScope {
  return value.fields('its value', (f) => ({
    names: f.maybe(0xa0, (field) => readPointNames(field, issuer)),
    onlyUsers: f.maybe(0x81, readBoolean),
    onlyCas: f.maybe(0x82, readBoolean),
    someReasons: f.optional(0x83) !== undefined,
    indirect: f.maybe(0x84, readBoolean),
    onlyAttributeCertificates: f.maybe(0x85, readBoolean),
  }));
}

/** A DistributionPointName: full, or relative to the CRL's issuer (RFC 5280 §4.2.1.13). */
function readPointNames(field: Der, issuer: Name): GeneralName[] {
  const choice = field.inner('a distribution point');
  if (choice.tag === 0xa0) return readGeneralNames(choice);
  const rdn = retag(Tag.set, choice.expect(0xa1, 'a distribution point').raw);
  return [directoryName(new Name(splitDer(sequence(splitDer(issuer.der).body, rdn))))];
}

export interface DistributionPoint {
  readonly names: readonly GeneralName[];
  readonly someReasons: boolean;
  readonly indirect: boolean;
}

export function distributionPoints({ extensions, issuer }: Certificate): DistributionPoint[] {
  const points = decodeExtension(extensions, Ext.crlDistributionPoints, Tag.sequence, (value) =>
    value.items('the list of points', { min: 1 }).map((point) =>
      point.sequence('a distribution point', (f) => ({
        names: f.maybe(0xa0, (field) => readPointNames(field, issuer)) ?? [],
        someReasons: f.optional(0x81) !== undefined,
        indirect: f.optional(0xa2) !== undefined,
      })),
    ),
  );
  return points ?? [];
}

/** Looks for an encoded serial number, and for any entry extension that makes the list unusable (RFC 5280 §5.3). */
export function searchCrl(
  { entries }: Crl,
  serialNumber: Buffer,
): { revokedAt?: Date; unknownExtension?: string } {
  let revokedAt: Date | undefined;
  let unknownExtension: string | undefined;
  for (let entry = entries?.child(); entry; entry = entries?.child(entry)) {
    entry.sequence('a CRL entry', (f) => {
      const listed = f.take(Tag.integer, 'serial number').raw.equals(serialNumber);
      const date = f.any('date');
      if (listed) revokedAt = readTime(date);
      const extensions = f.maybe(Tag.sequence, readExtensions);
      unknownExtension ??= extensions && unknownCritical(extensions, KNOWN_ENTRY_EXTENSIONS);
    });
  }
  return { revokedAt, unknownExtension };
}
