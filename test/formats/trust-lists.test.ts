// Lists that say what each root is trusted for: certdata.txt, p11-kit files and TRUSTED CERTIFICATEs.
import { describe, expect, it } from 'vitest';
import { describeAnchor } from '../../src/core/anchor/describe.js';
import { boolean, integer, NULL, sequence } from '../../src/core/der/write.js';
import { folderOf, read, refusalOf, saved } from '../files/scratch.js';
import { certificate, controls, ext, extension, GOLD, info, Key, names, pem, RED } from '../support/pki.js';
import {
  ANY_USE,
  certdata,
  CLIENT,
  CODE,
  EMAIL,
  LEVEL,
  nssRoot,
  nssTrust,
  p11,
  SERVER,
  trustedCertificate,
} from './samples.js';

const keys = Array.from({ length: 4 }, () => new Key());
const [key, mailKey] = keys;
const [web, mail, idle, bad] = keys.map((each) => certificate(each));
const forServers = { purpose: SERVER };
const described = (content, options = {}) =>
  describeAnchor(read([content].flat().map(saved), options).found[0]);

const mozilla = certdata(
  nssRoot(web),
  nssRoot(mail, { server: LEVEL.none, email: LEVEL.root }),
  nssRoot(idle, { server: LEVEL.none }),
  nssRoot(bad, { server: LEVEL.never, email: LEVEL.never }),
);

describe.each([
  ['certdata.txt', mozilla],
  [
    'certdata.txt in the words of PKCS#11 3.2',
    mozilla
      .replaceAll('CKO_NSS_TRUST', 'CKO_TRUST')
      .replaceAll('CKA_TRUST_', 'CKA_PKCS_TRUST_')
      .replaceAll(LEVEL.root, 'CKT_TRUST_ANCHOR')
      .replaceAll(LEVEL.none, 'CKT_TRUST_MUST_VERIFY_TRUST')
      .replaceAll(LEVEL.never, 'CKT_NOT_TRUSTED'),
  ],
  [
    'a p11-kit file',
    p11.staple(key, ext.purposes(SERVER)) +
      p11.root(web) +
      p11.root(mail) +
      p11.staple(mailKey, ext.purposes(EMAIL)) +
      p11.object(pem(idle)) +
      p11.distrust(bad),
  ],
  [
    'TRUSTED CERTIFICATEs',
    trustedCertificate(web, { trust: [SERVER] }) +
      trustedCertificate(mail, { trust: [EMAIL] }) +
      trustedCertificate(idle, { trust: [] }) +
      trustedCertificate(bad, { reject: [SERVER, CLIENT, CODE, EMAIL] }),
  ],
])('%s', (_, list) => {
  it('gives the roots for a purpose as plain certificates, and names what is left out', () => {
    expect(read(saved(list), forServers)).toMatchObject({
      anchors: [web],
      warnings: [
        expect.stringMatching(`${keys[1].hexId}.* is not trusted for serverAuth`),
        expect.stringMatching(`${keys[2].hexId}.* is not trusted as a root`),
        expect.stringMatching(`${keys[3].hexId}.* is distrusted`),
      ],
    });
    expect(read(saved(list), { purpose: EMAIL }).anchors).toEqual([mail]);
  });

  it('is refused without a purpose, and for one that it gives to no root', () => {
    expect(refusalOf(saved(list))).toContain('--purpose; the files name emailProtection, serverAuth');
    expect(refusalOf(saved(list), { purpose: RED })).toContain(`no root is trusted for ${RED}`);
  });

  it('is read as Windows saves it', () => {
    const path = saved(Buffer.from(`\ufeff${list.replaceAll('\n', '\r\n')}`, 'utf16le'));
    expect(read(path, forServers).anchors).toEqual([web]);
  });
});

describe('TRUSTED CERTIFICATEs with no purpose chosen', () => {
  it('are taken if they only name their uses, with a warning that names them', () => {
    expect(read(saved(trustedCertificate(web, { trust: [SERVER] })))).toMatchObject({
      anchors: [web],
      warnings: [expect.stringMatching(`${key.hexId}.*names the uses`)],
    });
    expect(read(saved(trustedCertificate(web, { trust: [ANY_USE] }))).warnings).toEqual([]);
  });

  it('are refused if they reject a use, which a chosen purpose settles', () => {
    const path = saved(trustedCertificate(web, { reject: [EMAIL] }));
    expect(refusalOf(path)).toContain('--purpose');
    expect(read(path, forServers).anchors).toEqual([web]);
    expect(refusalOf(path, { purpose: EMAIL })).toContain('holds no anchor');
  });
});

describe('a distrust', () => {
  it.each([
    ['p11-kit, by certificate', p11.distrust(web)],
    ['p11-kit, by another certificate of the key', p11.distrust(certificate(key, mailKey))],
    ['p11-kit, by issuer and serial number', p11.distrustSerial(web)],
    ['p11-kit, by key', p11.distrustKey(key)],
    ['p11-kit, as a stapled rejection', p11.staple(key, p11.rejecting(SERVER))],
    ['certdata.txt, with no certificate', certdata(nssTrust(web, { server: LEVEL.never }))],
    ['a TRUSTED CERTIFICATE', trustedCertificate(web, { reject: [SERVER] })],
  ])('binds the other files, in any order: %s', (_, distrust) => {
    const plain = pem(web) + pem(mail);
    for (const paths of [folderOf({ a: plain, b: distrust }), [saved(distrust), saved(plain)]]) {
      const { anchors, warnings } = read(paths, forServers);
      expect(anchors).toEqual([mail]);
      expect(warnings).toContainEqual(expect.stringMatching(`(?=.*${key.hexId}).*a list distrusts`));
    }
  });

  it('by serial number spares other issuers, and takes every form of the key', () => {
    const paths = [p11.distrustSerial(web), web, info(key), mail].map(saved);
    expect(read(paths).anchors).toEqual([mail]);
  });

  it('is not what an entry means that is merely not trusted', () => {
    expect(read([saved(p11.object('trusted: false', pem(web))), saved(web)]).anchors).toEqual([web]);
  });
});

describe('a distrust date', () => {
  const dates = ['nss-server-distrust-after: "240101000000Z"', 'nss-email-distrust-after: "230101000000Z"'];

  it.each([
    ['servers', SERVER, '2024-01-01T00:00:00Z'],
    ['e-mail', EMAIL, '2023-01-01T00:00:00Z'],
    ['code', CODE, undefined],
    ['any purpose', undefined, '2023-01-01T00:00:00Z'],
  ])('is the one that the list gives for %s', (_, purpose, date) => {
    expect(described(p11.root(web, ...dates), { purpose }).distrustAfter).toBe(date);
  });

  it('binds a plain copy of the root in another file', () => {
    const paths = [web, certdata(nssRoot(web, { serverDate: '241130235959Z' }))].map(saved);
    expect(read(paths, forServers).found).toMatchObject([
      { distrustAfter: new Date('2024-11-30T23:59:59Z') },
    ]);
  });

  it('is added to a root whose name constraint cannot be read', () => {
    const odd = certificate(key, key, { exts: [ext.names([names.uri('spiffe://a.test')])] });
    expect(described(p11.root(odd, dates[0]))).toMatchObject({
      distrustAfter: '2024-01-01T00:00:00Z',
      permittedNames: ['uri:spiffe://a.test'],
    });
  });

  it('refuses an anchor of that key which lacks it', () => {
    const paths = [info(key, { path: controls(key.name) }), p11.object(dates[0], pem(web))].map(saved);
    expect(refusalOf(paths)).toContain('a list limits its key (distrust date)');
  });
});

describe('a stapled extension', () => {
  const permit = (name) => ext.names([names.dns(name)]);

  it.each([
    ['name constraints', permit('corp.test'), { permittedNames: ['dns:corp.test'] }],
    ['a path length', extension('2.5.29.19', sequence(boolean(true), integer(0))), { pathLength: 0 }],
    ['policies', ext.policies(GOLD), { policies: [GOLD] }],
    ['a policy flag', ext.inhibitAny(0), { policyFlags: ['inhibitAnyPolicy'] }],
  ])('becomes a limit, from any file: %s', (_, stapled, limit) => {
    expect(described([web, p11.staple(key, stapled)])).toMatchObject({ form: 'taInfo', ...limit });
  });

  it("narrows the certificate's own limits and other staples, and never lifts them", () => {
    const own = p11.root(certificate(key, key, { exts: [permit('corp.test')] }));
    expect(described(own + p11.staple(key, permit('test')))).toMatchObject({ form: 'certificate' });
    const both = p11.staple(key, permit('a.corp.test')) + p11.staple(key, permit('test'));
    expect(described(own + both).permittedNames).toEqual(['dns:a.corp.test']);
  });

  it('can say that the certificate is no CA', () => {
    const list = p11.root(web) + p11.root(mail) + p11.staple(key, extension('2.5.29.19', sequence()));
    expect(read(saved(list)).anchors).toEqual([mail]);
  });

  it.each([
    ['unknown and critical', extension(RED, NULL, true)],
    ['malformed', extension('2.5.29.37', NULL)],
  ])('that is %s takes its root with it', (_, stapled) => {
    const path = saved(p11.root(web) + p11.root(mail) + p11.staple(key, stapled));
    expect(refusalOf(path)).toContain(key.hexId);
    expect(read(path, { skipUnreadable: true }).anchors).toEqual([mail]);
  });
});

it.each([
  ['neither octal bytes nor END', mozilla.replace('\\060', '\\06x')],
  ['cut short', mozilla.slice(0, mozilla.lastIndexOf('END'))],
  ['trust for SERVER_AUTH is unknown', mozilla.replace(LEVEL.never, 'CKT_NSS_NEW')],
  ['no CKA_CLASS line of its own', mozilla.replace('CKA_CLASS CK_OBJECT_CLASS CKO_NSS_TRUST', '')],
  ['distrust date is not a time', certdata(nssRoot(web, { serverDate: 'soon' }))],
  ['distrust date is not a time', p11.root(web, 'nss-server-distrust-after: "2024-01-01"')],
  ['neither true nor false', p11.root(web, 'x-distrusted: yes')],
  ['names no certificate', p11.root(web) + p11.object('x-distrusted: true')],
  ['not base64', p11.root(web) + p11.distrust(bad).replace('MII', '?II')],
  ['lacks its key', p11.root(web) + p11.object('class: x-certificate-extension', 'value: "0%00"')],
])('refuses a damaged list by line, even when asked to skip: %s', (cause, list) => {
  expect(refusalOf(saved(list), { ...forServers, skipUnreadable: true })).toMatch(
    new RegExp(`line \\d+: .*${cause}`),
  );
});

it("lends no object's trust to a certificate that was appended to the file", () => {
  expect(refusalOf(saved(p11.root(web) + pem(bad)))).toContain('more than one PEM block');
});

it('takes no certificate that its trust object was not made for', () => {
  const swapped = nssRoot(certificate(key)).split('\n# Trust')[0] + nssTrust(web);
  expect(refusalOf(saved(certdata(swapped)), forServers)).toContain('does not have the hash');
});
