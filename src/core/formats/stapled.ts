// What the extensions that p11-kit staples to a key mean for its anchor.
import type { Additions } from '../anchor/build.js';
import { AnchorError } from '../anchor/errors.js';
import { flagsSet, limitsInExtensions } from '../anchor/limits.js';
import { splitDer, Tag } from '../der/read.js';
import { readOid } from '../der/values.js';
import { sequence } from '../der/write.js';
import {
  basicConstraints,
  decodeExtension,
  Ext,
  extendedKeyUsage,
  mayIssue,
  readExtensions,
  unknownCritical,
} from '../x509/extensions.js';
import { subtreeCount } from '../x509/name-constraints.js';

const REJECTED_PURPOSES = '1.3.6.1.4.1.3319.6.10.1';
/** A list of purposes cannot be empty, so p11-kit has this one to stand for none. */
const NO_PURPOSE = '1.3.6.1.4.1.3319.6.10.16';
const UNDERSTOOD = new Set([
  REJECTED_PURPOSES,
  Ext.basicConstraints,
  Ext.certificatePolicies,
  Ext.extendedKeyUsage,
  Ext.inhibitAnyPolicy,
  Ext.keyUsage,
  Ext.nameConstraints,
  Ext.policyConstraints,
  Ext.subjectKeyIdentifier,
]);

export interface Staple {
  readonly purposes: readonly string[] | undefined;
  readonly rejected: readonly string[];
  readonly limits: Additions;
}

export function readStaple(encoded: Buffer): Staple {
  const extensions = readExtensions(splitDer(sequence(encoded)));
  const unknown = unknownCritical(extensions, UNDERSTOOD);
  if (unknown) throw new AnchorError(`the critical extension ${unknown} is unknown`);
  const { policies, flags, names } = limitsInExtensions(extensions);
  const set = flagsSet(flags);
  const rejected = decodeExtension(extensions, REJECTED_PURPOSES, Tag.sequence, (value) =>
    value.items('the list of purposes').map(readOid),
  );
  return {
    purposes: mayIssue(extensions)
      ? extendedKeyUsage(extensions)?.filter((purpose) => purpose !== NO_PURPOSE)
      : [],
    rejected: rejected ?? [],
    limits: {
      policies,
      flags: set.length > 0 ? set : undefined,
      names: subtreeCount(names) > 0 ? names : undefined,
      pathLength: basicConstraints(extensions)?.pathLength,
    },
  };
}
