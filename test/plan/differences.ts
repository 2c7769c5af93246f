// Each difference between clients that `plan` knows, with the clients that accept the chain all the same.
import { SERVER_AUTH } from '../../src/core/anchor/use-limits.js';
import { boolean, integer, octets, oid, sequence, tlv } from '../../src/core/der/write.js';
import { encodeTrustStore } from '../../src/core/exports/pkcs12.js';
import { parseCertificate } from '../../src/core/x509/certificate.js';
import { CLIENTS, judgeAs } from '../../src/desk/plan/clients.js';
import { blankRig } from '../support/fixtures.js';
import { certificate, ext, extension, Key, names, pem } from '../support/pki.js';
import { issue, REAL, serve, serverUnder } from './handshakes.js';

const [root, other, middle] = [new Key(), new Key(), new Key()];
const twin = new Key('p256', { name: root.name });
const [ROOT, MIDDLE, EXPIRED] = [
  issue(root, root),
  issue(middle, root, { serial: 2 }),
  { until: '2021-01-01' },
];
const viaMiddle = [serverUnder(middle), MIDDLE];
const pinned = serverUnder(undefined);

const CA = (...length) => extension('2.5.29.19', sequence(boolean(true), ...length), true);
const USAGE = (bits = 0x06) => extension('2.5.29.15', tlv(0x03, Buffer.of(1, bits)), true);
const rootWith = (...exts) => issue(root, root, { exts: [CA(), ...exts] });
const respelt = Object.create(root, {
  name: {
    value: Buffer.from(root.name.toString('latin1').replace('\x55\x04\x03\f', '\x55\x04\x03\x13'), 'latin1'),
  },
});
const brainpool = new Key('brainpool');

const ROWS: [string, Buffer[], Buffer[], string[]][] = [
  ['a plain chain', [ROOT], viaMiddle, ['OpenSSL', 'curl', 'Go', 'Java']],
  ['a pinned certificate', [pinned], [pinned], ['OpenSSL', 'curl', 'Go', 'Java']],
  ['an expired root', [issue(root, root, EXPIRED)], viaMiddle, ['Java']],
  ['an intermediate alone', [MIDDLE], viaMiddle, ['curl', 'Go', 'Java']],
  [
    'an expired intermediate as a root',
    [ROOT, issue(middle, root, { serial: 3, ...EXPIRED })],
    viaMiddle,
    ['Go', 'Java'],
  ],
  ['a root with a new serial', [issue(root, root, { serial: 2 })], [serverUnder(root, 'serial')], ['Go']],
  ['two roots of one name', [issue(twin, twin), ROOT], [serverUnder(root, 'name')], ['Go', 'Java']],
  [
    'an expired root, and a chain out of order',
    [issue(root, root, EXPIRED)],
    [...viaMiddle, issue(middle, other)],
    [],
  ],
  ['two cross-certificates', [ROOT], [serverUnder(middle), issue(middle, other), MIDDLE], ['Go', 'Java']],
  [
    "a name outside the root's limits",
    [certificate(root, root, { exts: [ext.names([names.dns('b.example')])] })],
    viaMiddle,
    ['Java'],
  ],
  [
    'a root that is not marked as a CA',
    [issue(root, root, { exts: [extension('2.5.29.14', Buffer.concat([Buffer.of(4, 20), root.id]))] })],
    viaMiddle,
    [],
  ],
  ['a root that may not sign certificates', [rootWith(USAGE(0x02))], viaMiddle, []],
  [
    'a root with another key id',
    [rootWith(USAGE(), extension('2.5.29.14', octets(other.id)))],
    viaMiddle,
    ['Go'],
  ],
  [
    'a root for any purpose',
    [rootWith(extension('2.5.29.37', sequence(oid('2.5.29.37.0'))))],
    viaMiddle,
    ['Go', 'Java'],
  ],
  [
    'a root whose name is in another encoding',
    [issue(respelt, respelt)],
    viaMiddle,
    ['OpenSSL', 'curl', 'Java'],
  ],
  [
    'a limit on directory names',
    [rootWith(extension('2.5.29.30', sequence(tlv(0xa1, sequence(tlv(0xa4, other.name)))), true))],
    viaMiddle,
    ['OpenSSL', 'curl', 'Java'],
  ],
  [
    'a critical inhibitAnyPolicy',
    [ROOT],
    [serverUnder(middle), issue(middle, root, { exts: [CA(), extension('2.5.29.54', integer(0), true)] })],
    ['OpenSSL', 'curl', 'Java'],
  ],
  ['a Brainpool root', [issue(brainpool, brainpool)], [serverUnder(brainpool)], ['OpenSSL', 'curl']],
  [
    'a path length of 0, and a self-issued intermediate',
    [issue(root, root, { exts: [CA(integer(0)), USAGE(), extension('2.5.29.14', octets(root.id))] })],
    [serverUnder(twin), issue(twin, root, { serial: 2 })],
    ['OpenSSL', 'curl', 'Java'],
  ],
];

export async function differencesFor(name) {
  const [rig, client] = [blankRig(), CLIENTS.find((each) => each.name === name)];
  const tries = [];
  for (const [, roots, chain] of ROWS) {
    const content =
      name === 'Java'
        ? await encodeTrustStore(
            roots.map((der) => parseCertificate(der)),
            'changeit',
          )
        : roots.map((der) => pem(der)).join('');
    tries.push([rig.file(content), await serve(rig, chain)]);
  }
  const real = await REAL[name](rig, tries);
  const found = ROWS.map(([what, roots, chain], index) => {
    const [target, ...candidates] = chain.map((der) => parseCertificate(der));
    const judged = judgeAs(
      client,
      roots.map((der) => parseCertificate(der)),
      { target, candidates, purpose: SERVER_AUTH, at: new Date() },
    );
    return { what, real: real[index], judged: !('rule' in judged) };
  });
  const expected = ROWS.map(([what, , , accepting]) => ({
    what,
    real: accepting.includes(name),
    judged: accepting.includes(name),
  }));
  return { found, expected };
}
