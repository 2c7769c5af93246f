// Whether programs can still come to a distrusted key, through a certificate for it from a root that they trust.
import { type Anchor, anchorLabel } from '../anchor/anchor.js';
import { byKey } from '../anchor/difference.js';
import { certificatesOf } from '../anchor/former-ids.js';
import type { Trust } from '../anchor/trust.js';
import { groupBy, memoize } from '../common/collections.js';
import { hex, someOf } from '../common/text.js';
import { ifDecodable } from '../der/read.js';
import { type Certificate, isSelfIssued, keyIdOf } from '../x509/certificate.js';
import { authorityKeyIdentifier, mayIssue } from '../x509/extensions.js';
import { formatName } from '../x509/name-string.js';
import { Name } from '../x509/name.js';
import { rejectionsFor, TAKES_REJECTIONS } from './rejection.js';
import type { ExportChoice } from './select.js';
import { byReason } from './warnings.js';

export interface Reach {
  /** The key's record, or an anchor for it. */
  readonly anchor: Anchor;
  readonly issuer: Name;
  /** Undefined if the issuer is not known. It may then be an intermediate of any root. */
  readonly root: Anchor | undefined;
}

const byName = memoize((anchors: readonly Anchor[]) => groupBy(anchors, ({ name }) => name?.canonical));

function issuerAmong(anchors: readonly Anchor[], { issuer, extensions }: Certificate): Anchor | undefined {
  const wanted = ifDecodable(() => authorityKeyIdentifier(extensions));
  const named = byName(anchors).get(issuer.canonical) ?? [];
  // Go and GnuTLS take a root whose key id differs, so that only chooses among several.
  return named.find(({ keyId }) => wanted?.equals(keyId)) ?? named[0];
}

function isSelfSigned(certificate: Certificate): boolean {
  const wanted = ifDecodable(() => authorityKeyIdentifier(certificate.extensions));
  return isSelfIssued(certificate) && (!wanted || wanted.equals(keyIdOf(certificate)));
}

/** The surest way. `more` are certificates for the key that its record may lack. */
export function reachOf(anchor: Anchor, trust: Trust, more: readonly Certificate[] = []): Reach | undefined {
  const seen = new Set<Anchor>([anchor]);
  const up = (certificates: readonly Certificate[]): Omit<Reach, 'anchor'>[] =>
    certificates
      .filter((each) => !isSelfSigned(each))
      .flatMap((each) => {
        const [root, record] = [trust.roots, trust.distrusted].map((anchors) => issuerAmong(anchors, each));
        if (root || !record) return { issuer: each.issuer, root };
        if (seen.has(record)) return [];
        seen.add(record);
        return up(certificatesOf(record));
      });
  const ways = up([...certificatesOf(anchor), ...more]);
  const way = ways.find(({ root }) => root) ?? ways[0];
  return way && { anchor, ...way };
}

export function reachable(trust: Trust): Reach[] {
  return trust.roots.length === 0 ? [] : trust.distrusted.flatMap((record) => reachOf(record, trust) ?? []);
}

export const WHO_STILL_ACCEPTS =
  "Go and GnuTLS (wget, Debian's git) accept it while that root is trusted. curl, Python, Node and nginx refuse it only with embed-distrust on their export, and Java refuses its known certificates after `system enable`. To stop them all, remove or limit the root";

export function reachWords({ root, issuer }: Reach): string {
  return root
    ? `can still be reached through the trusted root ${anchorLabel(root)}`
    : `can still be reached if its issuer, ${formatName(issuer)}, is under a trusted root`;
}

/** Of the keys with an unknown issuer, only those in `fresh` are named, as a list may have hundreds. */
export function reachWarnings(trust: Trust, fresh: readonly Anchor[]): string[] {
  const found = reachable(trust).filter(
    ({ anchor, root }) => root ?? byKey(fresh).has(anchor.key.fingerprint),
  );
  const lines = byReason(
    found.map((reach) => ({ anchor: reach.anchor, reason: `a distrusted key ${reachWords(reach)}` })),
    'key',
  );
  return lines.length > 0 ? [...lines, WHO_STILL_ACCEPTS] : [];
}

/** Why the readers of this export accept such a key, if all of them do. */
export function acceptsDistrusted(trust: Trust, { format, embedDistrust }: ExportChoice): string | undefined {
  const keys = format === 'rfc5914' ? [] : reachable(trust).map(({ anchor }) => anchor);
  const hasRejections = embedDistrust && TAKES_REJECTIONS.includes(format);
  const accepted = hasRejections
    ? keys.filter((record) => rejectionsFor(record).length === 0 || !issues(record))
    : keys;
  const bare = hasRejections ? trust.distrusted.filter((record) => certificatesOf(record).length === 0) : [];
  if (accepted.length === 0)
    return bare.length > 0
      ? `may not refuse the distrusted ${someOf(
          bare.map(({ keyId }) => hex(keyId)),
          2,
        )}, as no certificate was kept; distrust the key again by its file`
      : undefined;
  const advice = hasRejections
    ? 'which no rejection can stop'
    : TAKES_REJECTIONS.includes(format)
      ? 'as it lacks embed-distrust'
      : `as ${format} has no rejections`;
  return `does not refuse the distrusted ${someOf(
    accepted.map(({ keyId }) => hex(keyId)),
    2,
  )}, ${advice}`;
}

/** OpenSSL looks a server's own certificate up nowhere. */
function issues(record: Anchor): boolean {
  return certificatesOf(record).every(({ extensions }) => ifDecodable(() => mayIssue(extensions)));
}
