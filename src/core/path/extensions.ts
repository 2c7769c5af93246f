// Which extensions a path may hold, and what a CA's say. What is decoded here depends on the bytes alone.
import type { Anchor } from '../anchor/anchor.js';
import { memoize } from '../common/collections.js';
import { MAX_POLICIES } from '../common/limits.js';
import { OwnExt } from '../common/own-oids.js';
import type { Certificate } from '../x509/certificate.js';
import {
  allowsUsage,
  ANY_POLICY,
  basicConstraints,
  Ext,
  type Extensions,
  KeyUsage,
  nameConstraintsOf,
  type PolicyFlag,
  type PolicyMapping,
  policyMappings,
  policySkips,
  unknownCriticalQualifier,
} from '../x509/extensions.js';
import { describeUnreadable, type NameConstraints, unreadableSubtrees } from '../x509/name-constraints.js';
import { Violation } from './failure.js';

const PROCESSED_EXTENSIONS = new Set<string>([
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
]);
const CRL_POINTERS: readonly string[] = [Ext.crlDistributionPoints, Ext.freshestCrl];
/** Only an application's path enforces these, so an anchor that has them certifies no TAMP signer. */
const USE_LIMITS: readonly string[] = [OwnExt.purposes, OwnExt.distrustAfter];

export function unprocessedExtension(
  extensions: Extensions,
  handled: readonly string[] = [],
): string | undefined {
  return criticalBeyondProcessed(extensions).find((type) => !handled.includes(type));
}

function criticalBeyondProcessed(extensions: Extensions): string[] {
  const types: string[] = [];
  extensions.forEach(({ critical }, type) => {
    if (critical && !PROCESSED_EXTENSIONS.has(type)) types.push(type);
  });
  return types;
}

export function checkCriticalExtensions({ extensions }: Certificate, handled: readonly string[]): void {
  const unknown = criticalBeyondProcessed(extensions).find(
    (type) => !CRL_POINTERS.includes(type) && !handled.includes(type),
  );
  if (unknown)
    throw new Violation('criticalExtension', `its critical extension ${unknown} is not processed here`);
  const qualifier = unknownCriticalQualifier(extensions);
  if (qualifier)
    throw new Violation('criticalExtension', `its critical policies have the unknown qualifier ${qualifier}`);
}

export function checkAnchorExtensions(
  anchor: Anchor,
  handled: readonly string[],
  forApplication: boolean,
): void {
  const { extensions } = anchor;
  if (!forApplication && (anchor.purposes ?? anchor.distrustAfter))
    throw new Violation('anchor', 'an anchor with purposes or a distrust date certifies no signer');
  // Whoever chose the anchors has applied their sets.
  const unknown = criticalBeyondProcessed(extensions).find(
    (type) => !USE_LIMITS.includes(type) && type !== OwnExt.sets && !handled.includes(type),
  );
  if (unknown) throw new Violation('anchor', `the anchor has the unknown critical extension ${unknown}`);
  // RFC 5937 §3.2 takes no mappings from an anchor.
  if (extensions.get(Ext.policyMappings)?.critical)
    throw new Violation('anchor', 'the anchor has critical policy mappings, which cannot be applied');
  const qualifier = unknownCriticalQualifier(extensions);
  if (qualifier)
    throw new Violation('anchor', `the anchor's critical policies have the unknown qualifier ${qualifier}`);
}

/** RFC 5914 §2.5: path controls make their anchor a CA. */
export const maySignCertificates = memoize(
  ({ info, extensions }: Anchor): boolean =>
    (info !== undefined || basicConstraints(extensions)?.ca !== false) &&
    allowsUsage(extensions, KeyUsage.keyCertSign),
);

/** What an intermediate asks of the certificates below it. */
export interface CaTerms {
  readonly pathLength: number;
  readonly mappings: readonly PolicyMapping[];
  readonly names: NameConstraints | undefined;
  readonly skips: Partial<Record<PolicyFlag, number>>;
}

/** RFC 5280 §6.1.4. Throws if the certificate is no usable CA. */
export const caTermsOf = memoize(({ extensions, subject }: Certificate): CaTerms => {
  const basic = basicConstraints(extensions);
  if (!basic?.ca) throw new Violation('basicConstraints', 'it is not a CA certificate');
  if (!allowsUsage(extensions, KeyUsage.keyCertSign))
    throw new Violation('keyUsage', 'its key may not sign certificates');
  if (subject.isEmpty) throw new Violation('malformed', 'it is a CA without a name');
  const mappings = bounded(policyMappings(extensions));
  if (mappings.some(({ from, to }) => from === ANY_POLICY || to === ANY_POLICY))
    throw new Violation('policy', 'it maps a policy to or from anyPolicy');
  const names = nameConstraintsOf(extensions);
  // An operator chose to trust an odd anchor. Nobody chose this.
  const [unreadable] = names ? unreadableSubtrees(names) : [];
  if (unreadable)
    throw new Violation('malformed', `in its name constraints, ${describeUnreadable(unreadable)}`);
  return { pathLength: basic.pathLength ?? Infinity, mappings, names, skips: policySkips(extensions) };
});

export function bounded<T>(items: T[]): T[] {
  if (items.length > MAX_POLICIES)
    throw new Violation('policy', `it has more than ${MAX_POLICIES} policies or mappings`);
  return items;
}
