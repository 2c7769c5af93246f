// Roots that a store takes, and that some reader of an export may not.
import { ECDH, generateKeyPairSync, randomBytes } from 'node:crypto';
import { splitDer } from '../../src/core/der/read.js';
import { bitString, integer, NULL, oid, sequence, tlv, unsigned, utf8 } from '../../src/core/der/write.js';
import { certificate, ext, extension, Key, names, signedBy, tbs } from '../support/pki.js';

const EC = oid('1.2.840.10045.2.1');
const P256 = oid('1.2.840.10045.3.1.7');

function withKey(spki) {
  const key = new Key();
  return certificate(Object.assign(key, { spki }));
}

const generated = (type, options = {}) =>
  withKey(generateKeyPairSync(type, options).publicKey.export({ type: 'spki', format: 'der' }));
const point = () => splitDer(new Key().spki).items('')[1].body.subarray(1);
const ec = (parameters, bits = point()) => withKey(sequence(sequence(EC, parameters), bitString(bits)));
const rsa = (bytes, exponent = 65_537, algorithm = sequence(oid('1.2.840.113549.1.1.1'), NULL)) =>
  withKey(
    sequence(
      algorithm,
      bitString(
        sequence(
          unsigned(Buffer.concat([Buffer.of(0x81), randomBytes(bytes - 2), Buffer.of(1)])),
          integer(exponent),
        ),
      ),
    ),
  );
const withFields = (fields, key = new Key()) => certificate(key, key, fields);
const withExtension = (type, value, critical = true) =>
  withFields({ exts: [extension(type, value, critical)] });
const withName = (value, type = '2.5.4.3') =>
  certificate(new Key('p256', { name: sequence(tlv(0x31, sequence(oid(type), value))) }));

function edited(from, to) {
  const key = new Key();
  const body = tbs(key);
  body.write(to, body.indexOf(from, 0, 'hex'), 'hex');
  return signedBy(key, body);
}

export const ODD_ROOTS = {
  'explicit EC parameters': generated('ec', { namedCurve: 'P-256', paramEncoding: 'explicit' }),
  'a curve that Java does not know': generated('ec', { namedCurve: 'brainpoolP256t1' }),
  'a Brainpool curve': generated('ec', { namedCurve: 'brainpoolP256r1' }),
  secp256k1: generated('ec', { namedCurve: 'secp256k1' }),
  'no curve': ec(NULL),
  'a compressed point': ec(P256, ECDH.convertKey(point(), 'prime256v1', undefined, undefined, 'compressed')),
  'a short point': ec(P256, point().subarray(0, 33)),
  'a tiny RSA key': rsa(32),
  'a huge RSA key': rsa(2100),
  'an RSA exponent of 1': rsa(256, 1),
  'a large RSA exponent': rsa(512, 2n ** 70n + 1n),
  'an RSA key with parameters': rsa(256, 65_537, sequence(oid('1.2.840.113549.1.1.1'), integer(1))),
  'an RSA-PSS key with odd parameters': rsa(256, 65_537, sequence(oid('1.2.840.113549.1.1.10'), integer(1))),
  'an RSA-PSS key': generated('rsa-pss', { modulusLength: 2048 }),
  'a short Ed25519 key': withKey(sequence(sequence(oid('1.3.101.112')), bitString(randomBytes(31)))),
  Ed448: generated('ed448'),
  'a malformed DSA key': withKey(
    sequence(sequence(oid('1.2.840.10040.4.1'), NULL), bitString(randomBytes(31))),
  ),
  'a key of an unknown type': withKey(
    sequence(sequence(oid('1.3.6.1.4.1.32473.9')), bitString(randomBytes(31))),
  ),
  'two signature algorithms': edited('2a8648ce3d040302', '2a8648ce3d040303'),
  'an empty issuer': certificate(new Key(), new Key('p256', { name: sequence() })),
  'an empty subject': certificate(new Key('p256', { name: sequence() }), new Key()),
  'a number in its name': withName(integer(5)),
  'a visible string in its name': withName(utf8('a', 0x1a)),
  'an empty common name': withName(utf8('')),
  'cA as 01': edited('30030101ff', '3003010101'),
  'critical as 01': edited('0101ff04', '01010104'),
  'the serial number 0': withFields({ serial: 0 }),
  'an unknown critical extension': withExtension('1.3.6.1.4.1.32473.9', NULL),
  'a malformed critical extended key usage': withExtension('2.5.29.37', NULL),
  'a malformed extended key usage': withExtension('2.5.29.37', NULL, false),
  'a malformed critical alternative name': withExtension('2.5.29.17', NULL),
  'a malformed alternative name': withExtension('2.5.29.17', NULL, false),
  'a malformed issuer name': withExtension('2.5.29.18', NULL, false),
  'a malformed critical distribution point': withExtension('2.5.29.31', NULL),
  'a critical odd alternative name': withExtension('2.5.29.17', sequence(names.dns('a b'))),
  'a constraint with a leading dot': withFields({ exts: [ext.names([names.dns('.example.com')])] }),
  'a constraint with an underscore': withFields({ exts: [ext.names([names.dns('a_b.example.com')])] }),
  'an empty DNS constraint': withFields({ exts: [ext.names([], [names.dns('')])] }),
  'an empty mail constraint': withFields({ exts: [ext.names([names.email('')])] }),
  'a mail constraint with a leading dot': withFields({ exts: [ext.names([names.email('.example.com')])] }),
  'a URI constraint with a leading dot': withFields({ exts: [ext.names([names.uri('.example.com')])] }),
  'a URI constraint with a scheme': withFields({ exts: [ext.names([names.uri('spiffe://example.com')])] }),
  'an empty IP constraint': withFields({ exts: [ext.names([], [names.ip()])] }),
  'plain constraints': withFields({
    exts: [ext.names([names.dns('example.com'), names.ip(10, 0, 0, 0, 255, 0, 0, 0)])],
  }),
};
