// Throw-away keys, certificates and anchors, written out field by field and not with the encoders under test.
import {
  constants,
  createCipheriv,
  createHash,
  generateKeyPairSync,
  type KeyObject,
  randomBytes,
  sign,
} from 'node:crypto';
import { splitDer } from '../../src/core/der/read.js';
import {
  bitString,
  boolean,
  integer,
  listOf,
  NULL,
  octets,
  oid,
  retag,
  sequence,
  setOf,
  time,
  tlv,
  utf8,
} from '../../src/core/der/write.js';

export const HASH_IDS = {
  sha1: '1.3.14.3.2.26',
  sha256: '2.16.840.1.101.3.4.2.1',
  sha384: '2.16.840.1.101.3.4.2.2',
  sha512: '2.16.840.1.101.3.4.2.3',
};
export const ANY_CONTENT = '1.2.840.113549.1.9.16.1.0';
export const ANY_POLICY = '2.5.29.32.0';
export const [RED, BLUE, GOLD, SILVER, BRONZE] = [1, 2, 3, 4, 5].map((arc) => `1.3.6.1.4.1.32473.${arc}`);
export const FLAGS = { mapping: Buffer.of(7, 0x80), explicit: Buffer.of(6, 0x40), any: Buffer.of(5, 0x20) };

export const hashId = (hash) => sequence(oid(HASH_IDS[hash]));
export const optionalList = (tag, items) => (items?.length ? listOf(tag, items) : undefined);

export function dn(organization, commonName?) {
  const part = (type, text) => text && tlv(0x31, sequence(oid(type), utf8(text)));
  return sequence(part('2.5.4.10', organization), part('2.5.4.3', commonName));
}

const ecdsa = (namedCurve, hash, arc) => ({
  type: 'ec',
  options: { namedCurve },
  hash,
  algorithm: sequence(oid(`1.2.840.10045.4.3.${arc}`)),
});
const rsa = (arc, parameters, modulusLength = 2048) => ({
  type: 'rsa',
  options: { modulusLength },
  hash: 'sha256',
  algorithm: sequence(oid(`1.2.840.113549.1.1.${arc}`), parameters),
});
export const pssParameters = (hash, maskHash, salt) =>
  sequence(
    tlv(0xa0, hashId(hash)),
    tlv(0xa1, sequence(oid('1.2.840.113549.1.1.8'), hashId(maskHash))),
    tlv(0xa2, integer(salt)),
  );

const KINDS = {
  p256: ecdsa('P-256', 'sha256', 2),
  p384: ecdsa('P-384', 'sha384', 3),
  p521: ecdsa('P-521', 'sha512', 4),
  secp256k1: ecdsa('secp256k1', 'sha256', 2),
  brainpool: ecdsa('brainpoolP256r1', 'sha256', 2),
  brainpool512: ecdsa('brainpoolP512r1', 'sha512', 4),
  rsa: rsa(11, NULL),
  rsaBare: rsa(1, NULL),
  rsa1024: rsa(11, NULL, 1024),
  rsa4096: rsa(11, NULL, 4096),
  rsaSha1: { ...rsa(5, NULL), hash: 'sha1' },
  pss: rsa(10, pssParameters('sha256', 'sha256', 32)),
  ed25519: { type: 'ed25519', options: {}, hash: 'sha512', algorithm: sequence(oid('1.3.101.112')) },
  ed448: { type: 'ed448', options: {}, hash: null, algorithm: sequence(oid('1.3.101.113')) },
  mlDsa: { type: 'ml-dsa-65', options: {}, hash: null, algorithm: sequence(oid('2.16.840.1.101.3.4.3.18')) },
};

export class Key {
  kind: string;
  hash: string;
  algorithm: Buffer;
  privateKey: KeyObject;
  spki: Buffer;
  id: Buffer;
  name: Buffer;

  constructor(kind = 'p256', { id, name }: { id?: Buffer; name?: Buffer } = {}) {
    const { type, options, hash, algorithm } = KINDS[kind];
    const { privateKey, publicKey } = generateKeyPairSync(type, options);
    Object.assign(this, {
      kind,
      hash,
      algorithm,
      privateKey,
      spki: publicKey.export({ type: 'spki', format: 'der' }),
    });
    const sha1 = createHash('sha1').update(splitDer(this.spki).items('')[1].body.subarray(1)).digest();
    this.id = id ?? sha1;
    this.name = name ?? dn('Example', `Key ${sha1.toString('hex', 0, 4)}`);
  }

  get hexId() {
    return this.id.toString('hex');
  }

  get pem() {
    return this.privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
  }

  sign(data) {
    const pss = this.kind === 'pss' && { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 32 };
    return sign(this.kind === 'ed25519' ? null : this.hash, data, { key: this.privateKey, ...pss });
  }
}

export const extension = (type, value, critical = false) =>
  sequence(oid(type), critical ? boolean(true) : undefined, octets(value));

export const names = {
  dns: (text) => utf8(text, 0x82),
  email: (text) => utf8(text, 0x81),
  uri: (text) => utf8(text, 0x86),
  ip: (...bytes) => tlv(0x87, Buffer.from(bytes)),
  dn: (name) => tlv(0xa4, name),
};

export const subtrees = (permitted = [], excluded = []) =>
  sequence(
    optionalList(
      0xa0,
      permitted.map((base) => sequence(base)),
    ),
    optionalList(
      0xa1,
      excluded.map((base) => sequence(base)),
    ),
  );

const optionalCount = (number, tag) => (number === undefined ? undefined : integer(number, tag));

export const ext = {
  names: (permitted, excluded?) => extension('2.5.29.30', subtrees(permitted, excluded), true),
  altNames: (...items) => extension('2.5.29.17', sequence(...items)),
  policies: (...ids) => extension('2.5.29.32', sequence(...ids.map((id) => sequence(oid(id))))),
  mappings: (...pairs) =>
    extension('2.5.29.33', sequence(...pairs.map((pair) => sequence(...pair.map(oid))))),
  policyConstraints: (explicit, mapping?) =>
    extension('2.5.29.36', sequence(optionalCount(explicit, 0x80), optionalCount(mapping, 0x81))),
  inhibitAny: (skip) => extension('2.5.29.54', integer(skip)),
  purposes: (...ids) => extension('2.5.29.37', sequence(...ids.map(oid))),
  /** Each entry is a content type, or what `grant` makes. */
  maySign: (...entries) =>
    extension(
      '1.3.6.1.5.5.7.1.18',
      sequence(...entries.map((entry) => (typeof entry === 'string' ? grant(entry) : entry))),
    ),
};

export function grant(type, { canSource = true, attributes = {} } = {}) {
  const constraints = Object.entries<Buffer[]>(attributes).map(([id, values]) =>
    sequence(oid(id), setOf(values)),
  );
  return sequence(oid(type), canSource ? undefined : integer(1, 0x0a), optionalList(0x30, constraints));
}

export function contingency(key, size = 32) {
  const secret = randomBytes(size);
  const cipher = createCipheriv(`id-aes${size * 8}-wrap-pad`, secret, Buffer.from('a65959a6', 'hex'));
  const wrapped = Buffer.concat([cipher.update(key.spki), cipher.final()]);
  const algorithm = sequence(oid(`2.16.840.1.101.3.4.1.${{ 16: 8, 24: 28, 32: 48 }[size]}`));
  return {
    secret,
    algorithm,
    extension: extension('1.3.6.1.5.5.7.1.20', sequence(algorithm, octets(wrapped))),
  };
}

export function tbs(
  key,
  issuer = key,
  {
    exts = [],
    ca = true,
    usage = ca ? 0x86 : 0x80,
    pathLength = undefined,
    serial = 1,
    from = '2020-01-01',
    until = '2099-01-01',
    subject = key.name,
  } = {},
) {
  const standard = [
    extension('2.5.29.14', octets(key.id)),
    extension('2.5.29.35', sequence(tlv(0x80, issuer.id))),
    extension('2.5.29.15', tlv(0x03, Buffer.of(31 - Math.clz32(usage & -usage), usage)), true),
    ca ? extension('2.5.29.19', sequence(boolean(true), optionalCount(pathLength, 0x02)), true) : undefined,
  ];
  const validity = sequence(time(new Date(from)), time(new Date(until)));
  return sequence(
    tlv(0xa0, integer(2)),
    integer(serial),
    issuer.algorithm,
    issuer.name,
    validity,
    subject,
    key.spki,
    tlv(0xa3, sequence(...standard, ...exts)),
  );
}

export const signedBy = (issuer, body) => sequence(body, issuer.algorithm, bitString(issuer.sign(body)));

export const certificate = (key, issuer = key, fields = {}) => signedBy(issuer, tbs(key, issuer, fields));
export const leaf = (issuer, fields = {}, key = new Key()) =>
  certificate(key, issuer, { ca: false, ...fields });
export const tbsAnchor = (key, fields = {}) => tlv(0xa1, tbs(key, key, fields));

/** Each entry is a serial number, or a list of one and its extensions. */
export function crl(
  issuer,
  serials = [],
  { exts = [], entryExts = [], number = 1, from = '2021-01-01', until = '2099-01-01' } = {},
) {
  const entries = serials.map((entry) => {
    const [serial, ...own] = [entry].flat();
    return sequence(
      integer(serial),
      time(new Date('2021-01-01')),
      optionalList(0x30, [...own, ...entryExts]),
    );
  });
  const extensions = tlv(0xa0, sequence(extension('2.5.29.20', integer(number)), ...exts));
  return signedBy(
    issuer,
    sequence(
      integer(1),
      issuer.algorithm,
      issuer.name,
      time(new Date(from)),
      time(new Date(until)),
      optionalList(0x30, entries),
      extensions,
    ),
  );
}

export function controls(
  name,
  {
    cert = undefined,
    policies = [],
    flags = undefined,
    names: constraints = undefined,
    pathLength = undefined,
  } = {},
) {
  return sequence(
    name,
    cert && retag(0xa0, cert),
    optionalList(
      0xa1,
      policies.map((id) => sequence(oid(id))),
    ),
    flags && tlv(0x82, flags),
    constraints && retag(0xa3, constraints),
    optionalCount(pathLength, 0x84),
  );
}

export function info(
  key,
  { title = undefined, path = undefined, exts = [], id = key.id, language = undefined } = {},
) {
  const text = (value, tag?) => (value === undefined ? undefined : utf8(value, tag));
  return tlv(
    0xa2,
    sequence(
      key.spki,
      octets(id),
      text(title),
      path,
      exts.length ? tlv(0xa1, sequence(...exts)) : undefined,
      text(language, 0x82),
    ),
  );
}

/** An anchor with a name, limits, and any content types that it may sign. */
export const named = (key, limits = {}, ...types) =>
  info(key, { path: controls(key.name, limits), exts: types.length ? [ext.maySign(...types)] : [] });

export const pem = (der, label = 'CERTIFICATE') =>
  `-----BEGIN ${label}-----\n${der
    .toString('base64')
    .match(/.{1,64}/g)
    .join('\n')}\n-----END ${label}-----\n`;

export function pkcs7(certificates, content = undefined) {
  const signedData = sequence(
    integer(1),
    tlv(0x31),
    sequence(oid('1.2.840.113549.1.7.1'), content),
    listOf(0xa0, certificates),
    tlv(0x31),
  );
  return sequence(oid('1.2.840.113549.1.7.2'), tlv(0xa0, signedData));
}
