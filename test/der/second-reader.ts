// Plain values to DER and back, by pkijs and asn1js alone.
import { createHash, createPublicKey, generateKeyPairSync, sign, verify } from 'node:crypto';
import * as asn1 from 'asn1js';
import * as pki from 'pkijs';
import { OwnExt } from '../../src/core/common/own-oids.js';

function keyPair({ privateKey, publicKey }, hash, hashId, algorithmId) {
  return { privateKey, spki: publicKey.export({ type: 'spki', format: 'der' }), hash, hashId, algorithmId };
}
const ec = (namedCurve) => generateKeyPairSync('ec', { namedCurve });
export const KEYS = {
  p256: keyPair(ec('P-256'), 'sha256', '2.16.840.1.101.3.4.2.1', '1.2.840.10045.4.3.2'),
  p384: keyPair(ec('P-384'), 'sha384', '2.16.840.1.101.3.4.2.2', '1.2.840.10045.4.3.3'),
  p521: keyPair(ec('P-521'), 'sha512', '2.16.840.1.101.3.4.2.3', '1.2.840.10045.4.3.4'),
  rsa: keyPair(
    generateKeyPairSync('rsa', { modulusLength: 2048 }),
    'sha256',
    '2.16.840.1.101.3.4.2.1',
    '1.2.840.113549.1.1.11',
  ),
};
export const kindOfKey = (spki) => Object.keys(KEYS).find((kind) => KEYS[kind].spki.equals(spki));

const CONTENT_TYPE = '1.2.840.113549.1.9.3';
const MESSAGE_DIGEST = '1.2.840.113549.1.9.4';
const CONTINGENCY_SECRET = '2.16.840.1.101.2.1.5.63';
/** RFC 5934 appendix A. */
const TAMP = { statusQuery: 1, update: 3, updateConfirm: 4, apexUpdate: 5, error: 9 };
const tampId = (type) => `2.16.840.1.101.2.1.2.77.${TAMP[type]}`;
const FORMS = { email: 1, dns: 2, uri: 6, ip: 7 };

const bytes = (hex) => Uint8Array.from(Buffer.from(hex, 'hex'));
export const derOf = (value) => Buffer.from((value.toSchema?.() ?? value).toBER());
const hexOf = (value) => Buffer.from(value.valueBlock.valueHexView).toString('hex');
const itemsOf = (value) => value.valueBlock.value;
const sequence = (...value) => new asn1.Sequence({ value: value.filter(Boolean) });
export const integerDer = (value) => derOf(asn1.Integer.fromBigInt(value));
const octets = (hex) => new asn1.OctetString({ valueHex: bytes(hex) });
const objectId = (value) => new asn1.ObjectIdentifier({ value });
const context = (tagNumber) => ({ tagClass: 3, tagNumber });
const tagged = (tag, ...value) => new asn1.Constructed({ idBlock: context(tag), value });
const implicit = (tag, value) =>
  new asn1.Primitive({ idBlock: context(tag), valueHex: value.valueBlock.toBER() });
const retagged = (tag, value) => tagged(tag, ...itemsOf(value));
const inOrder = (list) => list.toSorted((a, b) => derOf(a).compare(derOf(b)));

/** Refuses what is BER and not DER. */
export function parse(der) {
  const { offset, result } = asn1.fromDER(Uint8Array.from(der));
  if (offset !== der.length) throw new Error(`asn1js refuses it: ${result.error}`);
  return result as never as asn1.Sequence;
}
const as = (Type, der) => new Type({ schema: parse(der) });
const untagged = (tag, value) =>
  parse(Buffer.concat([Buffer.of(tag), Buffer.from(value.valueBeforeDecodeView).subarray(1)]));

function bitString(bits: number[]) {
  const length = Math.max(-1, ...bits) + 1;
  const valueHex = new Uint8Array(Math.ceil(length / 8));
  for (const bit of bits) valueHex[bit >> 3] |= 0x80 >> (bit & 7);
  return new asn1.BitString({ valueHex, unusedBits: 8 * valueHex.length - length });
}
const bitsOf = ({ valueBlock: { valueHexView: view, unusedBits } }) =>
  Array.from({ length: 8 * view.length - unusedBits }, (_, bit) => bit).filter(
    (bit) => view[bit >> 3] & (0x80 >> (bit & 7)),
  );

function time(value) {
  const year = value.getUTCFullYear();
  const Type = year >= 1950 && year < 2050 ? asn1.UTCTime : asn1.GeneralizedTime;
  return new pki.Time({ schema: new Type({ valueDate: value }) });
}
const algorithm = (kind) =>
  new pki.AlgorithmIdentifier({
    algorithmId: KEYS[kind].algorithmId,
    ...(kind === 'rsa' && { algorithmParams: new asn1.Null() }),
  });
const signature = (kind, data) => sign(KEYS[kind].hash, data, KEYS[kind].privateKey);

const STRING_TYPES = { ...asn1 };
/** pkijs would put all attributes in one RDN. */
const nameSchema = (name) =>
  sequence(
    ...name.map(
      ({ type, kind, text }) =>
        new asn1.Set({
          value: [
            new pki.AttributeTypeAndValue({
              type,
              value: new STRING_TYPES[kind]({ value: text }),
            }).toSchema(),
          ],
        }),
    ),
  );
const name = (value) => as(pki.RelativeDistinguishedNames, derOf(nameSchema(value)));
const STRINGS = {
  12: 'Utf8String',
  19: 'PrintableString',
  20: 'TeletexString',
  22: 'IA5String',
  28: 'UniversalString',
  30: 'BmpString',
};
export const stringKind = (tag) => STRINGS[tag];
const readName = ({ typesAndValues }) =>
  typesAndValues.map(({ type, value }) => ({
    type,
    kind: stringKind(value.idBlock.tagNumber),
    text: value.getValue(),
  }));

function nameConstraints({ permitted, excluded }) {
  const subtree = ({ form, value }) =>
    new pki.GeneralSubtree({
      base: new pki.GeneralName({ type: FORMS[form], value: form === 'ip' ? octets(value) : value }),
    });
  return new pki.NameConstraints({
    ...(permitted && { permittedSubtrees: permitted.map(subtree) }),
    ...(excluded && { excludedSubtrees: excluded.map(subtree) }),
  }).toSchema();
}
function readNameConstraints({ permittedSubtrees, excludedSubtrees }) {
  const subtree = ({ base: { type, value } }) => ({
    form: Object.keys(FORMS).find((form) => FORMS[form] === type),
    value: type === FORMS.ip ? hexOf(value) : value,
  });
  return { permitted: permittedSubtrees?.map(subtree), excluded: excludedSubtrees?.map(subtree) };
}

const policies = (ids) =>
  new pki.CertificatePolicies({
    certificatePolicies: ids.map((policyIdentifier) => new pki.PolicyInformation({ policyIdentifier })),
  }).toSchema();
const readPolicies = ({ certificatePolicies }) => certificatePolicies.map((one) => one.policyIdentifier);

const extension = (extnID, value, critical = false) =>
  value && new pki.Extension({ extnID, critical, extnValue: Uint8Array.from(derOf(value)).buffer });
const otherExtensions = (others) =>
  others.map(({ type, critical, value }) => extension(type, octets(value), critical));
export const isOther = (type) => !/^(?:2\.5\.29|1\.2\.840)\./.test(type);
const contentOf = ({ extnValue }) => parse(extnValue.valueBlock.valueHexView);
const readOthers = (extensions) =>
  extensions
    .filter(({ extnID }) => isOther(extnID))
    .map((one) => ({ type: one.extnID, critical: one.critical, value: hexOf(contentOf(one)) }));
const find = (extensions, id) => extensions.find(({ extnID }) => extnID === id);

function signed(value, keyKind) {
  const tbs = value.encodeTBS();
  const bits = new asn1.BitString({ valueHex: signature(keyKind, derOf(tbs)) });
  return derOf(sequence(tbs, algorithm(keyKind).toSchema(), bits));
}

export function writeCertificate(value) {
  const { keyKind, pathLength } = value;
  const constraints = new pki.BasicConstraints({
    cA: true,
    ...(pathLength !== undefined && { pathLenConstraint: pathLength }),
  });
  const certificate = new pki.Certificate({
    version: 2,
    serialNumber: asn1.Integer.fromBigInt(value.serial),
    signature: algorithm(keyKind),
    issuer: name(value.issuer),
    subject: name(value.subject),
    notBefore: time(value.notBefore),
    notAfter: time(value.notAfter),
    subjectPublicKeyInfo: as(pki.PublicKeyInfo, KEYS[keyKind].spki),
    extensions: [
      extension('2.5.29.14', octets(value.keyId)),
      extension('2.5.29.19', constraints, true),
      extension('2.5.29.15', bitString(value.usages), true),
      extension('2.5.29.37', value.purposes && new pki.ExtKeyUsage({ keyPurposes: value.purposes })),
      extension('2.5.29.32', value.policies && policies(value.policies)),
      extension('2.5.29.30', value.names && nameConstraints(value.names), true),
      ...otherExtensions(value.others),
    ].filter(Boolean),
  });
  return signed(certificate, keyKind);
}

export function readCertificate(der) {
  const certificate = as(pki.Certificate, der);
  const { extensions } = certificate;
  const parsed = (id) => find(extensions, id)?.parsedValue;
  return {
    keyKind: kindOfKey(derOf(certificate.subjectPublicKeyInfo)),
    serial: certificate.serialNumber.toBigInt(),
    issuer: readName(certificate.issuer),
    subject: readName(certificate.subject),
    notBefore: certificate.notBefore.value,
    notAfter: certificate.notAfter.value,
    keyId: hexOf(parsed('2.5.29.14')),
    pathLength: parsed('2.5.29.19')?.pathLenConstraint,
    usages: bitsOf(parsed('2.5.29.15')),
    purposes: parsed('2.5.29.37')?.keyPurposes,
    policies: parsed('2.5.29.32') && readPolicies(parsed('2.5.29.32')),
    names: parsed('2.5.29.30') && readNameConstraints(parsed('2.5.29.30')),
    others: readOthers(extensions),
  };
}

/** The URI and the hardware module name of RFC 4108 §5. */
export async function readStoreCertificate(der) {
  const certificate = as(pki.Certificate, der);
  const [uri, other] = itemsOf(contentOf(find(certificate.extensions, '2.5.29.17')));
  const [form, inner] = itemsOf(other);
  const [type, serial] = itemsOf(itemsOf(inner)[0]);
  return {
    verifies: await certificate.verify(),
    uri: new pki.GeneralName({ schema: uri }).value,
    form: form.getValue(),
    hardware: { type: type.getValue(), serial: hexOf(serial) },
  };
}

export function writeCrl({ keyKind, issuer, thisUpdate, nextUpdate, number, baseNumber, scope, entries }) {
  const integer = (value) => value !== undefined && asn1.Integer.fromBigInt(value);
  const point =
    scope &&
    new pki.IssuingDistributionPoint({
      distributionPoint: [new pki.GeneralName({ type: FORMS.uri, value: scope.point })],
      onlyContainsUserCerts: scope.only === 'onlyUsers',
      onlyContainsCACerts: scope.only === 'onlyCas',
    });
  const extensions = [
    extension('2.5.29.20', integer(number)),
    extension('2.5.29.27', integer(baseNumber), true),
    extension('2.5.29.28', point, true),
  ].filter(Boolean);
  const revoked = ({ serial, date, reason }) =>
    new pki.RevokedCertificate({
      userCertificate: asn1.Integer.fromBigInt(serial),
      revocationDate: time(date),
      ...(reason !== undefined && {
        crlEntryExtensions: new pki.Extensions({
          extensions: [extension('2.5.29.21', new asn1.Enumerated({ value: reason }))],
        }),
      }),
    });
  const crl = new pki.CertificateRevocationList({
    version: 1,
    signature: algorithm(keyKind),
    issuer: name(issuer),
    thisUpdate: time(thisUpdate),
    ...(nextUpdate && { nextUpdate: time(nextUpdate) }),
    ...(entries.length > 0 && { revokedCertificates: entries.map(revoked) }),
    ...(extensions.length > 0 && { crlExtensions: new pki.Extensions({ extensions }) }),
  });
  return signed(crl, keyKind);
}

const attribute = (type, value) => new pki.Attribute({ type, values: [value] });
export const byType = (list) => list.toSorted((a, b) => a.type.localeCompare(b.type));

/** `certificates` and `crls` are in DER, here and in `readMessage`. */
export function writeMessage({ keyKind, keyId, type, payload, attributes, secret, certificates, crls }) {
  const { hash, hashId } = KEYS[keyKind];
  const digestAlgorithm = new pki.AlgorithmIdentifier({ algorithmId: hashId });
  const all = inOrder([
    attribute(CONTENT_TYPE, objectId(tampId(type))),
    attribute(MESSAGE_DIGEST, octets(createHash(hash).update(bytes(payload)).digest('hex'))),
    ...attributes.map((one) => attribute(one.type, octets(one.value))),
  ]);
  const signedBytes = derOf(new asn1.Set({ value: all.map((one) => one.toSchema()) }));
  const signer = new pki.SignerInfo({
    version: 3,
    sid: implicit(0, octets(keyId)),
    digestAlgorithm,
    signedAttrs: new pki.SignedAndUnsignedAttributes({ type: 0, attributes: all }),
    signatureAlgorithm: algorithm(keyKind),
    signature: octets(signature(keyKind, signedBytes).toString('hex')),
    ...(secret && {
      unsignedAttrs: new pki.SignedAndUnsignedAttributes({
        type: 1,
        attributes: [attribute(CONTINGENCY_SECRET, octets(secret))],
      }),
    }),
  });
  // The constructor would cut the content into pieces, which is not DER.
  const encapContentInfo = new pki.EncapsulatedContentInfo({ eContentType: tampId(type) });
  encapContentInfo.eContent = octets(payload);
  const content = new pki.SignedData({
    version: 3,
    digestAlgorithms: [digestAlgorithm],
    encapContentInfo,
    signerInfos: [signer],
    ...(certificates.length > 0 && { certificates: certificates.map((der) => as(pki.Certificate, der)) }),
    ...(crls.length > 0 && { crls: crls.map((der) => as(pki.CertificateRevocationList, der)) }),
  }).toSchema();
  return derOf(new pki.ContentInfo({ contentType: pki.ContentInfo.SIGNED_DATA, content }));
}

export function readMessage(der) {
  const data = new pki.SignedData({ schema: as(pki.ContentInfo, der).content });
  const [signer] = data.signerInfos;
  const { eContentType, eContent } = data.encapContentInfo;
  const { attributes, encodedValue } = signer.signedAttrs;
  const valueOf = (list, id) => list?.find(({ type }) => type === id)?.values[0];
  const keyKind = Object.keys(KEYS).find(
    (kind) => KEYS[kind].algorithmId === signer.signatureAlgorithm.algorithmId,
  );
  const { hash, hashId, privateKey } = KEYS[keyKind];
  const secret = valueOf(signer.unsignedAttrs?.attributes, CONTINGENCY_SECRET);
  return {
    keyKind,
    keyId: hexOf(signer.sid),
    type: Object.keys(TAMP).find((type) => tampId(type) === eContentType),
    payload: hexOf(eContent),
    attributes: byType(
      attributes
        .filter(({ type }) => isOther(type))
        .map(({ type, values }) => ({ type, value: hexOf(values[0]) })),
    ),
    secret: secret && hexOf(secret),
    certificates: (data.certificates ?? []).map(derOf),
    crls: (data.crls ?? []).map(derOf),
    faults: Object.entries({
      versions: data.version === 3 && signer.version === 3,
      digestAlgorithms: [...data.digestAlgorithms, signer.digestAlgorithm].every(
        (one) => one.algorithmId === hashId,
      ),
      order: inOrder(attributes).every((one, index) => one === attributes[index]),
      contentType: valueOf(attributes, CONTENT_TYPE).getValue() === eContentType,
      digest:
        hexOf(valueOf(attributes, MESSAGE_DIGEST)) ===
        createHash(hash)
          .update(bytes(hexOf(eContent)))
          .digest('hex'),
      signature: verify(
        hash,
        Buffer.from(encodedValue),
        createPublicKey(privateKey),
        signer.signature.valueBlock.valueHexView,
      ),
    }).flatMap(([check, holds]) => (holds ? [] : check)),
  };
}

/** pkijs has no TrustAnchorInfo, so this follows RFC 5914 §2. `certificate` is in DER. */
export function writeAnchor(
  { keyKind, keyId, title, language, path, others, purposes, distrustAfter },
  certificate?,
) {
  const extensions = [
    ...otherExtensions(others),
    extension(OwnExt.purposes, purposes && sequence(...purposes.map(objectId)), true),
    extension(
      OwnExt.distrustAfter,
      distrustAfter && new asn1.GeneralizedTime({ valueDate: distrustAfter }),
      true,
    ),
  ].filter(Boolean);
  const controls =
    path &&
    sequence(
      nameSchema(path.name),
      certificate && retagged(0, parse(certificate)),
      path.policies && retagged(1, policies(path.policies)),
      path.flags && implicit(2, bitString(path.flags)),
      path.names && retagged(3, nameConstraints(path.names)),
      path.pathLength !== undefined && implicit(4, new asn1.Integer({ value: path.pathLength })),
    );
  const info = sequence(
    parse(KEYS[keyKind].spki),
    octets(keyId),
    title && new asn1.Utf8String({ value: title }),
    controls,
    extensions.length > 0 && tagged(1, new pki.Extensions({ extensions }).toSchema()),
    language && implicit(2, new asn1.Utf8String({ value: language })),
  );
  return derOf(tagged(2, info));
}

/** The certificate as it is, as a TBSCertificate, and inside a TrustAnchorInfo (RFC 5914 §3). */
export function anchorForms(value) {
  const certificate = writeCertificate(value);
  const { keyKind, keyId, subject } = value;
  const none = { title: undefined, language: undefined, purposes: undefined, distrustAfter: undefined };
  return {
    certificate,
    tbsCert: derOf(tagged(1, itemsOf(parse(certificate))[0])),
    taInfo: writeAnchor({ ...none, keyKind, keyId, path: { name: subject }, others: [] }, certificate),
  };
}

export function readAnchor(der) {
  const field = (list, tagClass, tagNumber, read) => {
    const found = list.find(
      ({ idBlock }) => idBlock.tagClass === tagClass && idBlock.tagNumber === tagNumber,
    );
    return found && read(found);
  };
  const [key, keyId, ...rest] = field([parse(der)], 3, 2, (choice) => itemsOf(itemsOf(choice)[0]));
  const extensions =
    field(rest, 3, 1, (list) => new pki.Extensions({ schema: itemsOf(list)[0] }).extensions) ?? [];
  const own = (id) => find(extensions, id) && contentOf(find(extensions, id));
  const readPath = ([subject, ...limits]) => ({
    name: readName(new pki.RelativeDistinguishedNames({ schema: subject })),
    certificate: field(limits, 3, 0, (value) => readCertificate(derOf(untagged(0x30, value)))),
    policies: field(limits, 3, 1, (value) =>
      readPolicies(new pki.CertificatePolicies({ schema: untagged(0x30, value) })),
    ),
    flags: field(limits, 3, 2, (value) => bitsOf(untagged(0x03, value) as never)),
    names: field(limits, 3, 3, (value) =>
      readNameConstraints(new pki.NameConstraints({ schema: untagged(0x30, value) }) as never),
    ),
    pathLength: field(limits, 3, 4, (value) =>
      Number((untagged(0x02, value) as never as asn1.Integer).toBigInt()),
    ),
  });
  return {
    keyKind: kindOfKey(derOf(key)),
    keyId: hexOf(keyId),
    title: field(rest, 1, 12, (value) => value.getValue()),
    language: field(rest, 3, 2, (value) => Buffer.from(hexOf(value), 'hex').toString()),
    path: field(rest, 1, 16, (value) => readPath(itemsOf(value))),
    purposes: own(OwnExt.purposes) && itemsOf(own(OwnExt.purposes)).map((id) => id.getValue()),
    distrustAfter: own(OwnExt.distrustAfter)?.toDate(),
    others: readOthers(extensions),
  };
}
