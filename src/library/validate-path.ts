import { splitTrust, trustInSet } from '../core/anchor/trust.js';
import { usageError } from '../core/common/errors.js';
import type { PathRule } from '../core/path/failure.js';
import { findPathForFirst } from '../core/path/order.js';
import { describeFailure, type PathQuery } from '../core/path/search.js';
import { ANY_POLICY } from '../core/x509/extensions.js';
import { anchorSet } from './anchor-set.js';
import {
  certificatesIn,
  checkLists,
  checkOptions,
  crlsIn,
  dateIn,
  intermediatesIn,
  purposeIn,
  setIn,
} from './input.js';
import { TrustAnchor } from './trust-anchor.js';
import type { CertificateInput } from './types.js';

export interface PathOptions {
  /** All are trusted, but for distrust records. From a store, pass the identity anchors, which include those. */
  readonly anchors: readonly TrustAnchor[];
  /** Only the anchors that are in this set are trusted. By default, `default`. Distrust records bind in every set. */
  readonly set?: string;
  /** Untrusted certificates to build the path from, in any order. */
  readonly intermediates?: readonly CertificateInput[];
  /** DER or PEM. If given, even empty, every certificate on the path needs a CRL that clears it. */
  readonly crls?: readonly (Uint8Array | string)[];
  /** By default, now. */
  readonly at?: Date;
  /** A DNS name or an IP address, which must be among the certificate's alternative names (RFC 9525). */
  readonly host?: string;
  /** What the whole path must allow: `serverAuth`, `clientAuth`, `emailProtection`, `codeSigning` or an OID. */
  readonly purpose?: string;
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
 * a host and a purpose only if they are given, fetches nothing, and loads no native module.
 *
 * Rejects with `ERR_ENCODING` if an input does not decode. A path that is not valid is a result, not an error.
 *
 * @param certificate If it holds several, the first is validated and the others serve as intermediates. A chain
 * that has its CA first is not valid.
 * @example
 * ```ts
 * const result = await validatePath(leafPem, { anchors: [root], intermediates: [caPem], host, purpose: 'serverAuth' });
 * if (!result.valid) throw new Error(result.reason);
 * ```
 */
export function validatePath(certificate: CertificateInput, options: PathOptions): Promise<PathResult> {
  return new Promise((resolve) => resolve(validate(certificate, options)));
}

const OPTIONS = ['anchors', 'set', 'intermediates', 'crls', 'at', 'host', 'purpose'] as const;

function validate(certificate: CertificateInput, options: PathOptions): PathResult {
  const {
    anchors,
    intermediates = [],
    crls,
    at = new Date(),
    host,
    purpose,
  } = checkOptions(options, OPTIONS);
  checkLists({ anchors: anchors ?? null, intermediates, crls });
  if (host !== undefined && (typeof host !== 'string' || host === ''))
    throw usageError('host must be a DNS name or an IP address');
  const use = { host, purpose: purpose === undefined ? undefined : purposeIn(purpose) };
  const [target, ...chain] = certificatesIn(certificate);
  const candidates = [...chain];
  if (!target) throw usageError('no certificate was given');
  for (const input of intermediates)
    for (const candidate of intermediatesIn(input)) candidates.push(candidate);
  const all = anchorSet(anchors);
  const query: PathQuery = {
    targets: [target],
    candidates,
    at: dateIn(at, '`at`'),
    trust: trustInSet(splitTrust(all.anchors), setIn(options.set)),
    use,
    crls: crls?.flatMap(crlsIn),
    requireCrls: crls !== undefined,
  };
  const outcome = findPathForFirst(query, chain);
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
    anchor: all.given[all.anchors.indexOf(outcome.anchor)] ?? TrustAnchor.wrap(outcome.anchor),
    path: outcome.certificates.map(({ der }) => new Uint8Array(der)).toReversed(),
    policies: [...(outcome.policies ?? [ANY_POLICY])],
  };
}
