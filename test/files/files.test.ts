// Anchor files as people save them.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { splitDer } from '../../src/der/read.js';
import { octets, oid, sequence, tlv } from '../../src/der/write.js';
import { readAnchorFiles } from '../../src/files/anchors.js';
import { certificate, info, Key, pem, pkcs7 } from '../support/pki.js';

const scratch = mkdtempSync(join(tmpdir(), 'tamp-test-'));
afterAll(() => rmSync(scratch, { recursive: true }));

function saved(content) {
  const path = join(mkdtempSync(join(scratch, 'folder')), 'roots.txt');
  writeFileSync(path, content);
  return path;
}

function read(...paths) {
  const warnings = [];
  return {
    anchors: readAnchorFiles(paths, (text) => warnings.push(text)).map(({ anchor }) => anchor.der),
    warnings,
  };
}

const key = new Key();
const [a, b] = [certificate(key), certificate(new Key())];
const clean = pem(a) + pem(b);
const utf16 = (text) => Buffer.from(text, 'utf16le');
const indefinite = (der) => Buffer.concat([Buffer.of(der[0], 0x80), splitDer(der).body, Buffer.alloc(2)]);
const trusted = (settings) => pem(Buffer.concat([a, sequence(settings)]), 'TRUSTED CERTIFICATE');
const SERVERS = oid('1.3.6.1.5.5.7.3.1');

it.each([
  ['CRLF and a byte-order mark', `\ufeff${clean.replaceAll('\n', '\r\n')}`],
  ['CR alone', clean.replaceAll('\n', '\r')],
  ['UTF-16', utf16(`\ufeff${clean}`)],
  ['UTF-16, big-endian and unmarked', utf16(clean).swap16()],
  ['UTF-16 appended to ASCII', Buffer.concat([Buffer.from(pem(a)), utf16(`\ufeff${pem(b)}`)])],
  ['a legacy code page around the blocks', Buffer.from(`# Société\n${pem(a)}0 Zürich\n${pem(b)}§`, 'latin1')],
  ['indentation', clean.replace(/^/gm, ' \t')],
  ['no line breaks', clean.replaceAll('\n', '')],
  ['repeats', clean + clean],
  ['PKCS#7', pkcs7([a, b])],
  ['PKCS#7 in PEM', pem(pkcs7([a, b]), 'PKCS7')],
  ['PKCS#7 in BER', indefinite(pkcs7([a, b]))],
  ['bare base64', `${pkcs7([a, b]).toString('base64')}\r\n`],
  ['a TrustAnchorList', sequence(a, b)],
  [
    'a TrustAnchorList in a ContentInfo',
    sequence(oid('1.2.840.113549.1.9.16.1.34'), tlv(0xa0, sequence(a, b))),
  ],
])('reads %s', (_, content) => {
  expect(read(saved(content))).toEqual({ anchors: [a, b], warnings: [] });
});

it('reads a folder, without its hidden files', () => {
  const folder = dirname(saved(a));
  writeFileSync(join(folder, 'second.cer'), b.toString('base64'));
  writeFileSync(join(folder, '.DS_Store'), 'junk');
  expect(read(folder).anchors).toEqual([a, b]);
});

it.each([
  ['is empty', ' \n'],
  ['not PEM, DER or base64', '<html>404</html>'],
  ['block 2 is cut short', clean.slice(0, -100)],
  ['block 2 is not base64', pem(a) + pem(b).replace('M', '?')],
  ['block 2: ', pem(a) + pem(b.subarray(0, -1))],
  ['damaged BEGIN or END', pem(a) + pem(b).replaceAll('-----', '—')],
  ['commented out', pem(a) + pem(b).replace(/^/gm, '# ')],
  ['without a BEGIN line', `${pem(a)}${b.toString('base64')}\n`],
  ['distrusted', `x-distrusted: true\n${clean}`],
  ['a private key', clean + key.pem],
  ['for some uses only', trusted(tlv(0xa0, SERVERS))],
  ['a signed message', pkcs7([a], tlv(0xa0, octets(b)))],
  ['bytes follow', Buffer.concat([a, b])],
])('refuses a whole file, by name: %s', (cause, content) => {
  const path = saved(content);
  expect(() => read(path)).toThrow(new RegExp(`^${path}: .*${cause}`));
});

it.each([
  ['shares its key', pem(certificate(key, key, { until: '2050-01-01' })) + pem(a)],
  ['names the uses', trusted(sequence(SERVERS))],
])('takes a certificate with a warning that it %s', (warning, content) => {
  expect(read(saved(content))).toEqual({ anchors: [a], warnings: [expect.stringContaining(warning)] });
});

it('warns of certificates that are not self-signed or have expired, and will not choose between forms', () => {
  const { warnings } = read(saved(certificate(key, new Key(), { until: '2021-01-01' })));
  expect(warnings).toEqual([expect.stringContaining('not self-signed'), expect.stringContaining('expired')]);
  expect(() => read(saved(a), saved(info(key)))).toThrow('different anchors');
});
