// TrustAnchorChangeInfoChoice (RFC 5934 §4.3): its encoding, and what it does to an anchor.
import { type Der, type Fields, Tag } from '../der/read.js';
import { readUtf8 } from '../der/values.js';
import { integer, octets, retag, sequence, tlv } from '../der/write.js';
import type { TbsCertificate } from '../x509/certificate.js';
import { encodeExtensions } from '../x509/extensions.js';
import { type PublicKey, readPublicKey } from '../x509/public-key.js';
import type { Anchor } from './anchor.js';
import { encodeInfoChoice, type InfoFields, infoFields, optionalText } from './anchor-info.js';
import { AnchorError } from './errors.js';
import { isSetsTag, withSetsExtension } from './sets.js';

/** Each optional field is encoded as it stands in a TBSCertificate. */
interface TbsChange {
  readonly form: 'tbsCert';
  readonly key: PublicKey;
  readonly serialNumber?: Buffer;
  readonly signatureAlgorithm?: Buffer;
  readonly issuer?: Buffer;
  readonly validity?: Buffer;
  readonly subject?: Buffer;
  readonly extensions?: Buffer;
}

interface InfoChange extends Omit<InfoFields, 'keyId'> {
  readonly form: 'taInfo';
  readonly keyId?: Buffer;
}

export type AnchorChange = TbsChange | InfoChange;

const implicitSequence = (field: Der): Buffer => retag(Tag.sequence, field.raw);
const explicitSequence = (field: Der): Buffer =>
  field.inner('a field').expect(Tag.sequence, 'a field of a change').raw;

export function readChange(value: Der): AnchorChange {
  if (value.tag === 0xa0) return value.fields('a change', readTbsChange);
  return value.expect(0xa1, 'a change').fields('a change', (f) => ({
    form: 'taInfo',
    key: readPublicKey(f.take(Tag.sequence, 'public key')),
    keyId: f.optional(Tag.octetString)?.body,
    title: f.maybe(Tag.utf8String, readUtf8),
    certPath: f.optional(Tag.sequence)?.raw,
    extensions: f.maybe(0xa1, implicitSequence),
  }));
}

function readTbsChange(f: Fields): TbsChange {
  return {
    form: 'tbsCert',
    serialNumber: f.optional(Tag.integer)?.raw,
    signatureAlgorithm: f.maybe(0xa0, implicitSequence),
    issuer: f.maybe(0xa1, explicitSequence),
    validity: f.maybe(0xa2, implicitSequence),
    subject: f.maybe(0xa3, explicitSequence),
    key: readPublicKey(f.take(0xa4, 'public key')),
    extensions: f.maybe(0xa5, explicitSequence),
  };
}

export function encodeChange(change: AnchorChange): Buffer {
  const { key, extensions } = change;
  if (change.form === 'taInfo') {
    const { keyId, title, certPath } = change;
    return tlv(
      0xa1,
      key.der,
      keyId && octets(keyId),
      optionalText(title),
      certPath,
      extensions && retag(0xa1, extensions),
    );
  }
  const { serialNumber, signatureAlgorithm, issuer, validity, subject } = change;
  return tlv(
    0xa0,
    serialNumber,
    signatureAlgorithm && retag(0xa0, signatureAlgorithm),
    issuer && tlv(0xa1, issuer),
    validity && retag(0xa2, validity),
    subject && tlv(0xa3, subject),
    retag(0xa4, key.der),
    extensions && tlv(0xa5, extensions),
  );
}

/** The change that turns a stored anchor of the same key and form into `anchor`. */
export function changeTo({ form, info, tbs, sets }: Anchor): AnchorChange {
  if (info) {
    // A change has no language tag to name sets in.
    const extensions = sets ? withSetsExtension(info.extensions, sets) : info.extensions;
    return { form: 'taInfo', ...infoFields({ ...info, extensions }) };
  }
  if (form !== 'tbsCert' || !tbs)
    throw new AnchorError('a certificate cannot be changed; remove it and add the new one');
  const { key, serialNumber, signatureAlgorithm, validity } = tbs;
  const extensions = tbs.extensions.size > 0 ? encodeExtensions(tbs.extensions) : undefined;
  return {
    form,
    key,
    serialNumber,
    signatureAlgorithm,
    issuer: tbs.issuer.der,
    validity,
    subject: tbs.subject.der,
    extensions,
  };
}

/** Encodes the changed anchor. Absent fields are deleted where the form allows it, and kept where not. */
export function applyChange({ form, key, info, tbs }: Anchor, change: AnchorChange): Buffer {
  if (change.form === 'taInfo' && info) {
    // A change cannot carry the language tag, which describes the old title. Sets go, as extensions do.
    const language = change.title === info.title && !isSetsTag(info.language) ? info.language : undefined;
    return encodeInfoChoice({ ...change, key, keyId: change.keyId ?? info.keyId }, language);
  }
  if (change.form === 'tbsCert' && form === 'tbsCert' && tbs) return tlv(0xa1, changedTbs(tbs, change));
  throw new AnchorError(`a ${change.form} change does not fit an anchor stored as ${form}`);
}

function changedTbs(old: TbsCertificate, change: TbsChange): Buffer {
  const version = change.extensions ? 3 : old.version;
  return sequence(
    version > 1 ? tlv(0xa0, integer(version - 1)) : undefined,
    change.serialNumber ?? old.serialNumber,
    change.signatureAlgorithm ?? old.signatureAlgorithm,
    change.issuer ?? old.issuer.der,
    change.validity ?? old.validity,
    change.subject ?? old.subject.der,
    old.key.der,
    ...old.uniqueIds,
    change.extensions && tlv(0xa3, change.extensions),
  );
}
