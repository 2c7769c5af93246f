// Sound CA certificates that a TLS client cannot use. No I/O.
import { purposeName } from '../../core/anchor/use-limits.js';
import { memoize } from '../../core/common/collections.js';
import { ifDecodable } from '../../core/der/read.js';
import { ED448, RSA_PSS } from '../../core/x509/algorithm.js';
import type { Certificate } from '../../core/x509/certificate.js';
import {
  ANY_PURPOSE,
  basicConstraints,
  Ext,
  extendedKeyUsage,
  nameConstraintsOf,
  unknownCritical,
} from '../../core/x509/extensions.js';
import { formatGeneralName } from '../../core/x509/general-name.js';
import { permittedSubtrees } from '../../core/x509/name-constraints.js';
import { curveOf, describeKey, EC, type PublicKey } from '../../core/x509/public-key.js';

/** Those that Go 1.19 reads. It refuses any other that is critical. */
const GO_EXTENSIONS = new Set<string>([
  Ext.keyUsage,
  Ext.basicConstraints,
  Ext.subjectAltName,
  Ext.nameConstraints,
  Ext.crlDistributionPoints,
  Ext.authorityKeyIdentifier,
  Ext.extendedKeyUsage,
  Ext.subjectKeyIdentifier,
  Ext.certificatePolicies,
]);
const GO_NAME_FORMS: readonly string[] = ['dns', 'ip', 'email', 'uri'];

export function opensslRefuses({ extensions }: Certificate, purpose: string | undefined): string | undefined {
  const purposes = purpose === undefined ? undefined : ifDecodable(() => extendedKeyUsage(extensions));
  return purpose !== undefined && purposes?.includes(ANY_PURPOSE) && !purposes.includes(purpose)
    ? `OpenSSL does not take anyExtendedKeyUsage for ${purposeName(purpose)}`
    : undefined;
}

export const goRefuses = memoize(({ extensions, key }: Certificate): string | undefined => {
  if (isOnOtherCurve(key) || [ED448, RSA_PSS].includes(key.algorithm.id))
    return `Go verifies nothing with its type of key, ${describeKey(key)}`;
  const unknown = unknownCritical(extensions, GO_EXTENSIONS);
  if (unknown) return `Go does not know its critical extension ${unknown}`;
  const names = extensions.get(Ext.nameConstraints)?.critical
    ? ifDecodable(() => nameConstraintsOf(extensions))
    : undefined;
  const subtrees = names ? [...permittedSubtrees(names), ...names.excluded] : [];
  const other = subtrees.find(({ form }) => !GO_NAME_FORMS.includes(form));
  return other && `Go cannot apply its name constraint ${formatGeneralName(other)}`;
});

/** `below` is the rest of the path, down to the leaf. */
export function goRefusesPath(ca: Certificate, below: readonly Certificate[]): string | undefined {
  if (below[0] && !below[0].issuer.der.equals(ca.subject.der))
    return 'Go compares names byte for byte, and the certificate under it has its name in another encoding';
  const most = ifDecodable(() => basicConstraints(ca.extensions)?.pathLength) ?? Infinity;
  return below.length - 1 > most ? 'Go counts a self-issued certificate towards its path length' : undefined;
}

export function javaRefuses({ key }: Certificate): string | undefined {
  return isOnOtherCurve(key) ? `Java verifies nothing with its type of key, ${describeKey(key)}` : undefined;
}

function isOnOtherCurve({ algorithm: { id, parameters } }: PublicKey): boolean {
  return id === EC && !curveOf(parameters);
}
