// Roots inside YAML and JSON, and the files that are refused by name.
import { expect, it } from 'vitest';
import { integer, oid, sequence, tlv } from '../../src/core/der/write.js';
import { readCertificateFiles } from '../../src/io/files/anchors.js';
import { read, refusalOf, saved } from '../files/scratch.js';
import { certificate, Key, leaf, pem, pkcs7 } from '../support/pki.js';
import { base64, configMap, indented, jksBody, p11, sealJks, secret, spiffe } from './samples.js';

const [rootKey, ownKey] = [new Key(), new Key()];
const [a, b, other] = [certificate(rootKey), certificate(new Key()), certificate(new Key())];
const both = pem(a) + pem(b);
const own = pem(leaf(rootKey, {}, ownKey)) + pem(other);
const json = (value) => JSON.stringify(value, null, 2);
const item = (text) => `- ${indented(text, 2).trimStart()}`;

it.each([
  ['a ConfigMap', configMap(both)],
  ['a Secret whose bundle begins with a comment', secret({ 'ca.crt': `# Roots\n${both}` })],
  ['a Secret of DER files', secret({ 'a.der': a, 'b.der': b })],
  ['a Secret with a PKCS#7 bundle', secret({ one: pem(a), two: pkcs7([b]) })],
  ['a data URL', json({ contents: { source: `data:text/plain;charset=utf-8;base64,${base64(both)}` } })],
  ['roots whose fields say that they are trusted', json([{ pem: both, revoked: false, status: 'Included' }])],
  ['a Secret with a keystore', secret({ 'truststore.jks': sealJks(jksBody([a, b])) })],
  ['a List', `kind: List\nitems:\n${item(configMap(pem(a)))}${item(secret({ 'ca.crt': pem(b) }))}`],
  ['several documents', `---\n${configMap(pem(a))}---\n${secret({ 'ca.crt': pem(b) })}`],
  ['manifests joined without ---', configMap(pem(a)) + secret({ 'ca.crt': pem(b) })],
  [
    'a quoted string that is folded',
    `ca: "${both.replaceAll('\n', '\\n').replace(/[A-Z]{2}(?=[a-z])/g, '$&\\\n  ')}"\n`,
  ],
  ['base64 over several lines', `caBundle: >-\n${indented(base64(both).replace(/.{76}/g, '$&\n'), 2)}\n`],
  ['YAML with a root commented out', `${secret({ 'ca.crt': both })}  # old.crt: ${base64(pem(other))}\n`],
  ['YAML whose alias holds itself', `roots: &all\n- *all\n- ${JSON.stringify(both)}\n`],
  ["an API's answer", json({ data: { certificates: [pem(a), base64(pem(b))], ttl: 5, next: null } })],
  [
    'JSON with escaped slashes and pluses',
    json({ pem: both }).replaceAll('/', '\\/').replaceAll('+', '\\u002b'),
  ],
  ['JSON with a comment', `// Roots\n${spiffe(a, b)}`],
  ['YAML in a Markdown fence', `\`\`\`yaml\n${secret({ 'ca.crt': both })}\`\`\`\n`],
  ['a JSON string', json(both)],
  ['a SPIFFE bundle', spiffe(a, b)],
  ['a SPIFFE bundle in a ConfigMap', configMap(spiffe(a, b))],
  ['a SPIFFE bundle map of one domain', `{"trust_domains": {"example.org": ${spiffe(a, b)}}}`],
  [
    'a SPIFFE key with a further certificate',
    spiffe(a, b).replace(`"${base64(a)}"`, `$&, "${base64(other)}"`),
  ],
  [
    'a Secret with an older copy of itself',
    json({
      metadata: {
        annotations: {
          'kubectl.kubernetes.io/last-applied-configuration': json({
            data: { 'ca.crt': base64(pem(other)) },
          }),
        },
      },
      data: { 'ca.crt': base64(both) },
    }),
  ],
])('reads %s', (_, content) => {
  expect(read(saved(content))).toMatchObject({ anchors: [a, b], warnings: [] });
});

it.each([
  ['a TLS Secret', secret({ 'ca.crt': both, 'tls.crt': own, 'tls.key': ownKey.pem }), 'data.tls.crt'],
  ['a TLS Secret with its key taken out', secret({ 'ca.crt': both, 'tls.crt': own }), 'data.tls.crt'],
  [
    'a kubeconfig',
    json({
      clusters: [{ cluster: { 'certificate-authority-data': base64(both) } }],
      users: [{ user: { 'client-certificate-data': base64(own), 'client-key-data': base64(ownKey.pem) } }],
    }),
    'users[0].user.client-certificate-data',
  ],
])("leaves out a key's own chain in %s, and says where", (_, content, place) => {
  const { anchors, warnings } = read(saved(content));
  expect(anchors).toEqual([a, b]);
  expect(warnings).toContainEqual(expect.stringContaining(`${place} belongs to a private key's own chain`));
});

it.each([
  [
    'CADistrustedCertificates[0]',
    json({ CACertificates: [base64(a)], CADistrustedCertificates: [base64(b)] }),
  ],
  ['blocklist.old.pem', json({ roots: pem(a), blocklist: { old: { pem: pem(b) } } })],
  ['[1].pem', json([{ pem: pem(a) }, { pem: pem(b), 'Root Status': 'Removed' }])],
  ['[1].pem', json([{ pem: pem(a) }, { pem: pem(b), revoked: true }])],
  ['[1].pem', `- pem: ${json(pem(a))}\n- pem: ${json(pem(b))}\n  trusted: false\n`],
])('leaves out %s, from which the words around it withhold trust', (place, content) => {
  expect(read(saved(content))).toMatchObject({
    anchors: [a],
    warnings: [expect.stringContaining(`${place}, `)],
  });
});

it('keeps what a list inside a manifest says', () => {
  expect(read(saved(configMap(p11.root(a) + p11.distrust(b)))).anchors).toEqual([a]);
});

it('names the field that is damaged', () => {
  expect(refusalOf(saved(secret({ good: pem(a), cut: pem(b).slice(0, 200) })))).toContain(
    'data.cut: PEM block 1 is cut short',
  );
  expect(refusalOf(saved(secret({ 'a.crt': pem(a), 'b.crt': b.subarray(10) })))).toContain(
    'data.b.crt: it is of no known format',
  );
});

const table = (delimiter, quote = '"') =>
  [
    ['Name', 'Status', 'Certificate'],
    ['One', 'Removed', pem(a).trim()],
  ]
    .map((row) => row.map((cell) => quote + cell + quote).join(delimiter))
    .join('\r\n');
const signedList = (type) =>
  sequence(
    oid('1.2.840.113549.1.7.2'),
    tlv(0xa0, sequence(integer(3), tlv(0x31), sequence(oid(type)), tlv(0xa0, a), tlv(0x31))),
  );

it.each([
  ['commas', table(',')],
  ['semicolons', table(';')],
  ['tabs, in UTF-16', Buffer.from(`\ufeff${table('\t')}`, 'utf16le')],
  ['bars and no quotes', table('|', '')],
  ['a title above it', `Report: removed roots\n\n${table(',')}`],
  ['the PEM column first', `Certificate,Status\n"'${pem(a)}'",Removed\n`],
  ['no other column', `PEM\n"${pem(a)}"\n`],
  ['a literal \\n', `name,pem\nOne,${pem(a).replaceAll('\n', '\\n')}\n`],
  ['base64 of PEM', `name,pem\nOne,${base64(pem(a))}\n`],
])('refuses a table with %s', (_, content) => {
  expect(refusalOf(saved(content), { skipUnreadable: true })).toMatch(/CSV table.*\n.*certdata\.txt/);
  expect(() => readCertificateFiles([saved(content)])).toThrow('CSV table');
});

it.each([
  [/\.sst.*\n.*\.p7b/, Buffer.concat([Buffer.from('\0\0\0\0CERT'), a])],
  [/\.stl.*\n.*\.p7b/, signedList('1.3.6.1.4.1.311.10.1')],
  [/\.stl.*\n.*\.p7b/, pem(signedList('1.3.6.1.4.1.311.10.1'), 'PKCS7')],
  [/ICAO master list\n.*PEM/, signedList('2.23.136.1.1.2')],
  [/ICAO PKD.*\n.*PEM/, `dn: c=DE,dc=data\npkdMasterListContent:: ${base64(pkcs7([a]))}\n`],
  [/EU trusted list.*\n.*PEM/, `<?xml version="1.0"?>\n<tsl:TrustServiceStatusList Id="a">${pem(a)}`],
  [/SPIFFE bundle, but is not valid JSON/, spiffe(a).slice(0, -5)],
  [/JWK set/, json({ keys: [{ kty: 'EC', use: 'sig', x5c: [base64(a)] }] })],
  [/several trust domains.*\n.*jq/, `{"trust_domains": {"a": ${spiffe(a)}, "b": ${spiffe(b)}}}`],
  [/holds no anchor/, json({ signer: base64(a) })],
  [
    /holds no anchor/,
    json({ annotations: { 'kubectl.kubernetes.io/last-applied-configuration': json(both) } }),
  ],
  [/nested more than/, `${'['.repeat(40)}${json(both)}${']'.repeat(40)}`],
  [/more than 500000 tokens/, `[${'1,'.repeat(500_000)}${json(both)}]`],
  [/files within files/, base64(base64(base64(base64(base64(both)))))],
])('refuses with %s', (words, content) => {
  expect(refusalOf(saved(content))).toMatch(words);
});
