import { hex, isoTime } from '../common/text.js';
import { ifDecodable } from '../der/read.js';
import { Ext, type PolicyFlag } from '../x509/extensions.js';
import { formatGeneralName } from '../x509/general-name.js';
import { permittedSubtrees } from '../x509/name-constraints.js';
import { formatName } from '../x509/name-string.js';
import { describeKey, shownKeyId } from '../x509/public-key.js';
import type { Anchor, AnchorForm } from './anchor.js';
import type { ContentConstraints } from './content-constraints.js';
import { flagsSet, isLimited, limitsInExtensions } from './limits.js';
import { setsManagedBy, setsOf } from './trust.js';
import { purposeName } from './use-limits.js';

export interface ContentDescription {
  readonly contentType: string;
  readonly canSource: boolean;
  /** Allowed values as DER in hex, by attribute type. */
  readonly attributes: Readonly<Record<string, readonly string[]>>;
}

/** An anchor in JSON output. What does not apply is left out. */
export interface AnchorDescription {
  readonly keyId: string;
  readonly form: AnchorForm;
  readonly key: string;
  readonly sha256: string;
  readonly name?: string;
  readonly title?: string;
  readonly notAfter?: string;
  readonly policies?: readonly string[];
  readonly policyFlags?: readonly PolicyFlag[];
  readonly permittedNames?: readonly string[];
  readonly excludedNames?: readonly string[];
  readonly pathLength?: number;
  readonly constrained?: boolean;
  readonly contentConstraints?: readonly ContentDescription[];
  readonly contingencyKey?: true;
  readonly purposes?: readonly string[];
  readonly distrustAfter?: string;
  readonly distrusted?: true;
  /** That a root is in, or that a manager is held to. */
  readonly sets?: readonly string[];
  /** Approvers are named by the SHA-1 of their key bits. */
  readonly approvals?: { readonly needed: number; readonly approvers: readonly string[] };
}

export function ifAny<T>(items: readonly T[]): readonly T[] | undefined {
  return items.length > 0 ? items : undefined;
}

function describeContent(content: ContentConstraints): ContentDescription[] {
  return [...content].map(([contentType, grant]) => ({
    contentType,
    canSource: grant?.canSource ?? false,
    attributes: Object.fromEntries(
      [...(grant?.attributes ?? [])].map(([type, values]) => [type, [...values]]),
    ),
  }));
}

/** Many roots name their policies. With no flag that demands one, that keeps no path from being valid. */
export function isConstrained({ limits, pathLength, tbs }: Anchor): boolean {
  if (pathLength !== undefined || isLimited({ ...limits, policies: undefined })) return true;
  if (!limits.policies) return false;
  const own = tbs && ifDecodable(() => limitsInExtensions(tbs.extensions).policies);
  return own?.toSorted().join() !== limits.policies.toSorted().join();
}

export function shownSets(anchor: Anchor): readonly string[] | undefined {
  if (anchor.distrust || anchor.extensions.has(Ext.contingencyKey)) return undefined;
  return anchor.content ? setsManagedBy(anchor) : setsOf(anchor);
}

export function describeAnchor(anchor: Anchor): AnchorDescription {
  const { policies, flags, names } = anchor.limits;
  const wrapped = anchor.extensions.get(Ext.contingencyKey);
  return {
    keyId: hex(anchor.keyId),
    form: anchor.form,
    key: describeKey(anchor.key),
    sha256: anchor.hash,
    name: anchor.name && formatName(anchor.name),
    title: anchor.info?.title,
    notAfter: anchor.tbs && isoTime(anchor.tbs.notAfter),
    policies,
    policyFlags: ifAny(flagsSet(flags)),
    permittedNames: ifAny(permittedSubtrees(names).map(formatGeneralName)),
    excludedNames: ifAny(names.excluded.map(formatGeneralName)),
    pathLength: anchor.pathLength,
    constrained: isConstrained(anchor) || undefined,
    contentConstraints: anchor.content && describeContent(anchor.content),
    // An empty SEQUENCE only marks the apex.
    contingencyKey: wrapped && wrapped.value.length > 2 ? true : undefined,
    purposes: anchor.purposes?.map(purposeName),
    distrustAfter: anchor.distrustAfter && isoTime(anchor.distrustAfter),
    distrusted: anchor.distrust && true,
    sets: shownSets(anchor),
    approvals: anchor.approvalRule && {
      needed: anchor.approvalRule.needed,
      approvers: anchor.approvalRule.approvers.map(shownKeyId),
    },
  };
}
