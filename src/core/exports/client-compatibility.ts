// Java, OpenSSL and GnuTLS refuse a whole file of roots for one certificate that they cannot parse.
import { withoutLeadingZeros } from '../common/bytes.js';
import { ifDecodable, splitDer, Tag } from '../der/read.js';
import { readOid } from '../der/values.js';
import { ED25519, ED448, RSA, RSA_PSS } from '../x509/algorithm.js';
import type { Certificate } from '../x509/certificate.js';
import { decodeExtension, Ext, extendedKeyUsage, nameConstraintsOf } from '../x509/extensions.js';
import { readGeneralNames } from '../x509/general-name.js';
import { permittedSubtrees, unreadableSubtrees } from '../x509/name-constraints.js';
import { EC, type PublicKey } from '../x509/public-key.js';

const DSA = '1.2.840.10040.4.1';
/** The SEC and X9.62 curves, and Brainpool's untwisted ones. */
const JAVA_CURVES =
  /^(?:1\.3\.132\.0\.\d\d?|1\.2\.840\.10045\.3\.1\.[1-7]|1\.3\.36\.3\.3\.2\.8\.1\.1\.1?[13579])$/;
const EDWARDS_BYTES = new Map([
  [ED25519, 32],
  [ED448, 57],
]);
const NUMERIC_STRING = 0x12;
const OPENSSL_NAME_VALUES = new Set<number>([
  Tag.utf8String,
  Tag.printableString,
  Tag.teletexString,
  Tag.ia5String,
  Tag.bmpString,
  Tag.universalString,
  Tag.bitString,
  NUMERIC_STRING,
]);

/** Why the readers of a format would refuse a file that holds this certificate, if they would. */
export function spoils(certificate: Certificate, format: string): string | undefined {
  const [readers, fault] =
    format === 'pkcs12' ? ['Java', javaFault(certificate)] : ['OpenSSL or GnuTLS', pemFault(certificate)];
  return fault && `${readers} would refuse the whole export because of ${fault}`;
}

function pemFault(certificate: Certificate): string | undefined {
  const { subject, issuer } = certificate;
  const values = (subject === issuer ? subject.rdns : [...subject.rdns, ...issuer.rdns]).flat();
  if (values.some(({ value }) => !OPENSSL_NAME_VALUES.has(value.tag))) return 'an odd type in its name';
  if ([Ext.subjectAltName, Ext.issuerAltName].some((type) => hasBadNames(certificate, type)))
    return 'its malformed alternative names';
  return algorithmFault(certificate);
}

function javaFault(certificate: Certificate): string | undefined {
  const { subject, issuer, extensions, key } = certificate;
  if (subject.isEmpty || issuer.isEmpty) return 'an empty name';
  // Java passes over an extension that it cannot parse, unless it is critical.
  const isCritical = (type: string): boolean => extensions.get(type)?.critical ?? false;
  const isList = (type: string): boolean =>
    ifDecodable(() => decodeExtension(extensions, type, Tag.sequence, () => true)) ?? false;
  const malformed =
    [Ext.subjectAltName, Ext.issuerAltName].some(
      (type) => isCritical(type) && hasBadNames(certificate, type),
    ) ||
    [Ext.crlDistributionPoints, Ext.authorityKeyIdentifier, Ext.policyMappings, Ext.freshestCrl].some(
      (type) => isCritical(type) && !isList(type),
    ) ||
    (isCritical(Ext.extendedKeyUsage) && !ifDecodable(() => extendedKeyUsage(extensions)));
  if (malformed) return 'a malformed critical extension';
  const names = isCritical(Ext.nameConstraints) ? nameConstraintsOf(extensions) : undefined;
  const subtrees = names ? [...permittedSubtrees(names), ...names.excluded] : [];
  if (
    (names && unreadableSubtrees(names).some(({ form }) => form !== 'dns')) ||
    subtrees.some((subtree) => subtree.form === 'email' && subtree.text === '')
  )
    return 'a name constraint that it cannot read';
  return algorithmFault(certificate) ?? javaKeyFault(key);
}

function hasBadNames({ extensions }: Certificate, type: string): boolean {
  return (
    extensions.has(type) &&
    !ifDecodable(() => decodeExtension(extensions, type, Tag.sequence, readGeneralNames))
  );
}

/** RFC 5280 §4.1.1.2. */
function algorithmFault({ der, signatureAlgorithm }: Certificate): string | undefined {
  const [, outer] = splitDer(der).items('a certificate');
  return outer?.raw.equals(signatureAlgorithm) ? undefined : 'its two different signature algorithms';
}

function javaKeyFault({ algorithm: { id, parameters }, bits }: PublicKey): string | undefined {
  if (id === EC) {
    const curve = parameters && ifDecodable(() => readOid(splitDer(parameters)));
    if (!curve) return 'its explicit EC parameters';
    if (!JAVA_CURVES.test(curve)) return `its curve, ${curve}`;
    // The shortest point of a curve that Java still verifies with.
    return bits[0] === 4 && bits.length >= 49 && bits.length % 2 === 1
      ? undefined
      : 'the form of its EC point';
  }
  if (id === RSA || id === RSA_PSS) {
    const oddParameters = id === RSA_PSS && parameters && parameters[0] !== Tag.sequence;
    return oddParameters || !fitsJavaRsa(bits) ? 'its odd RSA key' : undefined;
  }
  const malformed =
    id === DSA ? bits[0] !== Tag.integer : bits.length !== (EDWARDS_BYTES.get(id) ?? bits.length);
  return malformed ? 'its malformed key' : undefined;
}

/** From 512 to 16,384 bits, with an exponent from 3, which above 3,072 bits has at most 64. */
function fitsJavaRsa(bits: Buffer): boolean {
  const numbers = ifDecodable(() => splitDer(bits).items('an RSA key'));
  const [modulus, exponent] = numbers?.map(({ body }) => withoutLeadingZeros(body)) ?? [];
  if (!modulus || !exponent || modulus.length < 64 || modulus.length > 2048) return false;
  if (exponent.length > (modulus.length > 384 ? 8 : modulus.length - 1)) return false;
  return exponent.length > 1 || (exponent[0] ?? 0) >= 3;
}
