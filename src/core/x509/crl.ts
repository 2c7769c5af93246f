import { memoize } from '../common/collections.js';
import { readDer } from '../der/check.js';
import { type Der, DerError, ifDecodable, splitDer, Tag } from '../der/read.js';
import { readBits, readBoolean, readCount, readInteger, readTime } from '../der/values.js';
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

/** ReasonFlags (RFC 5280 §4.2.1.13), with bit n as 2ⁿ. */
export type Reasons = number;
export const ALL_REASONS: Reasons = 0b1_1111_1110;
export const HOLD_REASON: Reasons = 1 << 6;

/** The issuing distribution point (RFC 5280 §5.2.5). */
export interface CrlScope {
  readonly names?: readonly GeneralName[];
  readonly onlyUsers?: boolean;
  readonly onlyCas?: boolean;
  readonly reasons?: Reasons;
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
  readonly number: bigint | undefined;
  /** In a delta CRL, the number of the full CRL whose changes it lists. */
  readonly baseNumber: bigint | undefined;
}

/** Bounds what is decoded of a CRL that nobody has vouched for yet. */
const MAX_HEADER_BYTES = 64 * 1024;
const HOLD_INSTRUCTION = '2.5.29.23';
const ENTRY_EXTENSIONS = new Set<string>([Ext.reasonCode, Ext.invalidityDate, HOLD_INSTRUCTION]);
const INDIRECT_ENTRY_EXTENSIONS = new Set([...ENTRY_EXTENSIONS, Ext.certificateIssuer]);
/** RFC 5280 §5.3.1. */
const ReasonCode = { certificateHold: 6, removeFromCrl: 8 } as const;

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
      number: numberIn(extensions, Ext.crlNumber),
      baseNumber: numberIn(extensions, Ext.deltaCrlIndicator),
    };
  });
}

/** A CRL whose number does not decode can still revoke, or clear by itself. */
function numberIn(extensions: Extensions, type: string): bigint | undefined {
  return ifDecodable(() => decodeExtension(extensions, type, Tag.integer, readInteger));
}

export function isDelta({ extensions }: Crl): boolean {
  return extensions.has(Ext.deltaCrlIndicator);
}

function readReasons(value: Der): Reasons {
  return readBits(value).reduce((reasons, bit) => reasons | (1 << bit), 0) & ALL_REASONS;
}

function readScope(value: Der, issuer: Name): CrlScope {
  return value.fields('its value', (f) => ({
    names: f.maybe(0xa0, (field) => readPointNames(field, issuer)),
    onlyUsers: f.maybe(0x81, readBoolean),
    onlyCas: f.maybe(0x82, readBoolean),
    reasons: f.maybe(0x83, readReasons),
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

/** RFC 5280 §4.2.1.13. */
export interface DistributionPoint {
  readonly names: readonly GeneralName[];
  readonly reasons: Reasons;
  /** Who signs its CRLs, if that is not the certificate's issuer. */
  readonly crlIssuers: readonly Name[] | undefined;
}

function directoryNames(names: readonly GeneralName[]): Name[] {
  return names.flatMap((name) => (name.form === 'dn' ? [name.name] : []));
}

/** Those that a certificate names, and one named after its issuer (the end of RFC 5280 §6.3.3). */
export function distributionPoints({ extensions, issuer }: Certificate): DistributionPoint[] {
  const readPoint = (point: Der): DistributionPoint =>
    point.sequence('a distribution point', (f) => {
      const name = f.optional(0xa0);
      const reasons = f.maybe(0x81, readReasons) ?? ALL_REASONS;
      const signers = f.maybe(0xa2, readGeneralNames);
      const crlIssuers = signers && directoryNames(signers);
      const names = name ? readPointNames(name, crlIssuers?.[0] ?? issuer) : (signers ?? []);
      return { names, reasons, crlIssuers };
    });
  const points = decodeExtension(extensions, Ext.crlDistributionPoints, Tag.sequence, (value) =>
    value.items('the list of points', { min: 1 }).map(readPoint),
  );
  const aliases = ifDecodable(() =>
    decodeExtension(extensions, Ext.issuerAltName, Tag.sequence, readGeneralNames),
  );
  const names = [directoryName(issuer), ...(aliases ?? [])];
  return [...(points ?? []), { names, reasons: ALL_REASONS, crlIssuers: undefined }];
}

export interface CrlEntry {
  /** Only a delta CRL can say `released`: that a hold has ended. */
  readonly status: 'revoked' | 'held' | 'released';
  readonly date: Date;
}

function* entriesOf({
  entries,
}: Crl): Generator<{ serialNumber: Der; date: Der; extensions: Der | undefined }> {
  for (let entry = entries?.child(); entry; entry = entries?.child(entry)) {
    yield entry.sequence('a CRL entry', (f) => ({
      serialNumber: f.take(Tag.integer, 'serial number'),
      date: f.any('date'),
      extensions: f.optional(Tag.sequence),
    }));
  }
}

/** What a CRL says of a certificate. If it lists it twice, the gravest entry counts. */
export function entryFor(crl: Crl, { serialNumber, issuer }: Certificate): CrlEntry | undefined {
  if (!crl.entries?.body.includes(serialNumber)) return undefined;
  let found: CrlEntry | undefined;
  let sameIssuer = crl.issuer.equals(issuer);
  for (const entry of entriesOf(crl)) {
    const { source, start, end } = entry.serialNumber;
    const sameNumber = serialNumber.compare(source, start, end) === 0;
    if (!sameNumber && !crl.scope.indirect) continue;
    const extensions = entry.extensions ? readExtensions(entry.extensions) : NO_EXTENSIONS;
    // RFC 5280 §5.3.3: an issuer that is named holds for the entries that follow too.
    const named =
      crl.scope.indirect &&
      decodeExtension(extensions, Ext.certificateIssuer, Tag.sequence, readGeneralNames);
    if (named) sameIssuer = directoryNames(named).some((name) => name.equals(issuer));
    if (!sameNumber || !sameIssuer) continue;
    const status = statusOf(decodeExtension(extensions, Ext.reasonCode, Tag.enumerated, readCount), crl);
    if (status === 'revoked') return { status, date: readTime(entry.date) };
    if (found?.status !== 'held') found = { status, date: readTime(entry.date) };
  }
  return found;
}

function statusOf(reason: number | undefined, crl: Crl): CrlEntry['status'] {
  if (reason === ReasonCode.removeFromCrl && isDelta(crl)) return 'released';
  return reason === ReasonCode.certificateHold ? 'held' : 'revoked';
}

/** One such extension, in any entry, makes the whole list unusable (RFC 5280 §5.3). */
export const unknownEntryExtension = memoize((crl: Crl): string | undefined => {
  const known = crl.scope.indirect ? INDIRECT_ENTRY_EXTENSIONS : ENTRY_EXTENSIONS;
  for (const { extensions } of entriesOf(crl)) {
    const unknown = extensions && unknownCritical(readExtensions(extensions), known);
    if (unknown) return unknown;
  }
  return undefined;
});
