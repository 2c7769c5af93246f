// How real TLS clients judge a chain against exported certificates, where that is not as RFC 5937 says. No I/O.
import { type Anchor, parseAnchor } from '../../core/anchor/anchor.js';
import { anchorForKey } from '../../core/anchor/build.js';
import { memoize } from '../../core/common/collections.js';
import { dayOf } from '../../core/common/text.js';
import { ifDecodable } from '../../core/der/read.js';
import type { PathRule } from '../../core/path/failure.js';
import { findPath, type PathFailure } from '../../core/path/search.js';
import type { ValidPath } from '../../core/path/validate.js';
import { type Certificate, keyIdOf } from '../../core/x509/certificate.js';
import {
  allowsUsage,
  authorityCertificate,
  authorityKeyIdentifier,
  basicConstraints,
  Ext,
  KeyUsage,
  subjectKeyIdentifier,
} from '../../core/x509/extensions.js';
import { formatName } from '../../core/x509/name-string.js';
import { Name } from '../../core/x509/name.js';
import { goRefuses, goRefusesPath, javaRefuses, opensslRefuses } from './refusals.js';

export interface Client {
  readonly name: 'OpenSSL' | 'curl' | 'Go' | 'Java';
  /** A root that has expired vouches for nothing. */
  readonly checksRootDates: boolean;
  /** A path must end at a self-signed root, and not at a trusted intermediate. */
  readonly needsSelfSignedRoot: boolean;
  /** A certificate that names its issuer by key id or serial number accepts no other certificate of that issuer. */
  readonly checksIssuerId: boolean;
  /** It applies a root's own name constraints, path length and purposes. */
  readonly appliesRootLimits: boolean;
  /** `first`: one issuer at each step, a trusted one if it can. `sent`: the chain as it comes, if that reaches a root. */
  readonly tries: 'first' | 'sent' | 'all';
  /** Why it takes no path through this CA, though RFC 5280 would. */
  readonly refuses: (ca: Certificate, purpose: string | undefined) => string | undefined;
}

/** test/plan/clients.test.ts runs each of these clients on each difference. Node, Python and nginx are as OpenSSL. */
// prettier-ignore
export const CLIENTS: readonly Client[] = [
  { name: 'OpenSSL', checksRootDates: true,  needsSelfSignedRoot: true,  checksIssuerId: true,  appliesRootLimits: true,  tries: 'first', refuses: opensslRefuses },
  { name: 'curl',    checksRootDates: true,  needsSelfSignedRoot: false, checksIssuerId: true,  appliesRootLimits: true,  tries: 'first', refuses: opensslRefuses },
  { name: 'Go',      checksRootDates: true,  needsSelfSignedRoot: false, checksIssuerId: false, appliesRootLimits: true,  tries: 'all',   refuses: goRefuses },
  { name: 'Java',    checksRootDates: false, needsSelfSignedRoot: false, checksIssuerId: true,  appliesRootLimits: false, tries: 'sent',  refuses: javaRefuses },
];

export type Judgement = ValidPath | PathFailure;

export interface Handshake {
  readonly target: Certificate;
  /** In the order in which they are sent. */
  readonly candidates: readonly Certificate[];
  readonly purpose: string | undefined;
  readonly at: Date;
  /** Of the export. Only OpenSSL reads them. */
  readonly rejections?: readonly Certificate[];
}

/** The exported certificates that bear on one chain, in the export's order. */
type Roots = readonly Certificate[];

const withLimits = memoize((root: Certificate) => parseAnchor(root.der));
const withoutLimits = memoize((root: Certificate): Anchor => ({
  ...anchorForKey(root.subject, root.key, { keyId: keyIdOf(root) }),
  tbs: root,
}));

function failure(certificate: Certificate, rule: PathRule, reason: string): PathFailure {
  return { certificate, rule, reason };
}

function isCurrent({ notBefore, notAfter }: Certificate, at: Date): boolean {
  return notBefore <= at && at <= notAfter;
}

/** By names and key ids alone, as clients choose an issuer before they check a signature. */
function mayHaveIssued(issuer: Certificate, { issuer: name, extensions }: Certificate): boolean {
  const [wanted, own] = [
    authorityKeyIdentifier(extensions),
    ifDecodable(() => subjectKeyIdentifier(issuer.extensions)),
  ];
  return issuer.subject.equals(name) && (!wanted || !own || wanted.equals(own));
}

function hasNamedSerial(issuer: Certificate, { extensions }: Certificate): boolean {
  const named = authorityCertificate(extensions);
  const isFromNamedIssuer =
    !named.issuer ||
    (ifDecodable(() => named.issuer && new Name(named.issuer).equals(issuer.issuer)) ?? false);
  return isFromNamedIssuer && (named.serialNumber?.equals(issuer.serialNumber) ?? true);
}

const isSelfSigned = (certificate: Certificate): boolean =>
  mayHaveIssued(certificate, certificate) && hasNamedSerial(certificate, certificate);

export function judgeAs(client: Client, roots: Roots, handshake: Handshake): Judgement {
  const { target, at } = handshake;
  const pinned = roots.find(({ der }) => der.equals(target.der));
  if (pinned && (!client.needsSelfSignedRoot || isSelfSigned(target))) {
    if (client.checksRootDates && !isCurrent(target, at)) return outOfDate(target, 'it');
    return { anchor: withLimits(pinned), target, certificates: [target], policies: undefined };
  }
  if (client.tries === 'first') return judgeFirstIssuers(client, roots, handshake);
  const sent = client.tries === 'sent' ? sentPath(roots, handshake) : undefined;
  // Java's path builder, unlike its check of a chain as it comes, looks at a root's dates and not at its serial.
  const rules =
    client.tries === 'sent' && !sent ? { ...client, checksRootDates: true, checksIssuerId: false } : client;
  const top = sent && (sent.at(-1) ?? target);
  const results = roots
    .filter(({ subject }) => !top || subject.equals(top.issuer))
    .map((root) => judgeUnder(rules, root, { ...handshake, candidates: sent ?? handshake.candidates }));
  const isTelling = (result: Judgement): boolean =>
    !('rule' in result) || (result.rule !== 'noPath' && result.rule !== 'signature');
  return (
    results.find((result) => !('rule' in result)) ??
    results.find(isTelling) ??
    results[0] ??
    noIssuer(handshake.candidates.at(-1) ?? target)
  );
}

/** The intermediates up to the first that is a root itself, or to the end. Undefined if that is no path to a root's name. */
function sentPath(roots: Roots, { target, candidates }: Handshake): Certificate[] | undefined {
  for (const [index, next] of candidates.entries()) {
    if (!next.subject.equals((candidates[index - 1] ?? target).issuer)) return undefined;
    if (roots.some(({ subject, key }) => subject.equals(next.subject) && key.der.equals(next.key.der)))
      return candidates.slice(0, index);
  }
  return roots.some(({ subject }) => subject.equals((candidates.at(-1) ?? target).issuer))
    ? [...candidates]
    : undefined;
}

/** OpenSSL's X509_verify_cert, which never goes back to try another issuer. */
function judgeFirstIssuers(client: Client, roots: Roots, handshake: Handshake): Judgement {
  const { target, candidates, at, rejections = [] } = handshake;
  const path: [Certificate, ...Certificate[]] = [target];
  const issuerAmong = (pool: Roots, certificate: Certificate): Certificate | undefined => {
    const fitting = pool.filter(
      (each) => !path.includes(each) && mayHaveIssued(each, certificate) && hasNamedSerial(each, certificate),
    );
    return fitting.find((each) => isCurrent(each, at)) ?? fitting[0];
  };
  let [top, isTrusted] = [target, false];
  while (!(isTrusted && (!client.needsSelfSignedRoot || isSelfSigned(top)))) {
    const trusted = isSelfSigned(top) ? undefined : issuerAmong([...roots, ...rejections], top);
    if (trusted && rejections.includes(trusted))
      return failure(top, 'distrusted', 'the export rejects its issuer, or a distrusted key of that name');
    const next = trusted ?? (isTrusted || isSelfSigned(top) ? undefined : issuerAmong(candidates, top));
    if (!next && isTrusted)
      return failure(
        top,
        'anchor',
        `it is trusted, but not self-signed, so ${client.name} needs its issuer too`,
      );
    if (!next) return whyNoIssuer(client, roots, path);
    path.push(next);
    [top, isTrusted] = [next, trusted !== undefined];
  }
  const result = judgeUnder(client, top, { ...handshake, candidates: path.slice(1, -1) });
  const hasRival =
    'rule' in result &&
    result.rule === 'signature' &&
    roots.some((root) => root !== top && root.subject.equals(top.subject));
  return hasRival
    ? failure(
        top,
        'signature',
        `several roots have this name, and with no key id to go by ${client.name} tries only one`,
      )
    : result;
}

function whyNoIssuer(
  client: Client,
  roots: Roots,
  path: readonly [Certificate, ...Certificate[]],
): PathFailure {
  for (const certificate of path)
    if (roots.some((root) => mayHaveIssued(root, certificate))) return wrongSerial(certificate);
  const top = path.findLast((each) => !isSelfSigned(each)) ?? path[0];
  return { ...noIssuer(top), reason: `${noIssuer(top).reason}, and ${client.name} tries no second way up` };
}

function judgeUnder(
  client: Client,
  root: Certificate,
  { target, candidates, purpose, at }: Handshake,
): Judgement {
  const anchor = client.appliesRootLimits ? withLimits(root) : withoutLimits(root);
  const trust = { roots: [anchor], distrusted: [] };
  const usable = candidates.filter((ca) => !client.refuses(ca, purpose));
  const among = (some: readonly Certificate[]): Judgement =>
    findPath({ targets: [target], candidates: some, trust, at, use: { purpose }, repeated: true });
  let result = among(usable);
  // A path through one that it refuses says best what is wrong.
  if ('rule' in result && usable.length < candidates.length) result = among(candidates);
  if ('rule' in result) return result;
  const path = [root, ...result.certificates];
  for (const [index, ca] of path.slice(0, -1).entries()) {
    const reason =
      client.refuses(ca, purpose) ??
      (client.name === 'Go' ? goRefusesPath(ca, path.slice(index + 1)) : undefined);
    if (reason) return failure(ca, 'anchor', reason);
  }
  const [first = target] = result.certificates;
  if (client.checksRootDates && !isCurrent(root, at)) return outOfDate(root, 'the root');
  if (client.checksIssuerId && !hasNamedSerial(root, first)) return wrongSerial(first);
  if (client.checksIssuerId && !mayHaveIssued(root, first))
    return failure(first, 'anchor', 'it names its issuer by a key id, and the root has another');
  const isCa =
    root.version < 3 ||
    ifDecodable(
      () =>
        allowsUsage(root.extensions, KeyUsage.keyCertSign) &&
        (basicConstraints(root.extensions)?.ca ??
          (client.tries === 'first' && root.extensions.has(Ext.keyUsage))),
    );
  return isCa ? result : failure(root, 'anchor', 'the root is not marked as a CA');
}

function noIssuer(certificate: Certificate): PathFailure {
  return failure(
    certificate,
    'noPath',
    `no exported root leads to its issuer, ${formatName(certificate.issuer)}`,
  );
}

function wrongSerial(certificate: Certificate): PathFailure {
  return failure(
    certificate,
    'anchor',
    "it names its issuer's certificate by a serial number, and the root has another",
  );
}

function outOfDate(certificate: Certificate, who: string): PathFailure {
  const { notBefore, notAfter } = certificate;
  return failure(
    certificate,
    'validity',
    `${who} is expired or not valid yet: it is for ${dayOf(notBefore)} to ${dayOf(notAfter)}`,
  );
}

/** Why OpenSSL's strict checks, which Python 3.13 turns on, refuse every chain under this root. */
export function strictFault(root: Certificate): string | undefined {
  const { extensions, version } = root;
  if (version < 3 || !ifDecodable(() => basicConstraints(extensions)?.ca)) return undefined;
  if (!extensions.get(Ext.basicConstraints)?.critical) return 'its basic constraints are not critical';
  if (!extensions.has(Ext.keyUsage)) return 'it has no key usage';
  return extensions.has(Ext.subjectKeyIdentifier) ? undefined : 'it has no subject key identifier';
}
