// The flags that limit an anchor.
import type { Additions } from '../../core/anchor/build.js';
import { ifAny } from '../../core/anchor/describe.js';
import { typedNameLimits } from '../../core/anchor/typed-names.js';
import type { Warn } from '../../core/common/errors.js';
import { POLICY_FLAGS } from '../../core/x509/extensions.js';
import { Name } from '../../core/x509/name.js';
import { many, one, toggle, type Values } from './flag.js';
import {
  countValue,
  oidValue,
  PURPOSE_NAMES,
  purposeValue,
  setValue,
  textValue,
  timeValue,
} from './values.js';

export const LIMITS = {
  set: many('name', setValue, 'set to put the root in, in place of `default`, or to hold the manager to'),
  permit: many('subtree', textValue, 'permitted names: dns:, email:, uri:, ip: or dn:'),
  exclude: many('subtree', textValue, 'excluded names'),
  policy: many('oid', oidValue, 'acceptable policy'),
  requireExplicitPolicy: toggle('a path must be valid for an acceptable policy'),
  inhibitPolicyMapping: toggle('allow no policy mapping'),
  inhibitAnyPolicy: toggle('anyPolicy matches nothing'),
  pathLength: one('number', countValue, 'most intermediates below the anchor'),
  purpose: many('purpose', purposeValue, `the only purposes that it may serve: ${PURPOSE_NAMES}`),
  distrustAfter: one('time', timeValue, 'trust nothing under it that was issued after this'),
};

/** A name limit is judged against `subject`, the name of the anchor that gets it. A file's keys have no `dashes`. */
export function chosenLimits(
  flags: Values<typeof LIMITS>,
  subject: Name,
  warn: Warn,
  dashes = '--',
): Additions {
  if (flags.policy.length > 0 && !flags.requireExplicitPolicy)
    warn(`${dashes}policy refuses no path unless ${dashes}require-explicit-policy is given too`);
  return {
    names: typedNameLimits(flags, subject, warn),
    policies: ifAny([...new Set(flags.policy)]),
    flags: ifAny(POLICY_FLAGS.filter((flag) => flags[flag])),
    pathLength: flags.pathLength,
    purposes: ifAny([...new Set(flags.purpose)]),
    distrustAfter: flags.distrustAfter,
    sets: ifAny(flags.set),
  };
}
