// The valid policy tree (RFC 5280 §6.1.2). Only its lowest level decides anything, so only that is kept, with
// one node for each policy. It therefore grows with the certificates, and never by multiplying.
import { ANY_POLICY, type PolicyMapping } from '../x509/extensions.js';

interface PolicyNode {
  /** The policies that satisfy this one in the next certificate. */
  readonly expected: ReadonlySet<string>;
  /** The policies that it stands for in the anchor's domain. */
  readonly origins: ReadonlySet<string>;
}

/** By valid policy. Empty is the RFC's NULL tree. */
export type PolicyLevel = ReadonlyMap<string, PolicyNode>;

function node(policy: string, origins: ReadonlySet<string> = new Set([policy])): PolicyNode {
  return { expected: new Set([policy]), origins };
}

export const INITIAL_POLICIES: PolicyLevel = new Map([[ANY_POLICY, node(ANY_POLICY)]]);

const NO_POLICIES: PolicyLevel = new Map();

/** §6.1.3(d), (e). */
export function descend(
  parents: PolicyLevel,
  policies: readonly string[],
  anyPolicyCounts: boolean,
): PolicyLevel {
  if (policies.length === 0) return NO_POLICIES;
  const asserted = new Set(policies);
  const assertsAny = asserted.delete(ANY_POLICY) && anyPolicyCounts;
  const origins = new Map<string, Set<string>>();
  for (const parent of parents.values()) {
    for (const policy of parent.expected) {
      if (!assertsAny && !asserted.has(policy)) continue;
      const merged = origins.get(policy) ?? new Set();
      for (const origin of parent.origins) merged.add(origin);
      origins.set(policy, merged);
    }
  }
  const fresh = parents.has(ANY_POLICY) ? [...asserted].filter((policy) => !origins.has(policy)) : [];
  return new Map([...origins.keys(), ...fresh].map((policy) => [policy, node(policy, origins.get(policy))]));
}

/** §6.1.4(b). */
export function mapPolicies(
  level: PolicyLevel,
  mappings: readonly PolicyMapping[],
  allowed: boolean,
): PolicyLevel {
  if (mappings.length === 0) return level;
  const mapped = new Map(level);
  for (const from of new Set(mappings.map((mapping) => mapping.from))) {
    const origins = level.get(from)?.origins ?? (level.has(ANY_POLICY) ? new Set([from]) : undefined);
    const expected = new Set(mappings.filter((mapping) => mapping.from === from).map(({ to }) => to));
    if (!allowed) mapped.delete(from);
    else if (origins) mapped.set(from, { expected, origins });
  }
  return mapped;
}

/** §6.1.5(g): the anchor's policies for which the path is valid. Undefined, in and out, is any policy. */
export function validPolicies(
  level: PolicyLevel,
  initial: readonly string[] | undefined,
): readonly string[] | undefined {
  if (level.has(ANY_POLICY)) return initial;
  if (level.size === 0) return [];
  const origins = new Set([...level.values()].flatMap((leaf) => [...leaf.origins]));
  return initial ? initial.filter((policy) => origins.has(policy)) : [...origins];
}

/** How much work the next level takes. */
export function levelCost(level: PolicyLevel): number {
  let cost = 0;
  for (const { expected, origins } of level.values()) cost += expected.size * origins.size;
  return cost;
}
