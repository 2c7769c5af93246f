// npm run bench:receipts -- [HOSTS [FOLDER]]: `status` on the receipts of a simulated fleet, which holds Mozilla's list as
// Node has it. With FOLDER, the files and the report stay there.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { rootCertificates } from 'node:tls';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { recordsFor } from '../../src/core/anchor/distrust-record.js';
import { readPem } from '../../src/core/formats/pem.js';
import { SimulatedStore } from '../status/stores.js';
import { info, Key, pem } from '../support/pki.js';
import { COMMAND, run } from '../support/rig.js';
import { remove, update } from '../support/tamp.js';

const [HOSTS, kept] = [Number(process.argv[2] ?? 5000), process.argv[3]];
const dir = kept ?? mkdtempSync(join(tmpdir(), 'tamp-receipts-'));
const write = (name, content) => writeFileSync(join(dir, name), content);
mkdirSync(join(dir, 'receipts'), { recursive: true });

const apex = new Key();
const [APEX, request] = [info(apex, { title: 'Fleet apex' }), update(1, [remove(new Key())])];
const [dropped, ...roots] = readPem(Buffer.from(rootCertificates.join('\n'))).map(({ der }) => der);
const [record] = recordsFor([parseAnchor(dropped)], [], new Date());
const FAULTS = {
  7: { kind: 'onChange', text: 'its --on-change command failed: it exited with 1' },
  13: {
    kind: 'scan',
    text: `/opt/app/venv/lib/python3.12/site-packages/certifi/cacert.pem holds the distrusted key ${record.keyId.toString('hex')}`,
  },
};

const certificates = Array.from({ length: HOSTS }, (_, index) => {
  const isBehind = index % 25 === 3;
  const store = new SimulatedStore(
    '',
    [APEX, isBehind ? dropped : record.der, ...roots],
    `urn:uuid:${randomUUID()}`,
  );
  Object.assign(store.health, {
    host: `${['web', 'db', 'edge'][index % 3]}-${index + 1}`,
    position: { name: 'prod', number: isBehind ? 41n : 42n },
    publishedAt: new Date(Math.floor(Date.now() / 864e5 - (isBehind ? 5 : 1)) * 864e5),
    exporting: true,
    following: true,
    problems: [FAULTS[index % 60] ?? []].flat(),
    notes: [
      {
        kind: 'export',
        text: 'left out of /var/lib/tamp-hsm-export/java.p12, as pkcs12 cannot carry its constraints: Partner root',
      },
    ],
  });
  if (index % 140 !== 99) write(`receipts/${index}`, store.apply(request, apex));
  return pem(store.certificate.der);
});
write('stores.pem', certificates.join(''));
write('roots.pem', roots.map((der) => pem(der)).join(''));
write(
  'peak.cjs',
  "process.on('exit', () => require('fs').writeFileSync('peak', `${process.resourceUsage().maxRSS}`));",
);

const started = performance.now();
const args = [
  'status',
  '--receipts',
  'receipts',
  '--store-cert',
  'stores.pem',
  '--against',
  'roots.pem',
  ...(kept ? ['--html', 'report.html'] : []),
];
const { stdout, stderr } = await run(process.execPath, ['-r', './peak.cjs', COMMAND, ...args], { cwd: dir });
assert.match(stdout, /differs/, stderr);
console.log(
  `${HOSTS} receipts: ${((performance.now() - started) / 1000).toFixed(1)} s, ${Math.round(Number(readFileSync(join(dir, 'peak'))) * 1.024e-3)} MB`,
);
if (!kept) rmSync(dir, { recursive: true });
