// Revocation by full, direct CRLs (RFC 5280 §6.3).
import { memoize } from '../common/collections.js';
import { isoTime } from '../common/text.js';
import { Unsupported } from '../x509/algorithm.js';
import type { Certificate } from '../x509/certificate.js';
import { type Crl, distributionPoints, searchCrl } from '../x509/crl.js';
import {
  allowsUsage,
  basicConstraints,
  Ext,
  type Extensions,
  KeyUsage,
  unknownCritical,
} from '../x509/extensions.js';
import { directoryName, sameGeneralName } from '../x509/general-name.js';
import type { Name } from '../x509/name.js';
import { formatName } from '../x509/name-string.js';
import type { PublicKey } from '../x509/public-key.js';
import type { PathContext } from './context.js';
import { Violation } from './failure.js';

/** The anchor, or a certificate of the path that has been validated. */
export interface Issuer {
  readonly name: Name;
  readonly key: PublicKey;
  readonly extensions: Extensions;
}

const KNOWN_EXTENSIONS = new Set<string>([
  Ext.issuingDistributionPoint,
  Ext.authorityKeyIdentifier,
  Ext.crlNumber,
  Ext.issuerAltName,
]);

/** Many paths can share a certificate, and a CRL can be long. */
const entriesAbout = memoize((crl: Crl) =>
  memoize(({ serialNumber }: Certificate) => searchCrl(crl, serialNumber)),
);

/** `above` ends with the certificate's issuer. Keys further down could vouch for themselves, so they do not count. */
export function checkRevocation(
  certificate: Certificate,
  above: readonly Issuer[],
  context: PathContext,
): void {
  const { requireCrls, at } = context.options;
  const signers = above.filter(({ name }) => name.equals(certificate.issuer));
  const doubts: string[] = [];
  let cleared = false;
  let contradicted = false;
  for (const crl of context.crlsFrom(certificate.issuer)) {
    const delta = crl.extensions.has(Ext.deltaCrlIndicator);
    // A CA may split its list into hundreds, and those that say nothing of this certificate need no check.
    const silent = !delta && !crl.der.includes(certificate.serialNumber);
    if (silent && !requireCrls) continue;
    const doubt =
      (silent ? scopeDoubt(crl, certificate, context) : undefined) ?? signatureDoubt(crl, signers, context);
    if (doubt) {
      doubts.push(doubt);
      continue;
    }
    const { revokedAt, unknownExtension } = entriesAbout(crl)(certificate);
    // In an indirect CRL the number may be another issuer's, and in a delta it may lift a hold.
    const ambiguous = requireCrls && (delta || crl.scope.indirect);
    if (revokedAt && !ambiguous) throw new Violation('revoked', `it was revoked on ${isoTime(revokedAt)}`);
    if (!requireCrls) continue;
    const lack =
      kindDoubt(crl, unknownExtension) ?? scopeDoubt(crl, certificate, context) ?? timeDoubt(crl, at);
    if (lack) doubts.push(lack);
    else cleared = true;
    contradicted ||= delta || revokedAt !== undefined;
  }
  if (!requireCrls || (cleared && !contradicted)) return;
  if (distributionPoints(certificate).some(({ indirect }) => indirect)) {
    doubts.push('it names an indirect CRL, which is not supported');
  }
  const why = [...new Set(doubts)].join('; ') || 'none was given';
  throw new Violation(
    'revocationUnknown',
    `no usable CRL from ${formatName(certificate.issuer)} clears it: ${why}`,
  );
}

function signatureDoubt(crl: Crl, signers: readonly Issuer[], context: PathContext): string | undefined {
  let doubt = "a CRL is signed by no key above it on the path that bears the issuer's name";
  for (const { key, extensions } of signers.toReversed()) {
    try {
      if (!context.isSignedBy(crl.signed, key)) continue;
      if (allowsUsage(extensions, KeyUsage.cRLSign)) return undefined;
      doubt = 'a CRL is signed by a key that may not sign CRLs';
    } catch (error) {
      if (!(error instanceof Unsupported)) throw error;
      doubt = `a CRL cannot be verified (${error.message})`;
    }
  }
  return doubt;
}

function kindDoubt({ extensions, scope }: Crl, inEntry: string | undefined): string | undefined {
  if (extensions.has(Ext.deltaCrlIndicator)) return 'delta CRLs are not supported';
  if (scope.indirect) return 'indirect CRLs are not supported';
  if (scope.someReasons) return 'CRLs for only some reasons are not supported';
  const unknown = unknownCritical(extensions, KNOWN_EXTENSIONS) ?? inEntry;
  return unknown && `a CRL has the unknown critical extension ${unknown}`;
}

/** §6.3.3(b)(2). */
function scopeDoubt({ scope }: Crl, certificate: Certificate, context: PathContext): string | undefined {
  const isCa = basicConstraints(certificate.extensions)?.ca ?? false;
  if (scope.onlyAttributeCertificates || (isCa ? scope.onlyUsers : scope.onlyCas)) {
    return 'a CRL covers only other kinds of certificate';
  }
  if (!scope.names) return undefined;
  const points = distributionPoints(certificate).filter((point) => !point.indirect && !point.someReasons);
  // The end of §6.3.3: a CRL that the certificate does not point to may be named after its issuer.
  const names = [...points.flatMap((point) => point.names), directoryName(certificate.issuer)];
  context.budget.spend('comparisons', names.length * scope.names.length);
  const matches = scope.names.some((own) => names.some((name) => sameGeneralName(own, name)));
  return matches ? undefined : 'a CRL is for another distribution point';
}

function timeDoubt({ thisUpdate, nextUpdate }: Crl, at: Date): string | undefined {
  if (at < thisUpdate) return `a CRL was not issued until ${isoTime(thisUpdate)}`;
  if (!nextUpdate) return 'a CRL does not say when the next is due';
  return at > nextUpdate ? `a CRL was due to be replaced on ${isoTime(nextUpdate)}` : undefined;
}
