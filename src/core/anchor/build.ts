import { namedBits } from '../der/write.js';
import { type Certificate, keyIdOf } from '../x509/certificate.js';
import {
  allowsUsage,
  ANY_POLICY,
  basicConstraints,
  eachFlag,
  Ext,
  type Extensions,
  KeyUsage,
  NO_EXTENSIONS,
  type PolicyFlag,
} from '../x509/extensions.js';
import type { Name } from '../x509/name.js';
import type { NameConstraints } from '../x509/name-constraints.js';
import { defaultKeyId, type PublicKey } from '../x509/public-key.js';
import { type Anchor, anchorFromInfo, parseAnchor } from './anchor.js';
import { checkAnchor } from './check.js';
import { AnchorError } from './errors.js';
import { narrowAnchor } from './narrow.js';
import { areAmong, inSets, ONLY_DEFAULT } from './sets.js';
import { useLimitExtensions, type UseLimits, useLimitsOf } from './use-limits.js';

export interface Additions extends Partial<UseLimits> {
  readonly title?: string;
  readonly keyId?: Buffer;
  readonly policies?: readonly string[];
  readonly flags?: readonly PolicyFlag[];
  readonly names?: NameConstraints;
  readonly pathLength?: number;
  readonly extensions?: Extensions;
  readonly sets?: readonly string[];
}

export function anchorForKey(name: Name, key: PublicKey, additions: Additions): Anchor {
  return build({ name, key, keyId: defaultKeyId(key) }, additions);
}

/** The certificate itself if nothing is added to it. */
export function anchorForCertificate(certificate: Certificate, additions: Additions): Anchor {
  const { sets = ONLY_DEFAULT, ...others } = additions;
  return areAmong(sets, ONLY_DEFAULT) && Object.values(others).every((value) => value === undefined)
    ? checkAnchor(parseAnchor(certificate.der))
    : wrapCertificate(certificate, additions);
}

/** Encoded limits override a certificate's own (RFC 5914 §2.5), so those are folded in: wrapping never loosens. */
export function wrapCertificate(certificate: Certificate, additions: Additions = {}): Anchor {
  const bare = checkAnchor(parseAnchor(certificate.der));
  const pathLength =
    additions.pathLength === undefined
      ? undefined
      : Math.min(additions.pathLength, bare.pathLength ?? Infinity);
  const subject = {
    name: certificate.subject,
    key: certificate.key,
    keyId: keyIdOf(certificate),
    certificate,
  };
  const extensions = keepingNotCa(bare, additions);
  const useLimits = keepingUseLimits(bare, additions);
  const wrapped = narrowAnchor(
    build(subject, { ...additions, ...useLimits, names: undefined, pathLength, extensions }),
    bare.limits,
  );
  // The added names are the bound, so that they keep their spelling where the certificate has a doubtful one.
  return additions.names ? narrowAnchor(wrapped, { ...wrapped.limits, names: additions.names }) : wrapped;
}

/** A limit that is not added is inherited. One that is may come as a value, or as its extension. */
export function keepingUseLimits(bare: Anchor, additions: Additions): UseLimits {
  const encoded = useLimitsOf(additions.extensions ?? NO_EXTENSIONS);
  const { purposes: asked = encoded.purposes, distrustAfter: date = encoded.distrustAfter } = additions;
  const purposes = asked?.filter((purpose) => bare.purposes?.includes(purpose) ?? true);
  if (purposes?.length === 0) throw new AnchorError('no purpose would be left to it');
  const earlier = date && bare.distrustAfter && bare.distrustAfter < date;
  return { purposes, distrustAfter: earlier ? bare.distrustAfter : date };
}

export const NOT_FOR_ISSUING = namedBits([KeyUsage.digitalSignature]);

/** Path controls make any anchor a CA (RFC 5914 §2.5), so a certificate that is none needs a key usage to say so. */
function keepingNotCa(bare: Anchor, { extensions = NO_EXTENSIONS }: Additions): Extensions {
  if (basicConstraints(bare.extensions)?.ca !== false || !allowsUsage(bare.extensions, KeyUsage.keyCertSign))
    return extensions;
  return new Map(extensions).set(Ext.keyUsage, { critical: true, value: NOT_FOR_ISSUING });
}

function build(
  subject: { name: Name; key: PublicKey; keyId: Buffer; certificate?: Certificate },
  additions: Additions,
): Anchor {
  const { title, keyId = subject.keyId, names, pathLength } = additions;
  const extensions = new Map([...(additions.extensions ?? []), ...useLimitExtensions(additions)]);
  const flags = additions.flags && eachFlag((flag) => additions.flags?.includes(flag) ?? false);
  const policies = additions.policies ?? (flags?.requireExplicitPolicy ? [ANY_POLICY] : undefined);
  const certPath = {
    name: subject.name,
    certificate: subject.certificate,
    policies,
    flags,
    names,
    pathLength,
  };
  const info = { key: subject.key, keyId, title, certPath, extensions };
  return checkAnchor(anchorFromInfo(additions.sets ? inSets(info, additions.sets) : info));
}

/** A plain certificate has no room for a manager's limits. */
export function wrapped(anchor: Anchor): Anchor {
  return anchor.form === 'certificate' && anchor.certificate ? wrapCertificate(anchor.certificate) : anchor;
}
