import {
  ANY_POLICY,
  certificatePolicies,
  eachFlag,
  type Extensions,
  nameConstraintsOf,
  POLICY_FLAGS,
  type PolicyFlag,
  policySkips,
} from '../x509/extensions.js';
import { ANY_NAME, type NameConstraints, narrowNames, subtreeCount } from '../x509/name-constraints.js';

export type PolicyFlags = Readonly<Record<PolicyFlag, boolean>>;

/** The limits on paths that pass from a manager to the anchors it manages (RFC 5934 §7). */
export interface PathLimits {
  /** Undefined for any policy. */
  readonly policies: readonly string[] | undefined;
  readonly flags: PolicyFlags;
  readonly names: NameConstraints;
}

export function policyLimit(policies: readonly string[] | undefined): readonly string[] | undefined {
  return policies?.includes(ANY_POLICY) ? undefined : policies;
}

/** RFC 5937 §2: in an extension, a flag is set by being there, whatever its count. */
export function limitsInExtensions(extensions: Extensions): PathLimits {
  const skips = policySkips(extensions);
  return {
    policies: policyLimit(certificatePolicies(extensions)),
    flags: eachFlag((flag) => skips[flag] !== undefined),
    names: nameConstraintsOf(extensions) ?? ANY_NAME,
  };
}

export function flagsSet(flags: PolicyFlags): PolicyFlag[] {
  return POLICY_FLAGS.filter((flag) => flags[flag]);
}

export function isLimited({ policies, flags, names }: PathLimits): boolean {
  return policies !== undefined || flagsSet(flags).length > 0 || subtreeCount(names) > 0;
}

/** The parts of `own` that `bound` narrows, with their new values. Empty if `own` is within `bound`. */
export function narrowing(own: PathLimits, bound: PathLimits): Partial<PathLimits> {
  const allowed = bound.policies && new Set(bound.policies);
  const policies = allowed && (own.policies ?? [...allowed]).filter((policy) => allowed.has(policy));
  const names = narrowNames(own.names, bound.names);
  return {
    ...(policies && policies.length !== own.policies?.length && { policies }),
    ...(flagsSet(bound.flags).some((flag) => !own.flags[flag]) && {
      flags: eachFlag((flag) => own.flags[flag] || bound.flags[flag]),
    }),
    ...(names !== own.names && { names }),
  };
}

export function isWithin(own: PathLimits, bound: PathLimits): boolean {
  return Object.keys(narrowing(own, bound)).length === 0;
}
