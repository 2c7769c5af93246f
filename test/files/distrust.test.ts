// What a list takes away, and the limits on a command's input.
import { mkdirSync, symlinkSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { wrapCertificate } from '../../src/core/anchor/build.js';
import { isConstrained } from '../../src/core/anchor/describe.js';
import { readCertificateFiles, readCrlFiles, readRootLists } from '../../src/io/files/anchors.js';
import { parseCertificate } from '../../src/core/x509/certificate.js';
import {
  certdata,
  EMAIL,
  LEVEL,
  nssRoot,
  nssTrust,
  p11,
  SERVER,
  trustedCertificate,
} from '../formats/samples.js';
import { certificate, crl, ext, GOLD, Key, leaf, pem } from '../support/pki.js';
import { errorOf, folderOf, read, refusalOf, saved } from './scratch.js';

const [key, middleKey] = [new Key(), new Key()];
const [root, other, middle] = [
  certificate(key),
  certificate(new Key()),
  certificate(middleKey, key, { serial: 2 }),
];
const end = leaf(middleKey);
const forServers = { purpose: SERVER };

function lists(paths, options = {}) {
  const warnings = [];
  const { barred } = readRootLists([paths].flat(), (text) => warnings.push(text), options);
  return { barred: barred.map(({ anchor }) => anchor.der), said: warnings.join('\n') };
}

describe('a folder of distrust', () => {
  it.each(['blocklist', 'blacklist', 'blacklisted', 'untrusted', 'cacerts-removed', 'disallowed'])(
    'binds the files beside it, however it is named: %s',
    (name) => {
      const source = folderOf({ bundle: pem(root) + pem(other), [`${name}/old.pem`]: other });
      const [bundle, folder] = [join(source, 'bundle'), join(source, name)];
      for (const paths of [source, [bundle, `${folder}/`], [bundle, join(folder, 'old.pem')]])
        expect(read(paths)).toMatchObject({
          anchors: [root],
          warnings: expect.arrayContaining([expect.stringContaining(`${name} is a folder of distrust`)]),
        });
    },
  );

  it('may be empty, and may hold nothing that cannot be read', () => {
    const source = folderOf({ root });
    mkdirSync(join(source, 'blocklist'));
    expect(read([join(source, 'root'), join(source, 'blocklist')]).anchors).toEqual([root]);
    symlinkSync('gone', join(source, 'blocklist/old.pem'));
    expect(refusalOf(source, { skipUnreadable: true })).toContain('may take trust away');
  });
});

describe("a list's distrusted certificate", () => {
  it.each([
    ['p11-kit', p11.root(root) + p11.distrust(middle), middle],
    ['certdata.txt', certdata(nssRoot(root), nssRoot(middle, { server: LEVEL.never })), middle],
    ['a rejection', pem(root) + trustedCertificate(middle, { reject: [SERVER] }), middle],
    ['a leaf under an intermediate', p11.root(root) + p11.object(pem(middle)) + p11.distrust(end), end],
    ['JSON', JSON.stringify({ trusted: [pem(root)], distrusted: [pem(middle)] }), middle],
  ])('is barred if it chains to a root of that list: %s', (_, list, der) => {
    const { barred, said } = lists(saved(list), forServers);
    expect(barred).toEqual([der]);
    expect(said).not.toContain('not bind');
  });

  it('is barred by a folder of distrust beside its root', () => {
    const source = folderOf({ 'anchors/root': root, 'blocklist/middle': middle });
    expect(lists(['anchors', 'blocklist'].map((name) => join(source, name))).barred).toEqual([middle]);
  });

  it.each([
    ['only a serial number', [p11.root(root) + p11.distrustSerial(middle)]],
    ['only a key', [p11.root(root) + p11.distrustKey(middleKey)]],
    ['only a trust object', [certdata(nssRoot(root), nssTrust(middle, { server: LEVEL.never }))]],
    ["another list's root", [pem(root), p11.root(other) + p11.distrust(middle)]],
    [
      'a forged issuer',
      [p11.root(root) + p11.distrust(certificate(middleKey, new Key('p256', { name: key.name })))],
    ],
  ])('is said not to bind with %s', (_, files) => {
    expect(lists(files.map(saved), forServers)).toEqual({
      barred: [],
      said: expect.stringMatching(/not bind.*`tamp-hsm distrust FILE`/),
    });
  });

  it('is not barred for another purpose, nor for being merely untrusted', () => {
    expect(
      lists(saved(pem(root) + trustedCertificate(middle, { reject: [EMAIL] })), forServers).barred,
    ).toEqual([]);
    expect(lists(folderOf({ root, 'untrusted/middle': middle })).barred).toEqual([]);
  });
});

describe('certdata.txt', () => {
  const date =
    'CKA_NSS_SERVER_DISTRUST_AFTER MULTILINE_OCTAL\n' +
    '240630235959Z'.replace(/./g, (digit) => `\\${digit.charCodeAt(0).toString(8).padStart(3, '0')}`) +
    '\nEND\n';

  it.each([
    ['its own certificate', [certdata(nssRoot(root), date)]],
    ['one in another file', [certdata(nssTrust(root), date), root]],
  ])('has a date in a trust object bind %s', (_, files) => {
    expect(read(files.map(saved), forServers).found).toMatchObject([
      { distrustAfter: new Date('2024-06-30T23:59:59Z') },
    ]);
  });

  it('has an unknown attribute stop its root if it is set, and draw a warning if not', () => {
    const list = (value) =>
      saved(certdata(nssRoot(other), nssRoot(root), `CKA_NSS_NEW_LIMIT CK_BBOOL ${value}\n`));
    expect(refusalOf(list('CK_TRUE'), forServers)).toContain('CKA_NSS_NEW_LIMIT is unknown');
    expect(read(list('CK_TRUE'), { ...forServers, skipUnreadable: true }).anchors).toEqual([other]);
    expect(read(list('CK_FALSE'), forServers).warnings).toEqual([
      expect.stringContaining('CKA_NSS_NEW_LIMIT'),
    ]);
    expect(refusalOf(saved(certdata(nssRoot(root), 'CKA_TRUST_CRL_SIGN CK_TRUST CKT_NSS_NEW\n')))).toContain(
      'CKT_NSS_NEW',
    );
  });
});

it('skips no TRUSTED CERTIFICATE whose settings cannot be read', () => {
  const damaged = trustedCertificate(other, { reject: [SERVER] }).replace('MII', '?II');
  expect(refusalOf(saved(pem(other) + damaged), { skipUnreadable: true })).toContain('may take trust away');
});

it('takes each kind from a file with a CA and its CRL', () => {
  const both = saved(pem(root) + pem(crl(key), 'X509 CRL'));
  expect([readCrlFiles([both]).length, readCertificateFiles([both]).length]).toEqual([1, 1]);
  expect(errorOf(() => readCrlFiles([saved(pem(root))]))).toContain('a certificate, not a CRL');
});

it("calls a root constrained for a policy that was added, and not for its certificate's own", () => {
  const own = certificate(key, key, { exts: [ext.policies(GOLD)] });
  const anchors = [
    parseAnchor(own),
    wrapCertificate(parseCertificate(own)),
    wrapCertificate(parseCertificate(root), { policies: [GOLD] }),
    parseAnchor(certificate(key, key, { exts: [ext.policies(GOLD), ext.policyConstraints(0, 0)] })),
  ];
  expect(anchors.map(isConstrained)).toEqual([false, false, true, true]);
});

describe('too much input', () => {
  const levels = Array.from({ length: 12 }, (_, at) => `a${at + 1}: &a${at + 1} [${`*a${at},`.repeat(9)}]\n`);

  it.each([
    ['lines, the limit for YAML', `ca: |\n${' a\n'.repeat(400_000)}`],
    ['lines, the limit for one command', '\n'.repeat(2_000_001)],
    [
      'the limit for certdata.txt',
      certdata(nssRoot(root), `CKA_ID MULTILINE_OCTAL\n${'\\000'.repeat(70_000)}\nEND\n`),
    ],
    ['those that aliases repeat', `a0: &a0 a\n${levels.join('')}`],
  ])('is refused: %s', (limit, content) => {
    expect(refusalOf(saved(content), { skipUnreadable: true })).toContain(limit);
  });

  it('is refused by the sizes of its files, before any is read', () => {
    const folder = folderOf({ a: '', b: '' });
    for (const name of 'ab') truncateSync(join(folder, name), 60 * 2 ** 20);
    expect(refusalOf(folder)).toContain('bytes, the limit for one command');
    expect(errorOf(() => readCertificateFiles([folder]))).toContain('bytes, the limit for one command');
  });
});
