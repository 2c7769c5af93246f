import { integer, sequence } from '../der/write.js';
import { ANY_POLICY, encodeExtensions, encodePolicies, Ext, type Extensions } from '../x509/extensions.js';
import { emptiedForm, encodeNameConstraints } from '../x509/name-constraints.js';
import { type Anchor, anchorFromInfo, parseAnchor } from './anchor.js';
import { applyChange } from './change.js';
import { AnchorError } from './errors.js';
import { narrowing, type PathLimits } from './limits.js';

/** The anchor with its limits cut down to `bound` (RFC 5934 §7): itself, if they are within it already. */
export function narrowAnchor(anchor: Anchor, bound: PathLimits): Anchor {
  const changed = narrowing(anchor.limits, bound);
  if (Object.keys(changed).length === 0) return anchor;
  // Left out of the encoding, an empty set would mean no limit at all.
  if (changed.policies?.length === 0) throw new AnchorError('no policy would be left to it');
  const emptied = changed.names && emptiedForm(changed.names);
  if (emptied) throw new AnchorError(`no ${emptied} name would be left to it`);

  const { info, key } = anchor;
  if (info?.certPath) {
    const certPath = { ...info.certPath, ...changed };
    // RFC 5914 §2.5: that flag needs a policy set beside it.
    if (certPath.flags?.requireExplicitPolicy) certPath.policies ??= anchor.limits.policies ?? [ANY_POLICY];
    return anchorFromInfo({ ...info, certPath });
  }
  if (anchor.form !== 'tbsCert')
    throw new AnchorError('its form cannot carry limits; wrap it in a TrustAnchorInfo that has a name');
  const extensions = encodeExtensions(withLimits(anchor.extensions, changed));
  return parseAnchor(applyChange(anchor, { form: 'tbsCert', key, extensions }));
}

function withLimits(extensions: Extensions, { policies, flags, names }: Partial<PathLimits>): Extensions {
  const result = new Map(extensions);
  const set = (type: string, value: Buffer): unknown => result.set(type, { critical: true, value });
  if (policies) set(Ext.certificatePolicies, encodePolicies(policies));
  if (flags?.requireExplicitPolicy || flags?.inhibitPolicyMapping) {
    const explicit = flags.requireExplicitPolicy ? integer(0, 0x80) : undefined;
    set(Ext.policyConstraints, sequence(explicit, flags.inhibitPolicyMapping ? integer(0, 0x81) : undefined));
  }
  if (flags?.inhibitAnyPolicy) set(Ext.inhibitAnyPolicy, integer(0));
  if (names) set(Ext.nameConstraints, encodeNameConstraints(names));
  return result;
}
