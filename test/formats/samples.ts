// Root lists, written out as their publishers write them.
import { createCipheriv, createHash, pbkdf2Sync } from 'node:crypto';
import { splitDer } from '../../src/core/der/read.js';
import { integer, octets, oid, sequence, setOf, tlv } from '../../src/core/der/write.js';
import { extension, pem } from '../support/pki.js';

export const [SERVER, CLIENT, CODE, EMAIL] = [1, 2, 3, 4].map((arc) => `1.3.6.1.5.5.7.3.${arc}`);
export const ANY_USE = '2.5.29.37.0';
export const base64 = (content) => Buffer.from(content).toString('base64');

function issuerAndSerial(der) {
  const [, serial, , issuer] = splitDer(der).items('')[0].items('');
  return [issuer.raw, serial.raw];
}

export const LEVEL = {
  root: 'CKT_NSS_TRUSTED_DELEGATOR',
  none: 'CKT_NSS_MUST_VERIFY_TRUST',
  never: 'CKT_NSS_NOT_TRUSTED',
};

function octal(name, value) {
  const escapes = [...Buffer.from(value)].map((byte) => `\\${byte.toString(8).padStart(3, '0')}`).join('');
  return `${name} MULTILINE_OCTAL\n${escapes.replace(/.{1,64}/g, '$&\n')}END\n`;
}

export function nssTrust(der, { server = LEVEL.root, email = LEVEL.none } = {}) {
  const [issuer, serial] = issuerAndSerial(der);
  return [
    '\n# Trust\nCKA_CLASS CK_OBJECT_CLASS CKO_NSS_TRUST\nCKA_LABEL UTF8 "Főtanúsítvány č"\n',
    octal('CKA_CERT_SHA1_HASH', createHash('sha1').update(der).digest()),
    octal('CKA_ISSUER', issuer),
    octal('CKA_SERIAL_NUMBER', serial),
    `CKA_TRUST_SERVER_AUTH CK_TRUST ${server}\nCKA_TRUST_EMAIL_PROTECTION CK_TRUST ${email}\n`,
  ].join('');
}

export function nssRoot(der, { serverDate = undefined, ...trust } = {}) {
  const [issuer, serial] = issuerAndSerial(der);
  return [
    '\n# Certificate\nCKA_CLASS CK_OBJECT_CLASS CKO_CERTIFICATE\n',
    octal('CKA_ISSUER', issuer),
    octal('CKA_SERIAL_NUMBER', serial),
    octal('CKA_VALUE', der),
    serverDate
      ? octal('CKA_NSS_SERVER_DISTRUST_AFTER', serverDate)
      : 'CKA_NSS_SERVER_DISTRUST_AFTER CK_BBOOL CK_FALSE\n',
    nssTrust(der, trust),
  ].join('');
}

export const certdata = (...objects) => `# A list\nBEGINDATA\n${objects.join('')}`;

const quoted = (bytes) => `"${bytes.toString('hex').replace(/../g, '%$&')}"`;
const p11Object = (...lines) => `[p11-kit-object-v1]\nlabel: "An object"\n${lines.join('\n')}\n`;

export const p11 = {
  object: p11Object,
  root: (der, ...lines) => p11Object('trusted: true', ...lines, pem(der)),
  distrust: (der) => p11Object('x-distrusted: true', pem(der)),
  distrustKey: (key) =>
    p11Object('class: certificate', 'x-distrusted: true', `public-key-info: ${quoted(key.spki)}`),
  distrustSerial(der) {
    const [issuer, serial] = issuerAndSerial(der).map(quoted);
    return p11Object(
      'class: certificate',
      `issuer: ${issuer}`,
      `serial-number: ${serial}`,
      'x-distrusted: true',
    );
  },
  staple: (key, encoded) =>
    p11Object('class: x-certificate-extension', `value: ${quoted(encoded)}`, pem(key.spki, 'PUBLIC KEY')),
  rejecting: (...uses) => extension('1.3.6.1.4.1.3319.6.10.1', sequence(...uses.map(oid))),
};

export function trustedCertificate(der, { trust = undefined, reject = undefined } = {}) {
  const settings = sequence(trust && sequence(...trust.map(oid)), reject && tlv(0xa0, ...reject.map(oid)));
  return pem(Buffer.concat([der, settings]), 'TRUSTED CERTIFICATE');
}

export const spiffe = (...roots) =>
  JSON.stringify(
    {
      keys: [
        { use: 'jwt-svid', kty: 'EC', kid: 'a' },
        ...roots.map((der) => ({ use: 'x509-svid', kty: 'EC', x5c: [base64(der)] })),
      ],
    },
    null,
    2,
  );

export const indented = (text, spaces) => text.replace(/^(?=.)/gm, ' '.repeat(spaces));
export const configMap = (text) => `kind: ConfigMap\ndata:\n  ca.crt: |\n${indented(text, 4)}`;
export const secret = (fields) =>
  `kind: Secret\ndata:\n${Object.entries(fields)
    .map(([name, content]) => `  ${name}: ${base64(content)}\n`)
    .join('')}`;

const u32 = (number) => Buffer.from(number.toString(16).padStart(8, '0'), 'hex');
const javaText = (text) => Buffer.concat([u32(text.length).subarray(2), Buffer.from(text)]);

/** A JKS file up to its hash. `chain` goes with a private key. */
export function jksBody(roots, chain = []) {
  const head = (kind, alias) => [u32(kind), javaText(alias), Buffer.alloc(8)];
  const stored = (der) => [javaText('X.509'), u32(der.length), der];
  const entries = roots.map((der, index) => [...head(2, `root${index}`), ...stored(der)]);
  if (chain.length > 0)
    entries.push([...head(1, 'own'), u32(4), u32(0), u32(chain.length), ...chain.flatMap(stored)]);
  return Buffer.concat([u32(0xfeedfeed), u32(2), u32(entries.length), ...entries.flat()]);
}

export function sealJks(body, password = 'changeit') {
  const hash = createHash('sha1')
    .update(Buffer.from(password, 'utf16le').swap16())
    .update('Mighty Aphrodite');
  return Buffer.concat([body, hash.update(body).digest()]);
}

const typed = (type, value, ...more) => sequence(oid(`1.2.840.113549.1.${type}`), tlv(0xa0, value), ...more);

export const certBag = (der, uses = [ANY_USE]) =>
  typed(
    '12.10.1.3',
    typed('9.22.1', octets(der)),
    uses.length > 0
      ? setOf([sequence(oid('2.16.840.1.113894.746875.1.1'), setOf(uses.map(oid)))])
      : undefined,
  );

export const plainPart = (bags) => typed('7.1', octets(bags));

/** With `rounds` stated, whatever was used. */
export function encryptedPart(bags, rounds = 1) {
  const [salt, iv] = [Buffer.alloc(8, 1), Buffer.alloc(16, 2)];
  const cipher = createCipheriv('aes-128-cbc', pbkdf2Sync('changeit', salt, 1, 16, 'sha1'), iv);
  const algorithm = sequence(
    oid('1.2.840.113549.1.5.13'),
    sequence(
      sequence(oid('1.2.840.113549.1.5.12'), sequence(octets(salt), integer(rounds))),
      sequence(oid('2.16.840.1.101.3.4.1.2'), octets(iv)),
    ),
  );
  const content = tlv(0x80, cipher.update(bags), cipher.final());
  return typed('7.6', sequence(integer(0), sequence(oid('1.2.840.113549.1.7.1'), algorithm, content)));
}

/** A PKCS#12 file without a MAC. */
export const pkcs12 = (...parts) => sequence(integer(3), plainPart(sequence(...parts)));
