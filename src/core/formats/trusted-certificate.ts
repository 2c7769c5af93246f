// OpenSSL's TRUSTED CERTIFICATE: a certificate, then the uses to trust and to reject.
import { PURPOSES } from '../anchor/use-limits.js';
import { Der, splitDer, Tag } from '../der/read.js';
import { readOid } from '../der/values.js';
import { ANY_PURPOSE } from '../x509/extensions.js';
import { certificateFields } from './certificate-fields.js';
import { type ListEntry } from './entries.js';
import { aboutCertificate } from './handles.js';

interface TrustedCertificate {
  readonly certificate: Buffer;
  readonly trusted: string[] | undefined;
  readonly rejected: string[];
}

export function readTrustedCertificate(der: Buffer): TrustedCertificate {
  const certificate = new Der(der, 0, der.length);
  if (certificate.end === der.length) return { certificate: der, trusted: undefined, rejected: [] };
  const settings = splitDer(der.subarray(certificate.end))
    .expect(Tag.sequence, 'the trust settings')
    .items('the trust settings');
  const uses = (tag: number): string[] | undefined => {
    const lists = settings.filter((field) => field.tag === tag);
    return lists.length > 0 ? lists.flatMap((list) => list.items('a list of uses').map(readOid)) : undefined;
  };
  return { certificate: certificate.raw, trusted: uses(Tag.sequence), rejected: uses(0xa0) ?? [] };
}

export function trustedCertificateEntries(der: Buffer, place: string): ListEntry[] {
  const { certificate, trusted, rejected } = readTrustedCertificate(der);
  if (rejected.length === 0)
    return [{ kind: 'offer', place, der: certificate, purposes: trusted, tolerated: true }];
  // OpenSSL trusts a root for what it does not reject. Tools mark a distrusted one by rejecting each use that they know.
  const outright = !trusted?.length && [...PURPOSES.values()].every((purpose) => rejected.includes(purpose));
  const { issuer, subject } = certificateFields(certificate);
  const isRoot = subject && issuer?.raw.equals(subject.raw);
  return [
    { kind: 'offer', place, der: certificate, purposes: trusted ?? (isRoot && !outright ? undefined : []) },
    {
      kind: 'statement',
      about: aboutCertificate(certificate),
      rejected: outright ? [ANY_PURPOSE] : rejected,
    },
  ];
}
