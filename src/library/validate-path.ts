import { usageError } from '../common/errors.js';
import type { PathRule } from '../path/failure.js';
import { describeFailure, findPath } from '../path/search.js';
import { parseCrl } from '../x509/crl.js';
import { ANY_POLICY } from '../x509/extensions.js';
import { verifyOnHost } from '../x509/signature.js';
import { blocksIn, certificatesIn, checkLists, checkOptions } from './input.js';
import { TrustAnchor } from './trust-anchor.js';
import type { CertificateInput } from './types.js';

export interface PathOptions {
  /** Every one of these is trusted. From a store, pass only the identity anchors. */
  readonly anchors: readonly TrustAnchor[];
  /** Untrusted certificates to build the path from, in any order. */
  readonly intermediates?: readonly CertificateInput[];
  /** DER or PEM. If given, even empty, every certificate on the path needs a CRL that clears it. */
  readonly crls?: readonly (Uint8Array | string)[];
  /** By default, now. */
  readonly at?: Date;
}

export type PathResult =
  | {
      readonly valid: true;
      readonly anchor: TrustAnchor;
      /** In DER, from the certificate that was asked about up to the one that the anchor issued. */
      readonly path: Uint8Array[];
      /** The anchor's policies for which the path is valid. anyPolicy is `2.5.29.32.0`. */
      readonly policies: string[];
    }
  | {
      readonly valid: false;
      readonly rule: PathRule;
      readonly reason: string;
      /** The certificate that broke the rule, in DER. */
      readonly certificate: Uint8Array;
    };

/**
 * Validates a certificate as RFC 5280 §6 says, starting from each anchor's constraints (RFC 5937). It checks
 * no host name and no extended key usage, fetches nothing, and loads no native module.
 *
 * Rejects with `ERR_ENCODING` if an input does not decode. A path that is not valid is a result, not an error.
 *
 * @param certificate If it holds several, the first is validated and the others serve as intermediates.
 * @example
 * ```ts
 * const result = await validatePath(leafPem, { anchors: [root], intermediates: [caPem] });
 * if (!result.valid) throw new Error(result.reason);
 * ```
 */
export function validatePath(certificate: CertificateInput, options: PathOptions): Promise<PathResult> {
  return new Promise((resolve) => resolve(validate(certificate, options)));
}

function validate(certificate: CertificateInput, options: PathOptions): PathResult {
  const {
    anchors,
    intermediates = [],
    crls,
    at = new Date(),
  } = checkOptions(options, ['anchors', 'intermediates', 'crls', 'at']);
  checkLists({ anchors: anchors ?? null, intermediates, crls });
  // An invalid date compares as neither before nor after, and so would pass every check of time.
  if (!(at instanceof Date) || Number.isNaN(at.getTime())) throw usageError('`at` must be a valid Date');
  const [target, ...candidates] = [certificate, ...intermediates].flatMap(certificatesIn);
  if (!target) throw usageError('no certificate was given');
  const byAnchor = new Map(anchors.map((anchor) => [TrustAnchor.unwrap(anchor), anchor]));
  const outcome = findPath({
    targets: [target],
    candidates,
    at,
    anchors: [...byAnchor.keys()],
    verifier: verifyOnHost,
    crls: crls?.flatMap((crl) => blocksIn(crl, 'a CRL').map(({ der }) => parseCrl(der))),
    requireCrls: crls !== undefined,
  });
  if ('rule' in outcome) {
    return {
      valid: false,
      rule: outcome.rule,
      reason: describeFailure(outcome),
      certificate: new Uint8Array(outcome.certificate.der),
    };
  }
  return {
    valid: true,
    anchor: byAnchor.get(outcome.anchor) ?? TrustAnchor.wrap(outcome.anchor),
    path: outcome.certificates.map(({ der }) => new Uint8Array(der)).toReversed(),
    policies: [...(outcome.policies ?? [ANY_POLICY])],
  };
}
