import { groupBy, uniqueBy } from '../common/collections.js';
import { isoTime } from '../common/text.js';
import { DerError } from '../der/read.js';
import { Unsupported } from '../x509/algorithm.js';
import { type Certificate, isSelfIssued } from '../x509/certificate.js';
import { isSignedBy, verifyOnHost } from '../x509/signature.js';
import { type Anchor, anchorLabel } from './anchor.js';
import { AnchorError } from './errors.js';

export interface Sourced {
  readonly anchor: Anchor;
  /** The file that it came from. */
  readonly source: string;
}

/** Leaves one anchor for each key, as a store needs (RFC 5934 §1.2), and warns of doubtful ones. */
export function mergeAnchors(found: readonly Sourced[], now: Date, warn: (text: string) => void): Sourced[] {
  const distinct = uniqueBy(found, ({ anchor }) => anchor.hash);
  return [...groupBy(distinct, ({ anchor }) => anchor.key.fingerprint).values()].map((rivals) => {
    const winner = rivals.reduce(laterExpiry);
    const { anchor, source } = winner;
    const about = `${source}: ${anchorLabel(anchor)}`;
    if (rivals.length > 1)
      warn(`${about} shares its key with another certificate; the one that expires last is used`);
    if (anchor.certificate && !isSelfSigned(anchor.certificate)) warn(`${about} is not self-signed`);
    if (anchor.tbs && anchor.tbs.notAfter < now) warn(`${about} expired on ${isoTime(anchor.tbs.notAfter)}`);
    return winner;
  });
}

/** Between other forms no choice is safe: it could drop the constraints that one of them adds. */
function laterExpiry(a: Sourced, b: Sourced): Sourced {
  const [first, second] = [a, b].map(({ anchor }) =>
    anchor.form === 'certificate' ? anchor.certificate : undefined,
  );
  if (!first || !second) {
    throw new AnchorError(
      `${a.source} and ${b.source} hold different anchors for the key of ${anchorLabel(a.anchor)}; keep only one`,
    );
  }
  const order = first.notAfter.getTime() - second.notAfter.getTime() || first.der.compare(second.der);
  return order > 0 ? a : b;
}

function isSelfSigned(certificate: Certificate): boolean {
  try {
    return isSelfIssued(certificate) && isSignedBy(certificate.signed, certificate.key, verifyOnHost);
  } catch (error) {
    // Old roots sign themselves with SHA-1. Trust in an anchor never rests on that signature.
    if (error instanceof Unsupported || error instanceof DerError) return true;
    throw error;
  }
}
