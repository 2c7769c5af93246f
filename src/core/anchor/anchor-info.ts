// TrustAnchorInfo (RFC 5914 §2), field for field as it is encoded.
import { checkDer } from '../der/check.js';
import { type Der, DerError, Tag } from '../der/read.js';
import { readBits, readCount, readInteger, readUtf8 } from '../der/values.js';
import { integer, namedBits, octets, type Part, retag, sequence, tlv, utf8 } from '../der/write.js';
import { type Certificate, readCertificate } from '../x509/certificate.js';
import {
  eachFlag,
  encodeExtensions,
  encodePolicies,
  type Extensions,
  nameConstraintsOf,
  NO_EXTENSIONS,
  POLICY_FLAGS,
  readExplicitExtensions,
  readPolicies,
} from '../x509/extensions.js';
import { Name } from '../x509/name.js';
import {
  encodeNameConstraints,
  type NameConstraints,
  readNameConstraints,
} from '../x509/name-constraints.js';
import { type PublicKey, readPublicKey } from '../x509/public-key.js';
import { AnchorError, asAnchorFault } from './errors.js';
import { flagsSet, type PolicyFlags } from './limits.js';

export interface CertPath {
  readonly name: Name;
  readonly certificate?: Certificate;
  readonly policies?: readonly string[];
  readonly flags?: PolicyFlags;
  readonly names?: NameConstraints;
  readonly pathLength?: number;
}

export interface AnchorInfo {
  readonly key: PublicKey;
  readonly keyId: Buffer;
  readonly title?: string;
  readonly certPath?: CertPath;
  readonly extensions: Extensions;
  readonly language?: string;
}

export function readAnchorInfo(value: Der): AnchorInfo {
  return value.sequence('a TrustAnchorInfo', (f) => {
    const version = f.maybe(Tag.integer, readInteger);
    if (version === 1n) throw new DerError('a TrustAnchorInfo encodes its default version, which is not DER');
    if (version !== undefined)
      throw new AnchorError(`TrustAnchorInfo version ${version} is unknown`, 'format');
    return {
      key: readPublicKey(checkDer(f.take(Tag.sequence, 'public key'))),
      keyId: f.take(Tag.octetString, 'key identifier').body,
      title: f.maybe(Tag.utf8String, readUtf8),
      certPath: f.maybe(Tag.sequence, readCertPath),
      extensions: f.maybe(0xa1, readOwnExtensions) ?? NO_EXTENSIONS,
      language: f.maybe(0x82, readUtf8),
    };
  });
}

/** A CA's certificate is taken with the defaults it spells out, but these are the manager's own bytes. */
function readOwnExtensions(field: Der): Extensions {
  const extensions = readExplicitExtensions(field);
  if (!encodeExtensions(extensions).equals(field.body))
    throw new DerError('an extension encodes its critical flag in a way that is not DER');
  return extensions;
}

function readCertPath(value: Der): CertPath {
  return value.fields('the path controls', (f) => {
    const name = new Name(checkDer(f.any('name')));
    const certificate = f.maybe(0xa0, readCertificate);
    const readNames = (field: Der): NameConstraints =>
      asAnchorFault(() =>
        readNameConstraints(field, certificate && nameConstraintsOf(certificate.extensions)),
      );
    return {
      name,
      certificate,
      policies: f.maybe(0xa1, readPolicySet),
      flags: f.maybe(0x82, readFlags),
      names: f.maybe(0xa3, (field) => readNames(checkDer(field))),
      pathLength: f.maybe(0x84, (field) => asAnchorFault(() => readCount(field))),
    };
  });
}

function readPolicySet(field: Der): string[] {
  const { policies, qualified } = readPolicies(field);
  if (qualified) throw new AnchorError('its policy set has qualifiers, which RFC 5914 §2.5 forbids');
  return policies;
}

function readFlags(field: Der): PolicyFlags {
  const bits = readBits(field);
  if (bits.some((bit) => bit >= POLICY_FLAGS.length)) throw new AnchorError('it sets an unknown policy flag');
  if (!namedBits(bits, field.tag).equals(field.raw))
    throw new DerError('the policy flags end in zero bits, which is not DER');
  return eachFlag((flag) => bits.includes(POLICY_FLAGS.indexOf(flag)));
}

function encodeCertPath({ name, certificate, policies, flags, names, pathLength }: CertPath): Buffer {
  return sequence(
    name.der,
    certificate && retag(0xa0, certificate.der),
    policies && encodePolicies(policies, 0xa1),
    flags &&
      namedBits(
        flagsSet(flags).map((flag) => POLICY_FLAGS.indexOf(flag)),
        0x82,
      ),
    names && retag(0xa3, encodeNameConstraints(names)),
    pathLength === undefined ? undefined : integer(pathLength, 0x84),
  );
}

/** The fields of a TrustAnchorInfo that a change can carry (RFC 5934 §4.3), the last two encoded. */
export interface InfoFields {
  readonly key: PublicKey;
  readonly keyId: Buffer;
  readonly title?: string;
  readonly certPath?: Buffer;
  readonly extensions?: Buffer;
}

export function infoFields({ key, keyId, title, certPath, extensions }: AnchorInfo): InfoFields {
  return {
    key,
    keyId,
    title,
    certPath: certPath && encodeCertPath(certPath),
    extensions: extensions.size > 0 ? encodeExtensions(extensions) : undefined,
  };
}

export function optionalText(text: string | undefined, tag?: number): Part {
  return text === undefined ? undefined : utf8(text, tag);
}

/** Encodes a TrustAnchorChoice. */
export function encodeInfoChoice(
  { key, keyId, title, certPath, extensions }: InfoFields,
  language?: string,
): Buffer {
  const explicit = extensions && tlv(0xa1, extensions);
  return tlv(
    0xa2,
    sequence(key.der, octets(keyId), optionalText(title), certPath, explicit, optionalText(language, 0x82)),
  );
}
