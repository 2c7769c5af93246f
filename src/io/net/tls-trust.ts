// Makes Node's TLS client trust a server exactly as far as a set of anchors does.
import { type Anchor, parseStoredAnchor } from '../../core/anchor/anchor.js';
import { AnchorError } from '../../core/anchor/errors.js';
import { splitTrust, type Trust, trustInSet } from '../../core/anchor/trust.js';
import { SERVER_AUTH } from '../../core/anchor/use-limits.js';
import { memoizeBytes } from '../../core/common/collections.js';
import { messageOf, TampHsmError } from '../../core/common/errors.js';
import { ifDecodable } from '../../core/der/read.js';
import { select } from '../../core/exports/select.js';
import { standIn } from '../../core/exports/stand-in.js';
import { writePem } from '../../core/formats/pem.js';
import { placeholder } from '../../core/formats/placeholder.js';
import { maySignCertificates } from '../../core/path/extensions.js';
import { describeFailure, findPath } from '../../core/path/search.js';
import { isSelfIssued, parseCertificate } from '../../core/x509/certificate.js';
import type { Crl } from '../../core/x509/crl.js';
import { subjectAltNames } from '../../core/x509/extensions.js';
import type { OtherTrust } from './http.js';

/** What Node tells of a server's certificate. */
export interface PeerCertificate {
  readonly raw: Uint8Array;
  readonly issuerCertificate?: PeerCertificate;
}

export interface TlsTrust {
  readonly ca: string;
  readonly checkServerIdentity: (host: string, certificate: PeerCertificate) => Error | undefined;
}

/** The same few come again and again. */
const recentIssuers = memoizeBytes(256, parseCertificate);

/** A server's chain must pass OpenSSL, and then our own validation for its host and for `serverAuth`. */
export function tlsTrust(trust: Trust, crls?: readonly Crl[]): TlsTrust {
  const roots = trust.roots.flatMap((anchor) => rootFor(anchor) ?? []);
  const check = (host: string, peer: PeerCertificate): Error | undefined => {
    const outcome = findPath({
      targets: [parseCertificate(Buffer.from(peer.raw))],
      // A server may send what no path needs.
      candidates: issuersOf(peer).flatMap(
        ({ raw }) => ifDecodable(() => recentIssuers(raw, 0, raw.length)) ?? [],
      ),
      trust,
      at: new Date(),
      use: { host, purpose: SERVER_AUTH },
      crls,
      requireCrls: crls !== undefined,
    });
    return 'rule' in outcome ? refusal(describeFailure(outcome)) : undefined;
  };

  return {
    // Node takes empty text for no `ca`, and then uses its own roots.
    ca: (roots.length > 0 ? roots : [placeholder()]).map((der) => writePem('CERTIFICATE', der)).join(''),
    checkServerIdentity(host: string, peer: PeerCertificate): Error | undefined {
      try {
        return check(host, peer);
      } catch (cause) {
        // Thrown in a handshake, it would end the process.
        return refusal(messageOf(cause), cause);
      }
    },
  };
}

function refusal(reason: string, cause?: unknown): TampHsmError {
  return new TampHsmError(
    'ERR_REFUSED',
    `the server's certificate is not valid: ${reason}`,
    cause ? { cause } : {},
  );
}

/** The chain ends in a certificate that is its own issuer. */
function issuersOf(peer: PeerCertificate): PeerCertificate[] {
  const chain = new Set([peer]);
  for (const { issuerCertificate } of chain) if (issuerCertificate) chain.add(issuerCertificate);
  return [...chain].slice(1);
}

const AS_ISSUED = { format: 'pem-bundle', dropConstraints: false };

/** What OpenSSL needs to find a chain to this anchor. A stand-in lets it apply most of the limits too. */
function rootFor(anchor: Anchor): Buffer | undefined {
  const { certificate, info, purposes } = anchor;
  if (purposes?.includes(SERVER_AUTH) === false) return undefined;
  if (certificate && isSelfIssued(certificate)) {
    // OpenSSL knows a pinned server only by its very certificate.
    const names = ifDecodable(() => subjectAltNames(certificate.extensions)) ?? [];
    const onlyInSets = anchor.sets && select(anchor, AS_ISSUED).certificate;
    if (!info || onlyInSets || names.some(({ form }) => form === 'dns' || form === 'ip'))
      return certificate.der;
  }
  try {
    return maySignCertificates(anchor) ? standIn(anchor) : undefined;
  } catch (error) {
    if (error instanceof AnchorError) return undefined;
    throw error;
  }
}

/** For a daemon, whose store has sent these from another thread. */
export function trustOfSet(set: string, anchors: readonly Uint8Array[]): OtherTrust {
  const trust = trustInSet(splitTrust(anchors.map((der) => parseStoredAnchor(Buffer.from(der)))), set);
  return { ...tlsTrust(trust), name: `the set ${set}${trust.roots.length > 0 ? '' : ', which has no root'}` };
}
