// The difference between two sets of anchors, key by key. No I/O.
import { memoize } from '../common/collections.js';
import type { Anchor } from './anchor.js';
import { trustsNoMore } from './compare.js';
import { describeAnchor } from './describe.js';
import { withCertificatesOf } from './former-ids.js';
import { isWithin } from './limits.js';

/** `widens` is true unless the change is shown to trust nothing that was not trusted before. */
export type Change = { readonly widens: boolean } & (
  | { readonly kind: 'added'; readonly before?: undefined; readonly after: Anchor }
  | { readonly kind: 'removed'; readonly before: Anchor; readonly after?: undefined }
  /** Both are roots, or both are distrust records. */
  | { readonly kind: 'changed'; readonly before: Anchor; readonly after: Anchor }
  | { readonly kind: 'distrusted'; readonly before: Anchor | undefined; readonly after: Anchor }
  | { readonly kind: 'lifted'; readonly before: Anchor; readonly after: Anchor | undefined }
);

/** Resolves with the reason not to go on, if there is one. `held` is the number of roots before. */
export type RemovalGuard = (
  lost: readonly Anchor[],
  held: number,
  where: string,
) => Promise<string | undefined>;

export const byKey = memoize(
  (anchors: readonly Anchor[]) => new Map(anchors.map((anchor) => [anchor.key.fingerprint, anchor])),
);

/** Records for one key differ in when they were made, which changes nothing that is trusted. */
export function versionOf(anchor: Anchor): string {
  if (!anchor.distrust) return anchor.hash;
  const { permittedNames, excludedNames, policies, policyFlags } = describeAnchor(anchor);
  return JSON.stringify([anchor.key.fingerprint, permittedNames, excludedNames, policies, policyFlags]);
}

/** In the order of `after`, and then what has gone. */
export function compareAnchors(before: readonly Anchor[], after: readonly Anchor[]): Change[] {
  const [earlier, later] = [byKey(before), byKey(after)];
  const gone = before.filter(({ key }) => !later.has(key.fingerprint));
  return [
    ...after.flatMap((anchor) => changeTo(anchor, earlier.get(anchor.key.fingerprint)) ?? []),
    ...gone.map((anchor): Change =>
      anchor.distrust
        ? { kind: 'lifted', before: anchor, after: undefined, widens: true }
        : { kind: 'removed', before: anchor, widens: false },
    ),
  ];
}

function changeTo(after: Anchor, before: Anchor | undefined): Change | undefined {
  if (after.distrust && !before?.distrust) return { kind: 'distrusted', before, after, widens: false };
  if (!before) return { kind: 'added', after, widens: true };
  if (before.distrust && !after.distrust) return { kind: 'lifted', before, after, widens: true };
  const gainsCertificate = before.distrust && withCertificatesOf(before, after) !== before;
  if (versionOf(before) === versionOf(after) && !gainsCertificate) return undefined;
  // A record with narrower limits forbids less.
  const isNoWider = after.distrust ? isWithin(before.limits, after.limits) : trustsNoMore(after, before);
  return { kind: 'changed', before, after, widens: !isNoWider };
}

/** What an update removes and adds to make these changes. A changed anchor is in both. */
export function stepsOf(changes: readonly Change[]): { remove: Anchor[]; add: Anchor[] } {
  return {
    remove: changes.flatMap(({ before }) => before ?? []),
    add: changes.flatMap(({ after }) => after ?? []),
  };
}

/** The roots whose keys are no longer named at all. */
export function lostRoots(changes: readonly Change[]): Anchor[] {
  return changes.flatMap((change) => (change.kind === 'removed' ? change.before : []));
}

export function changedAnchor(change: Change): Anchor {
  return change.kind === 'removed' || change.kind === 'lifted' ? change.before : change.after;
}
