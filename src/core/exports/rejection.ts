// What makes OpenSSL refuse a distrusted key: a TRUSTED CERTIFICATE that rejects every use. OpenSSL looks for an issuer
// among its own certificates before those that a server sends, so it finds this one, and stops.
import type { Anchor } from '../anchor/anchor.js';
import { ifAny } from '../anchor/describe.js';
import { certificatesOf } from '../anchor/former-ids.js';
import { isLimited } from '../anchor/limits.js';
import { PURPOSES } from '../anchor/use-limits.js';
import { memoize } from '../common/collections.js';
import { unlessFaulty } from '../common/errors.js';
import { ifDecodable } from '../der/read.js';
import { bitString, integer, listOf, octets, oid, sequence, time, tlv } from '../der/write.js';
import { writePem } from '../formats/pem.js';
import { type Certificate, parseCertificate } from '../x509/certificate.js';
import { ANY_PURPOSE, encodeExtensions, Ext, subjectKeyIdentifier } from '../x509/extensions.js';
import { spoils } from './client-compatibility.js';
import { signatureFor } from './stand-in.js';

/** A reader that dropped the rejection would be left with an expired certificate that is no CA. */
const EXPIRED = sequence(time(new Date('2000-01-01')), time(new Date('2000-01-02')));
const REJECTS_ALL = sequence(listOf(0xa0, [ANY_PURPOSE, ...PURPOSES.values()].map(oid)));

export const TAKES_REJECTIONS: readonly string[] = ['pem-bundle', 'pem-directory-hash'];

/** A record with limits binds only under some roots, which a rejection cannot say. */
export function bindsEverywhere({ limits }: Anchor): boolean {
  return !isLimited(limits);
}

/** One for each certificate, as a thief's leaf can name any of them by its issuer and serial number. */
export const rejectionsFor = memoize((record: Anchor): Certificate[] => {
  const { name, key, keyId } = record;
  if (!bindsEverywhere(record)) return [];
  const known = certificatesOf(record).map((each) => ({
    subject: each.subject,
    issuer: each.issuer,
    serialNumber: each.serialNumber,
    keyId: ifDecodable(() => subjectKeyIdentifier(each.extensions)),
  }));
  const byName = name ? [{ subject: name, issuer: name, serialNumber: integer(1), keyId }] : [];
  const { algorithm, signature } = signatureFor(key);
  return (ifAny(known) ?? byName).flatMap((each) => {
    const extensions = new Map([[Ext.basicConstraints as string, { critical: true, value: sequence() }]]);
    // Without it, the CA's next key would be refused too.
    if (each.keyId) extensions.set(Ext.subjectKeyIdentifier, { critical: false, value: octets(each.keyId) });
    const body = sequence(
      tlv(0xa0, integer(2)),
      each.serialNumber,
      algorithm,
      each.issuer.der,
      EXPIRED,
      each.subject.der,
      key.der,
      tlv(0xa3, encodeExtensions(extensions)),
    );
    const rejection = unlessFaulty(() => parseCertificate(sequence(body, algorithm, bitString(signature))));
    return rejection && !spoils(rejection, 'pem-bundle') ? rejection : [];
  });
});

export function rejectionPem({ der }: Certificate): Buffer {
  return Buffer.from(writePem('TRUSTED CERTIFICATE', Buffer.concat([der, REJECTS_ALL])));
}
