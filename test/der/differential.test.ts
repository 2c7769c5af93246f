// Our DER against a second reader and writer. Each side must give back the plain values that the other was given.
import * as fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { anchorFromInfo, parseAnchor } from '../../src/core/anchor/anchor.js';
import { wrapCertificate } from '../../src/core/anchor/build.js';
import { useLimitExtensions } from '../../src/core/anchor/use-limits.js';
import { readDer } from '../../src/core/der/check.js';
import { readInteger, readText } from '../../src/core/der/values.js';
import { octets } from '../../src/core/der/write.js';
import { standIn } from '../../src/core/exports/stand-in.js';
import { attributeValues, readEnvelope, readSignature, verifies } from '../../src/core/message/envelope.js';
import { attribute, signMessage } from '../../src/core/message/sign.js';
import { messageTypeOf } from '../../src/core/message/types.js';
import { makeReplyCertificate } from '../../src/host/store/reply-certificate.js';
import { parseCertificate } from '../../src/core/x509/certificate.js';
import { entryFor, parseCrl } from '../../src/core/x509/crl.js';
import * as x509 from '../../src/core/x509/extensions.js';
import { addressName, textName } from '../../src/core/x509/general-name.js';
import { nameConstraints, permittedSubtrees } from '../../src/core/x509/name-constraints.js';
import { parseName } from '../../src/core/x509/name-string.js';
import { parsePublicKey } from '../../src/core/x509/public-key.js';
import { hostSigningKey, isSignedBy, verifyOnHost } from '../../src/core/x509/signature.js';
import * as second from './second-reader.js';
import * as values from './plain-values.js';

const seeded = { seed: 5914, numRuns: 60 };
const always = (arbitrary, check) => fc.assert(fc.property(arbitrary, check), seeded);
const bytes = (hex) => Buffer.from(hex, 'hex');
const keyOf = (kind) => parsePublicKey(second.KEYS[kind].spki);
const signerOf = (kind) => hostSigningKey(second.KEYS[kind].privateKey);
/** RFC 5914 §2.5, by bit. */
const FLAGS = ['inhibitPolicyMapping', 'requireExplicitPolicy', 'inhibitAnyPolicy'];

const plainName = ({ rdns }) =>
  rdns.flat().map(({ type, value }) => ({ type, kind: second.stringKind(value.tag), text: readText(value) }));
const ourName = (name) =>
  parseName(
    name
      .map(({ type, text }) => `${type}=${Buffer.from(text).toString('hex').replace(/../g, '\\$&')}`)
      .toReversed()
      .join(','),
  );

function plainNames(names) {
  const list = (subtrees) =>
    subtrees.length > 0
      ? subtrees.map((one) => ({ form: one.form, value: one.text ?? one.octets.toString('hex') }))
      : undefined;
  return names && { permitted: list(permittedSubtrees(names)), excluded: list(names.excluded) };
}
function ourNames({ permitted = [], excluded = [] }) {
  const subtree = ({ form, value }) => (form === 'ip' ? addressName(bytes(value)) : textName(form, value));
  return nameConstraints(permitted.map(subtree), excluded.map(subtree));
}

const plainOthers = (extensions) =>
  [...extensions]
    .filter(([type]) => second.isOther(type))
    .map(([type, { critical, value }]) => ({ type, critical, value: readDer(value).body.toString('hex') }));

const plainCertificate = ({ key, serialNumber, issuer, subject, notBefore, notAfter, extensions }) => ({
  keyKind: second.kindOfKey(key.der),
  serial: readInteger(readDer(serialNumber)),
  issuer: plainName(issuer),
  subject: plainName(subject),
  notBefore,
  notAfter,
  keyId: x509.subjectKeyIdentifier(extensions).toString('hex'),
  pathLength: x509.basicConstraints(extensions).pathLength,
  usages: [0, 1, 2, 3, 4, 5, 6, 7, 8].filter((usage) => x509.allowsUsage(extensions, usage)),
  purposes: x509.extendedKeyUsage(extensions),
  policies: x509.certificatePolicies(extensions),
  names: plainNames(x509.nameConstraintsOf(extensions)),
  others: plainOthers(extensions),
});

describe('certificates', () => {
  it('we read and verify theirs', () =>
    always(values.certificates, (value) => {
      const certificate = parseCertificate(second.writeCertificate(value));
      expect(plainCertificate(certificate)).toEqual(value);
      expect(isSignedBy(certificate.signed, certificate.key, verifyOnHost)).toBe(true);
    }));

  it('they read our stand-in for a root', () =>
    always(values.certificates, (value) => {
      const der = standIn(parseAnchor(second.writeCertificate(value)));
      const usages = value.usages.filter((usage) => usage === 5 || usage === 6);
      const read = second.readCertificate(der);
      // A stand-in adds exclusions, for the clients that read one more narrowly than we do.
      const excluded = read.names?.excluded;
      expect(excluded ?? []).toEqual(expect.arrayContaining(value.names?.excluded ?? []));
      const names = value.names && { ...value.names, excluded };
      expect(read).toEqual({ ...value, issuer: value.subject, usages, names });
      expect(read).toEqual(plainCertificate(parseCertificate(der)));
    }));

  it("they read and verify a store's own", () =>
    fc.assert(
      fc.asyncProperty(values.storeNames, async ({ keyKind, uri, hardware }) => {
        const name = { uri, hardware: { ...hardware, serial: bytes(hardware.serial) } };
        const ours = makeReplyCertificate(signerOf(keyKind), name);
        const { serialNumber, notBefore } = ours;
        expect(second.readCertificate(ours.der)).toMatchObject({
          keyKind,
          serial: readInteger(readDer(serialNumber)),
          subject: plainName(ours.subject),
          notBefore,
          notAfter: new Date('9999-12-31T23:59:59Z'),
          usages: [0],
        });
        expect(await second.readStoreCertificate(ours.der)).toEqual({
          verifies: true,
          uri,
          form: '1.3.6.1.5.5.7.8.4',
          hardware,
        });
      }),
      { ...seeded, numRuns: 12 },
    ));
});

// We write no CRL. Those that a message carries are checked with it.
describe('CRLs', () => {
  it('we read and verify theirs, and find each entry and no other', () =>
    always(values.crls, ({ entries, ...header }) => {
      const crl = parseCrl(second.writeCrl({ ...header, entries }));
      const { thisUpdate, nextUpdate, number, baseNumber, scope } = crl;
      const only = ['onlyUsers', 'onlyCas'].filter((flag) => scope[flag]).join();
      expect({
        keyKind: Object.keys(second.KEYS).find((kind) => isSignedBy(crl.signed, keyOf(kind), verifyOnHost)),
        issuer: plainName(crl.issuer),
        thisUpdate,
        nextUpdate,
        number,
        baseNumber,
        scope: scope.names && { only, point: scope.names.map((one) => 'text' in one && one.text).join() },
      }).toEqual(header);
      const statusOf = (reason) =>
        ({ 6: 'held', 8: baseNumber === undefined ? 'revoked' : 'released' })[reason] ?? 'revoked';
      for (const serial of entries.flatMap((entry) => [entry.serial, entry.serial + 1n, -entry.serial])) {
        const listed = entries.find((entry) => entry.serial === serial);
        expect(
          entryFor(crl, { serialNumber: second.integerDer(serial), issuer: crl.issuer } as never),
        ).toEqual(listed && { status: statusOf(listed.reason), date: listed.date });
      }
    }));
});

describe('CMS', () => {
  const messages = values.messages.map((value) => ({
    ...value,
    attributes: second.byType(value.attributes),
    certificates: value.certificates.map(second.writeCertificate),
    crls: value.crls.map((crl) => second.writeCrl(crl)),
  }));

  it('we read and verify theirs', () =>
    always(messages, (value) => {
      const envelope = readEnvelope(second.writeMessage(value));
      const signature = readSignature(envelope);
      const attributes = [...signature.attributes].filter(([type]) => second.isOther(type));
      expect({
        keyKind: Object.keys(second.KEYS).find((kind) => verifies(signature, keyOf(kind), verifyOnHost)),
        keyId: signature.keyId.toString('hex'),
        type: messageTypeOf(envelope.contentType),
        payload: envelope.payload.toString('hex'),
        attributes: second.byType(
          attributes.map(([type]) => ({
            type,
            value: attributeValues(signature.attributes, type)[0].body.toString('hex'),
          })),
        ),
        secret: signature.contingencySecret?.toString('hex'),
        certificates: signature.certificates,
        crls: signature.crls,
      }).toEqual(value);
    }));

  it('they read and verify ours', () =>
    always(messages, (value) => {
      const der = signMessage(
        value.type,
        bytes(value.payload),
        { ...signerOf(value.keyKind), keyId: bytes(value.keyId) },
        {
          certificates: value.certificates,
          crls: value.crls,
          contingencySecret: value.secret && bytes(value.secret),
          attributes: value.attributes.map((one) => attribute(one.type, octets(bytes(one.value)))),
        },
      );
      expect(second.readMessage(der)).toEqual({ ...value, faults: [] });
    }));
});

describe('anchors', () => {
  it('we read theirs', () =>
    always(values.anchors, (value) => {
      const { key, keyId, info, purposes, distrustAfter, extensions } = parseAnchor(
        second.writeAnchor(value),
      );
      const { title, language, certPath: path } = info;
      expect({
        keyKind: second.kindOfKey(key.der),
        keyId: keyId.toString('hex'),
        title,
        language,
        path: path && {
          ...path,
          name: plainName(path.name),
          flags: path.flags && [0, 1, 2].filter((bit) => path.flags[FLAGS[bit]]),
          names: plainNames(path.names),
        },
        purposes,
        distrustAfter,
        others: plainOthers(extensions),
      }).toEqual(value);
    }));

  it('they read ours, which has the very bytes of theirs', () =>
    always(values.anchors, (value) => {
      const { path } = value;
      const others = value.others.map((one) => [
        one.type,
        { critical: one.critical, value: octets(bytes(one.value)) },
      ]);
      const { der } = anchorFromInfo({
        key: keyOf(value.keyKind),
        keyId: bytes(value.keyId),
        title: value.title,
        language: value.language,
        certPath: path && {
          ...path,
          name: ourName(path.name),
          flags: path.flags && x509.eachFlag((flag) => path.flags.includes(FLAGS.indexOf(flag))),
          names: path.names && ourNames(path.names),
        },
        extensions: new Map([...others, ...useLimitExtensions(value)]),
      });
      expect(second.readAnchor(der)).toEqual(value);
      expect(der.toString('hex')).toBe(second.writeAnchor(value).toString('hex'));
    }));

  it("we find a certificate's limits in each of their three forms, and they find it in our wrapping", () =>
    always(values.certificates, (value) => {
      const forms = second.anchorForms(value);
      for (const [form, der] of Object.entries(forms)) {
        const anchor = parseAnchor(der);
        expect(plainCertificate(anchor.tbs)).toEqual(value);
        expect([
          anchor.form,
          anchor.keyId.toString('hex'),
          anchor.pathLength,
          anchor.limits.policies,
        ]).toEqual([form, value.keyId, value.pathLength, value.policies]);
      }
      expect(second.readAnchor(wrapCertificate(parseCertificate(forms.certificate)).der)).toMatchObject({
        keyKind: value.keyKind,
        keyId: value.keyId,
        path: { name: value.subject, certificate: value },
      });
    }));
});
