// Revocation by CRLs (RFC 5280 §6.3): full and delta, direct and indirect, for all reasons or for some.
import { memoize, uniqueBy } from '../common/collections.js';
import { isoTime } from '../common/text.js';
import { ifDecodable } from '../der/read.js';
import type { Certificate } from '../x509/certificate.js';
import {
  ALL_REASONS,
  type Crl,
  type CrlEntry,
  type DistributionPoint,
  distributionPoints,
  entryFor,
  HOLD_REASON,
  isDelta,
  type Reasons,
  unknownEntryExtension,
} from '../x509/crl.js';
import { basicConstraints, Ext, unknownCritical } from '../x509/extensions.js';
import { sameGeneralName } from '../x509/general-name.js';
import { formatName } from '../x509/name-string.js';
import type { PathContext } from './context.js';
import { type Above, signatureDoubt } from './crl-signer.js';
import { Violation } from './failure.js';

const KNOWN_EXTENSIONS = new Set<string>([
  Ext.issuingDistributionPoint,
  Ext.authorityKeyIdentifier,
  Ext.crlNumber,
  Ext.issuerAltName,
  Ext.deltaCrlIndicator,
  Ext.freshestCrl,
]);

/** What one CRL says of the certificate, before anyone has vouched for it. */
interface CrlStatement {
  readonly crl: Crl;
  /** The reasons for which it covers the certificate. None, if it is for others. */
  readonly reasons: Reasons;
  readonly entry: CrlEntry | 'unreadable' | undefined;
}

/** A current, verified list that does not hold the certificate. With a delta, `crl` is the delta. */
type Clearance = Pick<CrlStatement, 'crl' | 'reasons'>;

/** Many paths can share a certificate, and a CRL can be long. */
const entryAbout = memoize((crl: Crl) =>
  memoize(
    (certificate: Certificate) =>
      (ifDecodable(() => [entryFor(crl, certificate)]) ?? ['unreadable' as const])[0],
  ),
);

/** Throws if the certificate is revoked, or if a CRL is `required` and none clears it. */
export function checkRevocation(
  certificate: Certificate,
  above: Above,
  required: boolean,
  context: PathContext,
): void {
  if (required || context.options.crls?.length) new Inquiry(certificate, above, context).decide(required);
}

/** The status of one certificate. A signature is checked only where the answer depends on it, as a folder can hold thousands. */
class Inquiry {
  readonly #certificate: Certificate;
  readonly #context: PathContext;
  /** The newest first. */
  readonly #statements: readonly CrlStatement[];
  readonly #doubts = new Set<string>();
  readonly #isSigned: (crl: Crl) => boolean;

  constructor(certificate: Certificate, above: Above, context: PathContext) {
    this.#certificate = certificate;
    this.#context = context;
    this.#isSigned = memoize((crl: Crl) => this.#passes(signatureDoubt(crl, certificate, above, context)));
    const points = distributionPoints(certificate);
    const delegates = uniqueBy(
      points.flatMap(({ crlIssuers = [] }) => crlIssuers).filter((name) => !name.equals(certificate.issuer)),
      (name) => name.canonical,
    );
    const indirect = delegates
      .flatMap((name) => context.crlsFrom(name))
      .filter(({ scope }) => scope.indirect);
    this.#statements = [...context.crlsFrom(certificate.issuer), ...indirect]
      .toSorted(
        (a, b) => Number(b.thisUpdate) - Number(a.thisUpdate) || Number((b.number ?? 0n) - (a.number ?? 0n)),
      )
      .map((crl) => ({ crl, reasons: this.#coverage(crl, points), entry: entryAbout(crl)(certificate) }));
  }

  decide(required: boolean): void {
    const listings = this.#statements.filter(({ entry }) => entry && statusIn(entry) !== 'released');
    if (!required && listings.length === 0) return;
    // No later CRL takes a revocation back, so even an old one counts.
    for (const listing of listings) if (statusIn(listing.entry) === 'revoked') this.#believe(listing);
    const clearances = this.#clearances();
    const reasonsSince = (crl: Crl): Reasons =>
      reasonsOf(clearances.filter((later) => isNewer(later.crl, crl)));
    for (const listing of listings) {
      if (statusIn(listing.entry) === 'held' && !(reasonsSince(listing.crl) & HOLD_REASON))
        this.#believe(listing);
    }
    if (!required) return;

    // What is left could not be verified. It may be from a key of the CA whose certificate was not given.
    const unanswered = listings.some(({ crl, reasons, entry }) => {
      const open = reasons & ~reasonsSince(crl);
      return statusIn(entry) === 'held' ? open & HOLD_REASON : open;
    });
    const cleared = reasonsOf(clearances);
    if (cleared === ALL_REASONS && !unanswered) return;
    if (unanswered) this.#doubts.add('a CRL that may list it cannot be used, and no newer one answers it');
    else if (cleared) this.#doubts.add('the usable CRLs cover only some reasons');
    const why = [...this.#doubts].join('; ') || 'none was given';
    throw new Violation(
      'revocationUnknown',
      `no usable CRL from ${formatName(this.#certificate.issuer)} clears it: ${why}`,
    );
  }

  #believe({ crl, entry }: CrlStatement): void {
    if (typeof entry !== 'object' || !this.#isSigned(crl)) return;
    throw new Violation(
      'revoked',
      `it was ${entry.status === 'held' ? 'put on hold' : 'revoked'} on ${isoTime(entry.date)}`,
    );
  }

  /** §6.3.3: takes CRLs until every reason is covered. */
  #clearances(): Clearance[] {
    const { at } = this.#context.options;
    const deltas = this.#statements.filter(
      ({ crl, reasons }) => isDelta(crl) && reasons && this.#passes(timeDoubt(crl, at)),
    );
    const clearances: Clearance[] = [];
    for (const full of this.#statements) {
      const { crl, reasons } = full;
      if (isDelta(crl) || !(reasons & ~reasonsOf(clearances))) continue;
      // §6.3.3(a)(1): a delta can bring an expired CRL up to date, if it was announced.
      const announced = [crl, this.#certificate].some(({ extensions }) => extensions.has(Ext.freshestCrl));
      const current = this.#passes(timeDoubt(crl, at));
      if (!current && !(announced && crl.thisUpdate <= at)) continue;
      const later = deltas.filter((delta) => sameScope(delta.crl, crl) && isNewer(delta.crl, crl));
      const delta = later.find((statement) => this.#isSigned(statement.crl));
      if (delta ? !this.#passes(deltaDoubt(delta.crl, crl) ?? kindDoubt(delta.crl)) : !current) continue;
      const status = statusIn(delta?.entry ?? full.entry);
      if (status !== undefined && status !== 'released') continue;
      if (this.#isSigned(crl) && this.#passes(kindDoubt(crl)))
        clearances.push({ crl: (delta ?? full).crl, reasons });
    }
    if (deltas.length > 0 && this.#statements.every(({ crl }) => isDelta(crl)))
      this.#doubts.add('a delta CRL needs its full CRL');
    return clearances;
  }

  /** §6.3.3(b), (d). */
  #coverage({ issuer, scope }: Crl, points: readonly DistributionPoint[]): Reasons {
    const isCa = basicConstraints(this.#certificate.extensions)?.ca ?? false;
    if (scope.onlyAttributeCertificates || (isCa ? scope.onlyUsers : scope.onlyCas)) {
      this.#doubts.add('a CRL covers only other kinds of certificate');
      return 0;
    }
    const served = points.filter(({ names, crlIssuers }) => {
      this.#context.budget.spend(
        'comparisons',
        (crlIssuers?.length ?? 1) + names.length * (scope.names?.length ?? 0),
      );
      const signs = crlIssuers
        ? scope.indirect && crlIssuers.some((name) => name.equals(issuer))
        : issuer.equals(this.#certificate.issuer);
      return signs && (scope.names?.some((own) => names.some((name) => sameGeneralName(own, name))) ?? true);
    });
    if (served.length === 0) this.#doubts.add('a CRL is for another distribution point');
    return reasonsOf(served) & (scope.reasons ?? ALL_REASONS);
  }

  #passes(doubt: string | undefined): boolean {
    // The dates of a folder of old CRLs would fill a page.
    if (doubt && this.#doubts.size < 4) this.#doubts.add(doubt);
    return !doubt;
  }
}

function statusIn(entry: CrlStatement['entry']): CrlEntry['status'] | 'unreadable' | undefined {
  return typeof entry === 'object' ? entry.status : entry;
}

function reasonsOf(items: readonly { readonly reasons: Reasons }[]): Reasons {
  return items.reduce((all, { reasons }) => all | reasons, 0);
}

function sameExtension(a: Crl, b: Crl, type: string): boolean {
  const [first, second] = [a.extensions.get(type)?.value, b.extensions.get(type)?.value];
  return first && second ? first.equals(second) : first === second;
}

function sameScope(a: Crl, b: Crl): boolean {
  return a.issuer.equals(b.issuer) && sameExtension(a, b, Ext.issuingDistributionPoint);
}

/** Numbers run within one scope and under one key (§5.2.3). Where they and the dates disagree, neither CRL is newer. */
function isNewer(a: Crl, b: Crl): boolean {
  const oneSeries = sameScope(a, b) && sameExtension(a, b, Ext.authorityKeyIdentifier);
  if (!oneSeries || a.number === undefined || b.number === undefined || a.number === b.number)
    return a.thisUpdate > b.thisUpdate;
  return a.number > b.number && a.thisUpdate >= b.thisUpdate;
}

/** §5.2.4, §6.3.3(c). A delta that does not fit leaves a gap, in which the certificate may have been revoked. */
function deltaDoubt(delta: Crl, full: Crl): string | undefined {
  const { baseNumber, number } = delta;
  const numbered = baseNumber !== undefined && number !== undefined && full.number !== undefined;
  const fits = numbered && baseNumber <= full.number && full.number <= number;
  return fits && sameExtension(delta, full, Ext.authorityKeyIdentifier)
    ? undefined
    : 'a delta CRL builds on a full CRL that was not given';
}

function kindDoubt(crl: Crl): string | undefined {
  const unknown = unknownCritical(crl.extensions, KNOWN_EXTENSIONS) ?? unknownEntryExtension(crl);
  return unknown && `a CRL has the unknown critical extension ${unknown}`;
}

function timeDoubt({ thisUpdate, nextUpdate }: Crl, at: Date): string | undefined {
  if (at < thisUpdate) return `a CRL was not issued until ${isoTime(thisUpdate)}`;
  if (!nextUpdate) return 'a CRL does not say when the next is due';
  return at > nextUpdate ? `a CRL was due to be replaced on ${isoTime(nextUpdate)}` : undefined;
}
