// The targets for root lists. Besides not crashing, no change to one file may lift another file's distrust.
import assert from 'node:assert/strict';
import { fold } from '../../src/core/common/fold.js';
import { DerError } from '../../src/core/der/read.js';
import { boolean, integer, NULL, octets, oid, sequence, tlv } from '../../src/core/der/write.js';
import { barredBy } from '../../src/core/formats/barred.js';
import { openSshKey } from '../../src/core/formats/openssh.js';
import { readPkcs12 } from '../../src/core/formats/pkcs12.js';
import { everyAnchor, selectAnchors } from '../../src/core/formats/select.js';
import { readEntries } from '../../src/core/formats/table.js';
import * as lists from '../formats/samples.js';
import { certificate, ext, extension, GOLD, hashId, Key, names, pem } from '../support/pki.js';
import { trustFileTarget } from './fuzz-trust-file.js';

const { base64, certBag, EMAIL, LEVEL, p11, SERVER } = lists;
const NOW = new Date('2030-01-01');
const [key, banned] = [new Key(), new Key()];
const [root, other, distrusted] = [key, new Key(), banned].map((each) => certificate(each));
const blocklist = { source: 'blocklist', entries: readEntries(Buffer.from(p11.distrustKey(banned))) };

function choose(entries, random) {
  const files = [{ source: 'list', entries }, blocklist];
  const { anchors, notices } = selectAnchors(files, { purpose: random.pick([SERVER, undefined]) }, NOW);
  fold([...notices, ...barredBy(files, anchors, SERVER).notices, ...everyAnchor(files).notices]);
  assert(!anchors.some(({ anchor }) => anchor.key.der.equals(banned.spki)));
  if (anchors.length === 0) throw new DerError('no anchor');
}

const textTarget = (...texts) => {
  const seeds = texts.map((text) => Buffer.from(text));
  return (_, bytes, random) => choose(readEntries(bytes(random.pick(seeds))), random);
};

const staples = [
  ext.purposes(SERVER, EMAIL),
  ext.names([names.dns('a.test')], [names.email('b.test')]),
  ext.policies(GOLD),
  ext.policyConstraints(0, 0),
  extension('2.5.29.19', sequence(boolean(true), integer(1))),
  p11.rejecting(EMAIL),
];
const p11Text = textTarget(
  p11.root(root, 'nss-server-distrust-after: "240101000000Z"') +
    p11.staple(key, staples[0]) +
    p11.root(distrusted),
  p11.distrustSerial(other) + p11.root(other) + p11.root(root, 'nss-email-distrust-after: "%00"'),
  lists.trustedCertificate(root, { trust: [SERVER], reject: [EMAIL] }) + lists.trustedCertificate(distrusted),
);

const bags = sequence(certBag(root), certBag(other, [SERVER]), certBag(distrusted));
const legacyPart = (arc) => {
  const algorithm = sequence(
    oid(`1.2.840.113549.1.12.1.${arc}`),
    sequence(octets(Buffer.alloc(8)), integer(2)),
  );
  const data = sequence(
    integer(0),
    sequence(oid('1.2.840.113549.1.7.1'), algorithm, tlv(0x80, Buffer.alloc(32))),
  );
  return sequence(oid('1.2.840.113549.1.7.6'), tlv(0xa0, data));
};
const withMac = (algorithm) =>
  sequence(
    integer(3),
    lists.plainPart(sequence()),
    sequence(sequence(algorithm, octets(Buffer.alloc(32))), octets(Buffer.alloc(8)), integer(2)),
  );
const pbkdf2 = sequence(
  oid('1.2.840.113549.1.5.12'),
  sequence(octets(Buffer.alloc(8)), integer(2), integer(32)),
);
const stores = [
  ...[lists.plainPart(bags), lists.encryptedPart(bags), legacyPart(3), legacyPart(6)].map((part) =>
    lists.pkcs12(part),
  ),
  withMac(hashId('sha256')),
  withMac(
    sequence(oid('1.2.840.113549.1.5.14'), sequence(pbkdf2, sequence(oid('1.2.840.113549.2.9'), NULL))),
  ),
];
/** Far below the product's bound, which would leave little time for anything but hashing. */
function spend(rounds) {
  if (rounds > 1000) throw new DerError('too many rounds');
}

const hexBytes = (...parts) => Buffer.from(parts.join('').replaceAll(' ', ''), 'hex');
/** A JCEKS file with one secret key: an object with one byte array. */
const sealedKey = hexBytes(
  'cececece 00000002 00000001 00000003 000161 0000000000000000 aced0005',
  '73 72 000141 000000000000000002 0001 5b 000162 74 00025b42 78 70',
  '75 72 00025b42 000000000000000002 0000 78 70 00000002 abcd',
);
const sshString = (...parts) => {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([hexBytes(body.length.toString(16).padStart(8, '0')), body]);
};
const sshPublic = [sshString('ssh-ed25519'), sshString(Buffer.alloc(32, 2))];
const sshKey = Buffer.concat([
  Buffer.from('openssh-key-v1\0'),
  ...['none', 'none', ''].map((text) => sshString(text)),
  hexBytes('00000001'),
  sshString(...sshPublic),
  sshString(Buffer.alloc(8), ...sshPublic, sshString(Buffer.alloc(64, 1))),
]);

export const LIST_TARGETS = {
  'trust-file': trustFileTarget,
  certdata: textTarget(
    lists.certdata(
      lists.nssRoot(root, { serverDate: '240101000000Z' }),
      lists.nssTrust(other, { server: LEVEL.never }),
    ),
    lists.certdata(lists.nssRoot(distrusted), lists.nssRoot(root, { email: LEVEL.root })),
  ),
  trust(der, bytes, random) {
    if (random.below(2)) return p11Text(der, bytes, random);
    const offered = random.below(4) ? root : der(root);
    const stapled = p11.staple(key, der(random.pick(staples))) + p11.staple(key, random.pick(staples));
    return choose(readEntries(Buffer.from(p11.root(offered.length > 0 ? offered : root) + stapled)), random);
  },
  pkcs12(der, _, random) {
    const file = random.below(2) ? der(random.pick(stores)) : lists.pkcs12(lists.encryptedPart(der(bags)));
    choose(readPkcs12({ bytes: file, text: '', spend, readInner: () => undefined }) ?? [], random);
  },
  keystore(_, bytes, random) {
    if (random.below(5) === 0) return void openSshKey(bytes(sshKey));
    const body = random.pick([lists.jksBody([root, distrusted], [other]), sealedKey]);
    return choose(readEntries(lists.sealJks(bytes(body))), random);
  },
  document: textTarget(
    `${lists.configMap(pem(root))}---\n${lists.secret({ 'ca.crt': pem(distrusted), 'tls.crt': pem(other), 'tls.key': key.pem })}`,
    `a: &a [*a, {b: !!binary ${base64(pem(root))}}]\n? c\n: - "d\\n"\n`,
    JSON.stringify({ items: [{ pem: pem(root) }, { data: { 'a.der': base64(other) } }] }),
    JSON.stringify([{ ca: `data:;base64,${base64(pem(root))}` }, { pem: pem(other), trusted: false }]),
    JSON.stringify({
      roots: [{ pem: pem(root), expires: '2090-01-01' }, { url: 'https://a.test' }],
      distrusted: [pem(other)],
    }),
    `a: &a {enabled: true}\nroots:\n- <<: *a\n  pem: !tag ${JSON.stringify(pem(root))}\n`,
    `# a\nexport CA="${pem(root)}"\n[[b.c]]\nroots = ['''${pem(other)}''', {pem = ${JSON.stringify(pem(root))}}]\nd = e \\\n f\n`,
    `<?xml version="1.0"?><roots a:name='&#65;'><!-- a --><root><![CDATA[${pem(root)}]]></root><root enabled="false">${pem(other)}</root></roots>`,
    `dn: cn=a\nipaKeyTrust: trusted\ncACertificate;binary:: ${base64(root).replace(/.{70}/g, '$&\n ')}\n\n`,
    `client\n<ca>\n${pem(root)}</ca>\n<cert>\n${pem(other)}</cert>\n`,
    `# From its BEGIN CERTIFICATE line\nOurs:\n${pem(root)}${p11.distrust(certificate(new Key(), key))}`,
    lists.spiffe(root, distrusted),
    base64(pem(root)),
    pem(root).replaceAll('\n', '\\n'),
    `"Name";"Certificate"\n"One";"${pem(root)}"\n`,
  ),
};
