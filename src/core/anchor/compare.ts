// Whether one version of an anchor trusts more than another.
import { OwnExt } from '../common/own-oids.js';
import { Ext, type Extension } from '../x509/extensions.js';
import { type Anchor, CONTROL_EXTENSIONS } from './anchor.js';
import { isWithin } from './limits.js';
import { areAmong } from './sets.js';
import { setsManagedBy, setsOf } from './trust.js';

/** Those that `trustsNoMore` compares by their meaning, and those that limit nothing. */
const UNDERSTOOD = new Set<string>([
  ...CONTROL_EXTENSIONS,
  Ext.subjectKeyIdentifier,
  Ext.authorityKeyIdentifier,
  OwnExt.purposes,
  OwnExt.distrustAfter,
  OwnExt.sets,
]);

/** A manager that is held to sets also cannot touch managers and distrust records, so losing the hold widens. */
function gainsNoSet(after: Anchor, before: Anchor): boolean {
  if (!before.content) return areAmong(setsOf(after), setsOf(before));
  const bound = setsManagedBy(before);
  return after.sets ? !bound || areAmong(after.sets, bound) : !before.sets;
}

/** True only if that can be shown. */
export function trustsNoMore(after: Anchor, before: Anchor): boolean {
  const atMost = (value: number | Date | undefined, bound: number | Date | undefined): boolean =>
    Number(value ?? Infinity) <= Number(bound ?? Infinity);
  const keeps = ([type, { value }]: readonly [string, Extension]): boolean =>
    UNDERSTOOD.has(type) || (after.extensions.get(type)?.value.equals(value) ?? false);
  return (
    (after.name === undefined || (before.name?.equals(after.name) ?? false)) &&
    gainsNoSet(after, before) &&
    isWithin(after.limits, before.limits) &&
    atMost(after.pathLength, before.pathLength) &&
    atMost(after.distrustAfter, before.distrustAfter) &&
    // Clients stop trusting a root when its certificate expires.
    atMost(after.tbs?.notAfter, before.tbs?.notAfter) &&
    (!before.purposes || (after.purposes?.every((purpose) => before.purposes?.includes(purpose)) ?? false)) &&
    (!after.content || before.content !== undefined) &&
    [...before.extensions].every(keeps)
  );
}

/** Whether `after` may trust less than `before`, in any respect. A renewal's new remarks do not count. */
export function narrows(after: Anchor, before: Anchor): boolean {
  const limiting = [...after.extensions].filter(
    ([type, { critical }]) => critical || type === Ext.extendedKeyUsage,
  );
  return !trustsNoMore(before, { ...after, extensions: new Map(limiting) });
}
