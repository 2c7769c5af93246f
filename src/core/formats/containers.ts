// The containers that anchors and certificates arrive in, recognised by content.
import type { Warn } from '../common/errors.js';
import { withDerLengths } from '../der/ber.js';
import { checkLaxDer } from '../der/check.js';
import { type Der, DerError, ifDecodable, splitDer, Tag } from '../der/read.js';
import { readOid } from '../der/values.js';
import { listOf, oid, sequence, tlv } from '../der/write.js';
import type { PemBlock } from './pem.js';
import { readTrustedCertificate } from './trusted-certificate.js';

export const SIGNED_DATA = '1.2.840.113549.1.7.2';
const ANCHOR_LIST = '1.2.840.113549.1.9.16.1.34';

/** Splits one block into its TrustAnchorChoices, which are not decoded yet. */
export function unpack({ label, der }: PemBlock, warn: Warn = () => {}): Buffer[] {
  if (label.includes('PRIVATE KEY'))
    throw new DerError('it holds a private key, not a certificate or an anchor');
  if (/KEY|REQUEST|CRL|PARAMETERS/.test(label))
    throw new DerError(`it holds a ${label}, not a certificate or an anchor`);
  if (label === 'TRUSTED CERTIFICATE') return [trustedCertificate(der, warn)];
  const value = splitDer(isBerBundle(der) ? withDerLengths(der) : der);
  if (value.tag !== Tag.sequence) return [value.raw];
  const fields = value.items('the file', { min: 1 });
  if (fields[0]?.tag === Tag.oid) return unpackContentInfo(value);
  if (fields[2]?.tag === Tag.bitString) return [value.raw];
  if (isStream(der))
    throw new DerError('it is a stream of TAMP messages, which only commands with --stream-root read');
  if (fields.some((field) => !field.constructed))
    throw new DerError('it is not a certificate, an anchor or a list of them');
  return fields.map((field) => field.raw);
}

/** A PKCS#7 bundle may be BER at any depth. */
function isBerBundle(bytes: Buffer): boolean {
  return (
    bytes[1] === 0x80 ||
    (bytes.subarray(0, 17).includes(oid(SIGNED_DATA)) &&
      !isStream(bytes) &&
      !ifDecodable(() => checkLaxDer(splitDer(bytes))))
  );
}

/** A bare SEQUENCE OF ContentInfo, as DoD InstallRoot publishes. */
export function isStream(der: Buffer): boolean {
  return ifDecodable(() => splitDer(der).child()?.child()?.raw.equals(oid(SIGNED_DATA))) ?? false;
}

function unpackContentInfo(value: Der): Buffer[] {
  return value.fields('a ContentInfo', (f) => {
    const type = readOid(f.any('type'));
    const content = f.take(0xa0, 'content').inner('the content').expect(Tag.sequence, 'the content');
    if (type === SIGNED_DATA) return bundledCertificates(content);
    if (type !== ANCHOR_LIST)
      throw new DerError(`its content (${type}) is not a list of anchors or certificates`);
    return content.items('the list of anchors', { min: 1 }).map((item) => item.raw);
  });
}

/** RFC 5652 §5.2. Where there is content, the certificates are its signer's, and nobody's anchors. */
function bundledCertificates(signedData: Der): Buffer[] {
  return signedData.fields('a PKCS#7 bundle', (f) => {
    f.take(Tag.integer, 'version');
    f.take(Tag.set, 'digest algorithms');
    const [, content] = f.take(Tag.sequence, 'content').items('the content');
    const certificates = f.take(0xa0, 'certificates').items('the bundle', { min: 1 });
    f.optional(0xa1);
    const signers = f.take(Tag.set, 'signers');
    if (signers.child() || content?.child()?.body.length)
      throw new DerError('it is a signed message, not a bundle of certificates');
    return certificates.map(
      (certificate) => certificate.expect(Tag.sequence, 'a certificate in the bundle').raw,
    );
  });
}

/** For callers that want a certificate alone, and have no room for its trust settings. */
function trustedCertificate(der: Buffer, warn: Warn): Buffer {
  const { certificate, trusted, rejected } = readTrustedCertificate(der);
  if (rejected.length > 0) {
    throw new DerError(
      'it is a TRUSTED CERTIFICATE that rejects some uses, and as an anchor it would be trusted for all',
    );
  }
  if (trusted?.length === 0) throw new DerError('it is a TRUSTED CERTIFICATE that is trusted for no use');
  if (trusted)
    warn('a TRUSTED CERTIFICATE names the uses it is trusted for; as an anchor it is trusted for all');
  return certificate;
}

/** A TrustAnchorList in a ContentInfo (RFC 5914 §3). */
export function encodeAnchorList(choices: readonly Buffer[]): Buffer {
  return sequence(oid(ANCHOR_LIST), tlv(0xa0, listOf(Tag.sequence, choices)));
}
