// RFC 5280 §6.1, one certificate at a time, from inputs that the anchor sets (RFC 5937 §3.2).
import type { Anchor } from '../anchor/anchor.js';
import { MAX_POLICIES } from '../common/limits.js';
import { isoTime } from '../common/text.js';
import { type Certificate, isSelfIssued } from '../x509/certificate.js';
import {
  allowsUsage,
  ANY_POLICY,
  basicConstraints,
  certificatePolicies,
  eachFlag,
  Ext,
  extendedKeyUsage,
  type Extensions,
  KeyUsage,
  nameConstraintsOf,
  type PolicyFlag,
  policyMappings,
  policySkips,
  unknownCritical,
} from '../x509/extensions.js';
import type { Name } from '../x509/name.js';
import { type NameConstraints, nameViolation, narrowNames, subtreeCount } from '../x509/name-constraints.js';
import { formatName } from '../x509/name-string.js';
import type { PathContext } from './context.js';
import { Violation } from './failure.js';
import { namesOf } from './names.js';
import {
  descend,
  INITIAL_POLICIES,
  levelCost,
  mapPolicies,
  type PolicyLevel,
  validPolicies,
} from './policy.js';
import { checkRevocation, type Issuer } from './revocation.js';

/** The state variables of §6.1.2, after the certificates so far. */
export interface PathState {
  readonly anchor: Anchor;
  /** From the anchor down. */
  readonly certificates: readonly Certificate[];
  /** The anchor and those certificates; `issuer` is the last. */
  readonly issuers: readonly Issuer[];
  readonly issuer: Issuer;
  readonly policies: PolicyLevel;
  readonly names: NameConstraints;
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

const PROCESSED_EXTENSIONS: readonly string[] = [
  Ext.subjectKeyIdentifier,
  Ext.authorityKeyIdentifier,
  Ext.keyUsage,
  Ext.subjectAltName,
  Ext.basicConstraints,
  Ext.nameConstraints,
  Ext.certificatePolicies,
  Ext.policyMappings,
  Ext.policyConstraints,
  Ext.inhibitAnyPolicy,
];

export function unprocessedExtension(
  extensions: Extensions,
  handled: readonly string[] = [],
): string | undefined {
  return unknownCritical(extensions, new Set([...PROCESSED_EXTENSIONS, ...handled]));
}

export function startPath(anchor: Anchor, name: Name, context: PathContext): PathState {
  const { key, extensions, limits } = anchor;
  const unknown = unprocessedExtension(extensions, context.options.handledExtensions);
  if (unknown) throw new Violation('anchor', `the anchor has the unknown critical extension ${unknown}`);
  // RFC 5914 §2.5: path controls make their anchor a CA.
  const notCa = !anchor.info && basicConstraints(extensions)?.ca === false;
  if (notCa || !allowsUsage(extensions, KeyUsage.keyCertSign))
    throw new Violation('anchor', 'the anchor may not sign certificates');
  const issuer = { name, key, extensions };
  return {
    anchor,
    certificates: [],
    issuers: [issuer],
    issuer,
    policies: INITIAL_POLICIES,
    names: limits.names,
    skips: eachFlag((flag) => (limits.flags[flag] ? 0 : Infinity)),
    maxPathLength: anchor.pathLength ?? Infinity,
  };
}

/** §6.1.3 and §6.1.4: adds an intermediate, whose issuer name the caller has matched. */
export function extendPath(state: PathState, certificate: Certificate, context: PathContext): PathState {
  const { extensions, subject, key } = certificate;
  const selfIssued = isSelfIssued(certificate);
  const level = checkCertificate(state, certificate, selfIssued, context);

  const basic = basicConstraints(extensions);
  if (!basic?.ca) throw new Violation('basicConstraints', 'it is not a CA certificate');
  if (!selfIssued && state.maxPathLength < 1)
    throw new Violation('pathLength', 'a path length constraint above it allows no further CA');
  if (!allowsUsage(extensions, KeyUsage.keyCertSign))
    throw new Violation('keyUsage', 'its key may not sign certificates');
  if (subject.isEmpty) throw new Violation('malformed', 'it is a CA without a name');
  checkCriticalExtensions(certificate, [], context);

  const mappings = bounded(policyMappings(extensions));
  if (mappings.some(({ from, to }) => from === ANY_POLICY || to === ANY_POLICY)) {
    throw new Violation('policy', 'it maps a policy to or from anyPolicy');
  }
  const ownNames = nameConstraintsOf(extensions);
  if (ownNames) context.budget.spend('comparisons', subtreeCount(ownNames) * subtreeCount(state.names));
  const ownSkips = policySkips(extensions);
  const step = selfIssued ? 0 : 1;
  const issuer = { name: subject, key, extensions };
  return {
    anchor: state.anchor,
    certificates: [...state.certificates, certificate],
    issuers: [...state.issuers, issuer],
    issuer,
    policies: mapPolicies(level, mappings, state.skips.inhibitPolicyMapping > 0),
    names: ownNames ? narrowNames(state.names, ownNames) : state.names,
    skips: eachFlag((flag) => Math.min(Math.max(0, state.skips[flag] - step), ownSkips[flag] ?? Infinity)),
    maxPathLength: Math.min(state.maxPathLength - step, basic.pathLength ?? Infinity),
  };
}

/** §6.1.3 and §6.1.5: ends the path with its target. */
export function finishPath(state: PathState, target: Certificate, context: PathContext): ValidPath {
  const level = checkCertificate(state, target, false, context);
  // What the target may be used for is the caller's to judge (§6.1.5(f)), but it has to decode.
  checkCriticalExtensions(target, [Ext.extendedKeyUsage], context);
  extendedKeyUsage(target.extensions);
  allowsUsage(target.extensions);
  basicConstraints(target.extensions);
  const policies = validPolicies(level, state.anchor.limits.policies);
  const required =
    state.skips.requireExplicitPolicy <= 1 || policySkips(target.extensions).requireExplicitPolicy === 0;
  if (required && policies?.length === 0) throw noPolicy();
  return { anchor: state.anchor, target, certificates: [...state.certificates, target], policies };
}

/** §6.1.3. `rollover` is a self-issued intermediate, which names and inhibitAnyPolicy do not bind. */
function checkCertificate(
  state: PathState,
  certificate: Certificate,
  rollover: boolean,
  context: PathContext,
): PolicyLevel {
  const { signed, notBefore, notAfter } = certificate;
  if (!context.isSignedBy(signed, state.issuer.key)) {
    throw new Violation(
      'signature',
      `its signature does not verify under the key of ${formatName(state.issuer.name)}`,
    );
  }
  if (!signed.algorithm.raw.equals(certificate.signatureAlgorithm)) {
    throw new Violation('malformed', 'it names two different signature algorithms');
  }
  // Its last second counts in full (§4.1.2.5).
  const now = context.options.at.getTime();
  if (now < notBefore.getTime())
    throw new Violation('validity', `it is not valid before ${isoTime(notBefore)}`);
  if (now >= notAfter.getTime() + 1000) throw new Violation('validity', `it expired on ${isoTime(notAfter)}`);
  checkRevocation(certificate, state.issuers, context);
  if (!rollover) checkNames(certificate, state.names, context);

  context.budget.spend('comparisons', levelCost(state.policies));
  const asserted = bounded(certificatePolicies(certificate.extensions) ?? []);
  const level = descend(state.policies, asserted, rollover || state.skips.inhibitAnyPolicy > 0);
  if (state.skips.requireExplicitPolicy === 0 && level.size === 0) throw noPolicy();
  return level;
}

function checkNames(certificate: Certificate, constraints: NameConstraints, context: PathContext): void {
  const names = namesOf(certificate);
  context.budget.spend('comparisons', names.length * (1 + subtreeCount(constraints)));
  for (const name of names) {
    const violation = nameViolation(name, constraints);
    if (violation) throw new Violation('nameConstraints', `its name ${violation}`);
  }
}

function checkCriticalExtensions(
  { extensions }: Certificate,
  alsoKnown: readonly string[],
  context: PathContext,
): void {
  const known = [Ext.crlDistributionPoints, ...alsoKnown, ...(context.options.handledExtensions ?? [])];
  const unknown = unprocessedExtension(extensions, known);
  if (unknown)
    throw new Violation('criticalExtension', `its critical extension ${unknown} is not processed here`);
}

function bounded<T>(items: T[]): T[] {
  if (items.length > MAX_POLICIES)
    throw new Violation('policy', `it has more than ${MAX_POLICIES} policies or mappings`);
  return items;
}

function noPolicy(): Violation {
  return new Violation(
    'policy',
    'an explicit policy is required, and the path is valid for no acceptable one',
  );
}
