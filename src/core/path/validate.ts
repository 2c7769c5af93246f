// RFC 5280 §6.1, one certificate at a time, from inputs that the anchor sets (RFC 5937 §3.2).
import type { Anchor } from '../anchor/anchor.js';
import { CLIENT_AUTH, SERVER_AUTH } from '../anchor/use-limits.js';
import { isoTime } from '../common/text.js';
import { Tag } from '../der/read.js';
import { ED25519, ED448, RSA, RSA_PSS } from '../x509/algorithm.js';
import { type Certificate, isSelfIssued } from '../x509/certificate.js';
import {
  allowsUsage,
  basicConstraints,
  certificatePolicies,
  eachFlag,
  Ext,
  extendedKeyUsage,
  type PolicyFlag,
  policySkips,
} from '../x509/extensions.js';
import type { GeneralName } from '../x509/general-name.js';
import { whyUnusableInPaths } from '../x509/host-signature.js';
import { type NameConstraints, nameViolation, subtreeCount } from '../x509/name-constraints.js';
import { formatName } from '../x509/name-string.js';
import type { Name } from '../x509/name.js';
import { EC, type PublicKey } from '../x509/public-key.js';
import type { PathContext } from './context.js';
import type { Above, Issuer } from './crl-signer.js';
import {
  bounded,
  checkAnchorExtensions,
  checkCriticalExtensions,
  maySignCertificates,
  caTermsOf,
} from './extensions.js';
import { Violation } from './failure.js';
import { alternativeNames, commonNameHosts, subjectNames } from './names.js';
import {
  descend,
  INITIAL_POLICIES,
  levelCost,
  mapPolicies,
  type PolicyLevel,
  validPolicies,
} from './policy.js';
import { checkRevocation } from './revocation.js';
import { checkAnchorPurpose, checkHost, checkPurpose, type Use } from './use.js';

/** The state variables of §6.1.2, after the certificates so far. */
export interface PathState extends Above {
  /** What the target is wanted for. Undefined on the way to a signer of messages or CRLs. */
  readonly use: Use | undefined;
  /** From the anchor down. */
  readonly certificates: readonly Certificate[];
  /** The last of `issuers`, which are the anchor and those certificates. */
  readonly issuer: Issuer;
  readonly policies: PolicyLevel;
  /** A name must meet each, which is the same as meeting their intersection. */
  readonly names: readonly NameConstraints[];
  /** Certificates until each flag binds; Infinity if nothing has set it. */
  readonly skips: Readonly<Record<PolicyFlag, number>>;
  readonly maxPathLength: number;
}

export interface ValidPath {
  readonly anchor: Anchor;
  readonly target: Certificate;
  /** From the anchor down to the target. */
  readonly certificates: readonly Certificate[];
  /** The anchor's policies for which the path is valid; undefined for any. */
  readonly policies: readonly string[] | undefined;
}

export function startPath(anchor: Anchor, name: Name, use: Use | undefined, context: PathContext): PathState {
  const state = initialState(anchor, name, use, context);
  if (!maySignCertificates(anchor)) throw new Violation('anchor', 'the anchor may not sign certificates');
  return state;
}

/** The path of a self-signed certificate that is itself the anchor. It need be no CA, and needs no CRL. */
export function pinnedPath(anchor: Anchor, target: Certificate, use: Use, context: PathContext): ValidPath {
  return finishPath(initialState(anchor, target.issuer, use, context, true), target, context, true);
}

function initialState(
  anchor: Anchor,
  name: Name,
  use: Use | undefined,
  context: PathContext,
  pinned = false,
): PathState {
  const { key, extensions, limits } = anchor;
  if (context.isDistrusted(key, anchor)) throw new Violation('distrusted', "the anchor's key is distrusted");
  checkAnchorExtensions(anchor, handled(context, pinned), context.options.use !== undefined);
  if (use) checkAnchorPurpose(anchor, use.purpose);
  const issuer = { name, key, extensions };
  return {
    anchor,
    use,
    certificates: [],
    issuers: [issuer],
    issuer,
    policies: INITIAL_POLICIES,
    names: subtreeCount(limits.names) > 0 ? [limits.names] : [],
    skips: eachFlag((flag) => (limits.flags[flag] ? 0 : Infinity)),
    maxPathLength: anchor.pathLength ?? Infinity,
  };
}

/** A CA's purposes are processed only if one is asked for. Otherwise the target's are the caller's to judge (§6.1.5(f)). */
function handled(
  { options: { handledExtensions = [], use } }: PathContext,
  isTarget: boolean,
): readonly string[] {
  return isTarget || use?.purpose !== undefined
    ? [...handledExtensions, Ext.extendedKeyUsage]
    : handledExtensions;
}

/** §6.1.3 and §6.1.4: adds an intermediate, whose issuer name the caller has matched. */
export function extendPath(state: PathState, certificate: Certificate, context: PathContext): PathState {
  const { extensions, subject, key } = certificate;
  const selfIssued = isSelfIssued(certificate);
  checkIssuance(state, certificate, true, context);
  checkRevocation(certificate, state, context.options.requireCrls ?? false, context);
  // Names and inhibitAnyPolicy do not bind a key rollover.
  if (!selfIssued) checkNames(certificate, state, context);
  const level = nextPolicies(state, certificate, selfIssued, context);

  const terms = caTermsOf(certificate);
  if (!selfIssued && state.maxPathLength < 1)
    throw new Violation('pathLength', 'a path length constraint above it allows no further CA');
  checkCriticalExtensions(certificate, handled(context, false));
  checkPurpose(extensions, state.use?.purpose);

  const step = selfIssued ? 0 : 1;
  const issuer = { name: subject, key, extensions };
  return {
    anchor: state.anchor,
    use: state.use,
    certificates: [...state.certificates, certificate],
    issuers: [...state.issuers, issuer],
    issuer,
    policies: mapPolicies(level, terms.mappings, state.skips.inhibitPolicyMapping > 0),
    names: terms.names ? [...state.names, terms.names] : state.names,
    skips: eachFlag((flag) => Math.min(Math.max(0, state.skips[flag] - step), terms.skips[flag] ?? Infinity)),
    maxPathLength: Math.min(state.maxPathLength - step, terms.pathLength),
  };
}

/** §6.1.3 and §6.1.5: ends the path with its target. */
export function finishPath(
  state: PathState,
  target: Certificate,
  context: PathContext,
  pinned = false,
): ValidPath {
  const { anchor, use } = state;
  const { extensions } = target;
  checkIssuance(state, target, false, context);
  checkRevocation(target, state, !pinned && (context.options.requireCrls ?? false), context);
  // These have to decode, even if nothing is asked of them.
  const purposes = extendedKeyUsage(extensions);
  allowsUsage(extensions);
  basicConstraints(extensions);
  const server = use?.purpose === SERVER_AUTH || purposes?.includes(SERVER_AUTH);
  checkNames(target, state, context, use && state.names.length > 0 ? commonNameHosts(target, server) : []);
  const level = nextPolicies(state, target, false, context);
  checkCriticalExtensions(target, handled(context, true));
  const policies = validPolicies(level, anchor.limits.policies);
  const required =
    state.skips.requireExplicitPolicy <= 1 || policySkips(extensions).requireExplicitPolicy === 0;
  if (required && policies?.length === 0) throw noPolicy();
  checkPurpose(extensions, use?.purpose);
  if (use?.host !== undefined) checkHost(target, use.host);
  if (use) checkTlsKey(target.key, use);
  return { anchor, target, certificates: [...state.certificates, target], policies };
}

/** §6.1.3(a)(1), (2), and whether the anchor still vouches for this key and this date. */
function checkIssuance(
  { anchor, issuer }: PathState,
  certificate: Certificate,
  isCa: boolean,
  context: PathContext,
): void {
  const { signed, notBefore, notAfter } = certificate;
  if (!context.isSignedBy(signed, issuer.key, isCa))
    throw new Violation(
      'signature',
      `its signature does not verify under the key of ${formatName(issuer.name)}`,
    );
  if (context.isDistrusted(certificate.key, anchor))
    throw new Violation('distrusted', 'its key is distrusted');
  if (!signed.algorithm.is(certificate.signatureAlgorithm))
    throw new Violation('malformed', 'it names two different signature algorithms');
  // Its last second counts in full (§4.1.2.5).
  const now = context.options.at.getTime();
  if (now < notBefore.getTime())
    throw new Violation('validity', `it is not valid before ${isoTime(notBefore)}`);
  if (now >= notAfter.getTime() + 1000) throw new Violation('validity', `it expired on ${isoTime(notAfter)}`);
  if (anchor.distrustAfter && notBefore > anchor.distrustAfter) {
    const limit = `the anchor is not trusted for what begins after ${isoTime(anchor.distrustAfter)}`;
    throw new Violation('distrustAfter', `its validity begins on ${isoTime(notBefore)}, and ${limit}`);
  }
}

/** §6.1.3(b), (c). */
function checkNames(
  certificate: Certificate,
  state: PathState,
  context: PathContext,
  hosts: readonly GeneralName[] = [],
): void {
  // They have to decode, even if nothing constrains them.
  const alternatives = alternativeNames(certificate);
  context.budget.spend('comparisons', alternatives.length);
  if (state.names.length === 0) return;
  const names = [...subjectNames(certificate.subject), ...alternatives, ...hosts];
  for (const constraints of state.names) {
    context.budget.spend('comparisons', names.length * subtreeCount(constraints));
    for (const name of names) {
      const violation = nameViolation(name, constraints);
      if (violation)
        throw new Violation(
          'nameConstraints',
          `its ${hosts.includes(name) ? 'common name' : 'name'} ${violation}`,
        );
    }
  }
}

/** §6.1.3(d) to (f). */
function nextPolicies(
  state: PathState,
  { extensions }: Certificate,
  rollover: boolean,
  context: PathContext,
): PolicyLevel {
  context.budget.spend('comparisons', levelCost(state.policies));
  const asserted = bounded(certificatePolicies(extensions) ?? []);
  const level = descend(state.policies, asserted, rollover || state.skips.inhibitAnyPolicy > 0);
  if (state.skips.requireExplicitPolicy === 0 && level.size === 0) throw noPolicy();
  return level;
}

function noPolicy(): Violation {
  return new Violation(
    'policy',
    'an explicit policy is required, and the path is valid for no acceptable one',
  );
}

const DSA = '1.2.840.10040.4.1';
/** X.500's identifier for RSA, which OpenSSL still reads. */
const OLD_RSA = '2.5.8.1.1';
const JUDGED_AS_ISSUERS = new Set([RSA, RSA_PSS, OLD_RSA, ED25519, ED448]);
const MIN_CURVE_BYTES = 32;

/** A host with no purpose is taken for a TLS server. */
function checkTlsKey(key: PublicKey, { host, purpose }: Use): void {
  const tls = purpose === undefined ? host !== undefined : purpose === SERVER_AUTH || purpose === CLIENT_AUTH;
  const weakness = tls && weaknessOf(key);
  if (weakness) throw new Violation('algorithm', `its key is not fit for TLS: ${weakness}`);
}

/** A type of key that is merely unknown here, such as a newer one, is left to the TLS library. */
function weaknessOf(key: PublicKey): string | undefined {
  const { algorithm, bits } = key;
  if (algorithm.id === DSA) return 'it is a DSA key';
  if (algorithm.id !== EC) return JUDGED_AS_ISSUERS.has(algorithm.id) ? whyUnusableInPaths(key) : undefined;
  if (algorithm.parameters?.[0] !== Tag.oid) return 'its curve has no name (RFC 5480 §2.1.1)';
  const coordinates = bits.readUInt8(0) < 4 ? 1 : 2;
  return (bits.length - 1) / coordinates < MIN_CURVE_BYTES ? 'its curve has fewer than 256 bits' : undefined;
}
