// Only the first certificate is validated. If that is the CA of a reversed chain, "valid" would answer another question.
import { ifDecodable } from '../der/read.js';
import { type Certificate, isSelfIssued } from '../x509/certificate.js';
import { basicConstraints } from '../x509/extensions.js';
import { formatName } from '../x509/name-string.js';
import { findPath, type PathFailure, type PathQuery } from './search.js';
import type { ValidPath } from './validate.js';

/** One that no path can use, either as an issuer or as the signer of a CRL. */
function isLeaf(certificate: Certificate, { crls = [] }: PathQuery): boolean {
  return !isCa(certificate) && !crls.some(({ issuer }) => issuer.equals(certificate.subject));
}

function isCaBelow(certificate: Certificate, ca: Certificate): boolean {
  return isCa(certificate) && certificate.issuer.equals(ca.subject) && !isSelfIssued(certificate);
}

/** An old root has no basic constraints. */
function isCa(certificate: Certificate): boolean {
  return (
    ifDecodable(() => basicConstraints(certificate.extensions)?.ca ?? isSelfIssued(certificate)) ?? false
  );
}

function outside(path: readonly Certificate[], certificates: readonly Certificate[]): Certificate[] {
  return certificates.filter((other) => !path.some(({ der }) => der.equals(other.der)));
}

/** The candidates that look like something to validate, and not like a help in validating the path's target. */
export function passedOver({ target, certificates }: ValidPath, query: PathQuery): Certificate[] {
  return outside(certificates, query.candidates).filter(
    (other) => isLeaf(other, query) || isCaBelow(other, target),
  );
}

/**
 * As `findPath`, for a first certificate that came with others.
 *
 * @param chain Those from its own file. A CA below it there shows that the file is reversed.
 * @param others Those from further files, which may be a pool of CAs. Only a leaf among them shows it.
 */
export function findPathForFirst(
  query: PathQuery,
  chain: readonly Certificate[],
  others: readonly Certificate[] = [],
): ValidPath | PathFailure {
  const [first] = query.targets;
  const outcome = findPath(query);
  if (chain.length + others.length === 0 || !isCa(first)) return outcome;
  // A certificate that is valid for the host is the one that was meant.
  if ('rule' in outcome ? !['host', 'purpose'].includes(outcome.rule) : query.use?.host !== undefined)
    return outcome;
  const used = 'rule' in outcome ? [first] : outcome.certificates;
  const lower =
    outside(used, [...chain, ...others]).find((other) => isLeaf(other, query)) ??
    outside(used, chain).find((other) => isCaBelow(other, first));
  if (!lower) return outcome;
  const name = formatName(lower.subject) || 'a leaf';
  return {
    certificate: first,
    rule: 'order',
    reason: `it is a CA, and comes before ${name}, which was not validated; put the leaf first, or give the CA without it`,
  };
}
