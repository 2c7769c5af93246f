// Anchor files and folders as people save them.
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { wrapCertificate } from '../../src/core/anchor/build.js';
import { splitDer } from '../../src/core/der/read.js';
import { NULL, octets, oid, sequence, tlv } from '../../src/core/der/write.js';
import { standIn } from '../../src/core/exports/stand-in.js';
import { readCertificateFiles, readKeyHolders, readOneAnchor } from '../../src/io/files/anchors.js';
import { placeholder } from '../../src/core/formats/placeholder.js';
import { parseCertificate } from '../../src/core/x509/certificate.js';
import { base64, EMAIL, p11, SERVER, trustedCertificate } from '../formats/samples.js';
import {
  ANY_CONTENT,
  certificate,
  dn,
  ext,
  extension,
  GOLD,
  info,
  Key,
  leaf,
  names,
  pem,
  pkcs7,
  RED,
} from '../support/pki.js';
import { errorOf, folderOf, read, refusalOf, saved } from './scratch.js';

const key = new Key();
const [a, b] = [certificate(key), certificate(new Key())];
const clean = pem(a) + pem(b);
const utf16 = (text) => Buffer.from(text, 'utf16le');
const joined = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const indefinite = (der) => joined([der[0], 0x80], splitDer(der).body, [0, 0]);
const root = (name, fields = {}) =>
  certificate(new Key('p256', { name: dn('Example', name) }), undefined, fields);
const badTime = (der) =>
  Buffer.from(der.toString('latin1').replace('200101000000Z', '201301000000Z'), 'latin1');

it.each([
  ['CRLF and a byte-order mark', `\ufeff${clean.replaceAll('\n', '\r\n')}`],
  ['CR alone', clean.replaceAll('\n', '\r')],
  ['UTF-16', utf16(`\ufeff${clean}`)],
  ['UTF-16, big-endian and unmarked', utf16(clean).swap16()],
  ['UTF-16 appended to ASCII', joined(pem(a), utf16(`\ufeff${pem(b)}`))],
  ['a legacy code page around the blocks', Buffer.from(`# Société\n${pem(a)}0 Zürich\n${pem(b)}§`, 'latin1')],
  ['indentation', clean.replace(/^/gm, ' \t')],
  ['indentation under titles that look like YAML', `Subject: one\n${clean.replace(/^/gm, '  ')}`],
  ['titles with commas', `subject=C = US, O = One\n${pem(a)}\n"Two", "Inc."\n${pem(b)}`],
  ['blocks joined by a comma', `${pem(a).trim()},${pem(b)}`],
  ['no line breaks', clean.replaceAll('\n', '')],
  ['a literal \\n', clean.replaceAll('\n', '\\n')],
  ['a literal \\r\\n in an environment file', `ROOTS="${clean.replaceAll('\n', '\\r\\n')}"\n`],
  ['base64 of PEM', `${base64(`# Roots\n${clean}`).replace(/.{76}/g, '$&\n')}\n`],
  ['base64 of two PEM files, joined', `${base64(pem(a).padEnd(3001))}\n${base64(pem(b))}`],
  ['repeats', clean + clean],
  ['PKCS#7', pkcs7([a, b])],
  ['PKCS#7 in PEM', pem(pkcs7([a, b]), 'PKCS7')],
  ['PKCS#7 in BER', indefinite(pkcs7([a, b]))],
  ['DER with a final newline', joined(pkcs7([a, b]), '\n')],
  ['BER with a final CRLF', joined(indefinite(pkcs7([a, b])), '\r\n')],
  ['bare base64', `${base64(pkcs7([a, b]))}\r\n`],
  ['a TrustAnchorList', sequence(a, b)],
  [
    'a TrustAnchorList in a ContentInfo',
    sequence(oid('1.2.840.113549.1.9.16.1.34'), tlv(0xa0, sequence(a, b))),
  ],
])('reads %s', (_, content) => {
  expect(read(saved(content))).toMatchObject({ anchors: [a, b], warnings: [] });
});

it.each([
  ['is empty', ' \n'],
  ['not PEM, DER or base64', '<html>404</html>'],
  ['not PEM, DER or base64', joined(Buffer.from('BKS-\x02'), a)],
  ['block 2 is cut short', clean.slice(0, -100)],
  ['block 2 is not base64', pem(a) + pem(b).replace('M', '?')],
  ['block 2: ', pem(a) + pem(b.subarray(0, -1))],
  ['damaged BEGIN or END', pem(a) + pem(b).replaceAll('-----', '—')],
  ['commented out', pem(a) + pem(b).replace(/^/gm, '# ')],
  ['without a BEGIN line', `${pem(a)}${base64(b)}\n`],
  ['PEM in base64', `${pem(a)}ca.crt: ${base64(pem(b))}\n`],
  ['distrusted', `x-distrusted: true\n${clean}`],
  ['a private key', clean + key.pem],
  ['a signed message', pkcs7([a], tlv(0xa0, octets(b)))],
  ['bytes follow', joined(a, b)],
])('refuses a whole file, by name: %s', (cause, content) => {
  const path = saved(content);
  expect(refusalOf(path)).toMatch(new RegExp(`^${path}: .*${cause}`));
});

it('advises no flag for lists where one anchor is read, as none applies there', () => {
  const list = saved(trustedCertificate(a, { trust: [SERVER], reject: [EMAIL] }));
  expect(errorOf(() => readOneAnchor(list, () => {}))).toMatch(/some uses only.*\n.*file of its own$/);
});

describe('entries that cannot be read', () => {
  const noKeyId = root('Second', { exts: [extension('2.5.29.32', NULL)] });
  const files = () => [
    saved(pem(badTime(root('First'))) + pem(a) + pem(b).slice(0, 90)),
    saved(pem(noKeyId) + pem(b)),
  ];
  const faults = [
    /block 1, CN=First,O=Example: .*validity/,
    /block 3 is cut short/,
    /CN=Second,O=Example: .*certificatePolicies/,
  ];

  it('are all named in one run, by subject and field', () => {
    const said = refusalOf(files());
    for (const fault of [...faults, /--skip-unreadable/]) expect(said).toMatch(fault);
  });

  it('are named and left out when asked', () => {
    const { anchors, warnings } = read(files(), { skipUnreadable: true });
    expect(anchors).toEqual([a, b]);
    expect(warnings).toEqual(expect.arrayContaining(faults.map((fault) => expect.stringMatching(fault))));
  });

  it.each([
    ['a commented-out block', pem(a) + pem(b).replace(/^/gm, '# ')],
    ['a block that is cut short by the next', pem(b).slice(0, 200) + pem(a)],
  ])('include %s, which is never taken', (_, content) => {
    expect(read(saved(content), { skipUnreadable: true }).anchors).toEqual([a]);
  });

  it('never include a missing file, and never leave an empty list', () => {
    expect(refusalOf([saved(a), '/no/such/file'], { skipUnreadable: true })).toContain('no such file');
    expect(refusalOf(saved(badTime(a)), { skipUnreadable: true })).toContain('holds no anchor');
  });
});

describe('a folder', () => {
  it('stands for its files, without the hidden ones', () => {
    const folder = folderOf({ 'first.der': a, 'second.cer': base64(b), '.DS_Store': 'junk' });
    expect(read(folder)).toMatchObject({ anchors: [a, b], warnings: [] });
  });

  it('has its subfolders and leftovers skipped and named', () => {
    const leftovers = [
      '#b.pem#',
      'b.crt.dpkg-old',
      'b.crt.rpmsave',
      'b.pem.BAK',
      'b.pem.bak.2024',
      'b.pem.disabled',
      'b.pem~',
    ];
    const folder = folderOf({
      'gold.pem': a,
      'retired/b.pem': b,
      ...Object.fromEntries(leftovers.map((name) => [name, b])),
    });
    expect(read(folder)).toMatchObject({
      anchors: [a],
      warnings: [
        `${folder}: 7 leftovers are skipped: ${leftovers.join('; ')}`,
        `${folder}: retired is a subfolder, and is skipped`,
      ],
    });
  });

  it('is refused for a broken link, unless that is only an index entry or skipping is asked for', () => {
    const folder = folderOf({ 'a.pem': a });
    symlinkSync('a.pem', join(folder, '0a1b2c3d.0'));
    symlinkSync('gone.pem', join(folder, '1a1b2c3d.0'));
    expect(read(folder)).toMatchObject({
      anchors: [a],
      warnings: [expect.stringContaining('1a1b2c3d.0 is a broken link')],
    });
    symlinkSync('gone.pem', join(folder, 'b.pem'));
    expect(refusalOf(folder)).toContain('b.pem: it is a broken link to gone.pem');
    expect(read(folder, { skipUnreadable: true }).anchors).toEqual([a]);
  });

  it('of store certificates gives no leftover, and may have no subfolder', () => {
    expect(readCertificateFiles([folderOf({ a, 'b.disabled': b })]).map(({ der }) => der)).toEqual([a]);
    expect(errorOf(() => readCertificateFiles([folderOf({ a, 'more/b': b })]))).toContain(
      'folder inside a folder',
    );
  });
});

describe('two certificates for one key', () => {
  const again = (fields) => certificate(key, key, { serial: 2, ...fields });
  const early = again({ until: '2090-01-01' });

  it.each([
    [
      'the valid one to a renewal that is not valid yet',
      early,
      certificate(key, key, { from: '2089-01-01' }),
    ],
    [
      'the valid cross-certificate to an expired root',
      certificate(key, new Key()),
      again({ until: '2021-01-01' }),
    ],
    ['the root to a cross-certificate that outlives it', early, certificate(key, new Key())],
    ['the later expiry, all else being equal', a, early],
    ['the one with more limits, if it is the better anyway', certificate(key, key, { pathLength: 0 }), early],
  ])('prefers %s, and names both', (_, kept, dropped) => {
    for (const order of [pem(kept) + pem(dropped), pem(dropped) + pem(kept)]) {
      const { anchors, warnings } = read(saved(order));
      expect(anchors).toEqual([kept]);
      expect(warnings[0]).toMatch(/\[serial 0.*] shares its key .* in place of .*\[serial 0/);
    }
  });

  it.each([
    ['name constraints', { exts: [ext.names([names.dns('corp.test')])] }],
    ['path length', { pathLength: 1 }],
    ['policies', { exts: [ext.policies(GOLD)] }],
    ['policy flags', { exts: [ext.inhibitAny(0)] }],
    ['purposes', { exts: [ext.purposes(EMAIL)] }],
    ['may not issue certificates', { ca: false }],
    ['a critical extension', { exts: [extension(RED, NULL, true)] }],
  ])('refuses to drop a limit: %s', (limit, fields) => {
    const path = saved(pem(a) + pem(again({ until: '2090-01-01', ...fields })));
    expect(refusalOf(path)).toMatch(new RegExp(`serial 02.*has a limit \\(${limit}\\).*serial 01`));
  });

  it('refuses to choose the one that may sign messages, or between forms', () => {
    const manager = certificate(key, key, { exts: [ext.maySign(ANY_CONTENT)] });
    expect(refusalOf([saved(manager), saved(early)])).toContain('what it may sign');
    expect(refusalOf([saved(a), saved(info(key))])).toContain('different anchors');
  });

  it('leaves out both when asked to skip what it refuses', () => {
    const path = saved(clean + pem(again({ until: '2090-01-01', pathLength: 0 })));
    expect(read(path, { skipUnreadable: true }).anchors).toEqual([b]);
  });

  it('does not hinder taking trust away, and neither do trust settings', () => {
    const other = again({ until: '2090-01-01', pathLength: 0 });
    const paths = [pem(a) + pem(other), p11.distrust(b), trustedCertificate(b, { reject: [SERVER] })];
    expect(readKeyHolders(paths.map(saved), () => {}).map(({ anchor }) => anchor.der)).toEqual([a, other, b]);
  });
});

describe('warnings', () => {
  it.each([
    ['is not self-signed', certificate(key, new Key())],
    ['expired on 2021-01-01T00:00:00Z', certificate(key, key, { until: '2021-01-01' })],
    ['is not valid until 2098-01-01T00:00:00Z', certificate(key, key, { from: '2098-01-01' })],
    ['is not a CA certificate', leaf(key, {}, key)],
    ['has a key that `verify` cannot use', certificate(new Key('rsa1024'))],
    [
      'has a name constraint that cannot be read',
      certificate(key, key, { exts: [ext.names([names.uri('spiffe://a.test')])] }),
    ],
  ])('say of a certificate that it %s', (warning, der) => {
    expect(read(saved(der))).toMatchObject({
      anchors: [der],
      warnings: [expect.stringContaining(`O=Example) ${warning}`)],
    });
  });

  it('do not ask an apex or a manager to be a CA', () => {
    const warnings = [];
    readOneAnchor(saved(leaf(key, {}, key)), (text) => warnings.push(text));
    expect(warnings).toEqual([]);
    expect(read(saved(leaf(key, { exts: [ext.maySign(ANY_CONTENT)] }, key))).warnings).toEqual([]);
  });

  it('fold into one line with a count, across files', () => {
    const files = Array.from({ length: 20 }, (_, index) =>
      saved(root(`Old ${index}`, { until: '2021-01-01' })),
    );
    expect(read(files).warnings).toEqual([
      expect.stringMatching(/^20 certificates have expired: .*Old 0.*; and 17 more$/),
    ]);
  });
});

describe('our own exports', () => {
  it('have a placeholder that is no anchor', () => {
    expect(refusalOf(saved(pem(placeholder())))).toContain('holds no anchor');
    expect(read([saved(pem(placeholder())), saved(a)])).toMatchObject({
      anchors: [a],
      warnings: [expect.stringContaining('placeholder')],
    });
  });

  it('have stand-ins that keep their limits', () => {
    const { limits } = parseAnchor(certificate(key, key, { exts: [ext.names([names.dns('corp.test')])] }));
    const limited = wrapCertificate(parseCertificate(a), { names: limits.names, pathLength: 1 });
    const [back] = read(saved(pem(standIn(limited)))).found;
    expect(back).toMatchObject({ limits, pathLength: 1 });
    expect(refusalOf([saved(standIn(limited)), saved(a)])).toContain('name constraints, path length');
  });
});
