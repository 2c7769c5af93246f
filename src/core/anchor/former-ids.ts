// What a distrust record keeps of the certificates that were named for its key: their fingerprints, by which people go
// on naming it, and the certificates themselves, which a rejection needs. Released stores refuse a record with a
// certificate or a second extension. So all this goes into taTitleLangTag, as a tag for private use (RFC 5646 §2.2.7).
// It grants nothing.
import { memoize } from '../common/collections.js';
import { unlessFaulty } from '../common/errors.js';
import { MAX_ANCHOR_BYTES } from '../common/limits.js';
import { type Certificate, parseCertificate } from '../x509/certificate.js';
import { type Anchor, anchorFromInfo } from './anchor.js';

const TAG = /^x(?:-id(?:-[\da-f]{1,8})+)+$/;

/** For the limits that a manager's store adds. */
const SPARE_BYTES = 8192;

/** `ids` are in hex. Those that the record has stay, and one that there is no room for is left out. */
export function withFormerIds(record: Anchor, ids: readonly string[]): Anchor {
  const { info } = record;
  const known = allIds(record);
  let room = MAX_ANCHOR_BYTES - SPARE_BYTES - record.der.length;
  const spell = (id: string): string => ['id', ...(id.match(/.{1,8}/g) ?? [])].join('-');
  const added = [...new Set(ids)]
    .filter((id) => !known.includes(id))
    .toSorted((a, b) => Number(isCertificate(a)) - Number(isCertificate(b)))
    .filter((id) => spell(id).length < room && (room -= spell(id).length + 1) >= 0);
  if (!info || added.length === 0) return record;
  return anchorFromInfo({ ...info, language: ['x', ...[...known, ...added].map(spell)].join('-') });
}

/** A SEQUENCE, and longer than any hash. */
const isCertificate = (id: string): boolean => id.length > 128 && id.startsWith('308');

export function formerIds(record: Anchor): string[] {
  return allIds(record).filter((id) => !isCertificate(id));
}

/** Only those for the record's own key. */
export const certificatesOf = memoize((record: Anchor): Certificate[] =>
  allIds(record)
    .filter(isCertificate)
    .flatMap((id) => unlessFaulty(() => parseCertificate(Buffer.from(id, 'hex'))) ?? [])
    .filter(({ key }) => key.identity === record.key.identity),
);

/** The record with all that `other` keeps, if that is a certificate more. */
export function withCertificatesOf(record: Anchor, other: Anchor): Anchor {
  const hasAll = certificatesOf(other).every(({ der }) =>
    certificatesOf(record).some((own) => own.der.equals(der)),
  );
  return hasAll ? record : withFormerIds(record, allIds(other));
}

function allIds({ distrust, info }: Anchor): string[] {
  const tag = distrust && info?.language;
  return tag && TAG.test(tag) ? tag.replaceAll('-', '').split('id').slice(1) : [];
}
