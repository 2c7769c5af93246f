// Each difference between clients that `plan` knows, with the clients that accept the chain all the same.
import { SERVER_AUTH } from '../../src/core/anchor/use-limits.js';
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
