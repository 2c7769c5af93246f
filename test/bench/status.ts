// npm run bench:status -- [STORES [PAGE]]: the time and peak memory of `status` on a simulated fleet.
import assert from 'node:assert/strict';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { distrustRecord } from '../../src/core/anchor/distrust-record.js';
import { serveStores, SimulatedStore } from '../status/stores.js';
import { certificate, dn, extension, info, Key, named, names, pem, subtrees } from '../support/pki.js';
import { COMMAND, run } from '../support/rig.js';
import { QUERY, remove, update, UPDATE } from '../support/tamp.js';
import { octets } from '../../src/core/der/write.js';

const [STORES, ROOTS, MOST_MEGABYTES] = [Number(process.argv[2] ?? 500), 150, 500];
const dir = mkdtempSync(join(tmpdir(), 'tamp-status-'));
const page = resolve(process.argv[3] ?? join(dir, 'report.html'));
const write = (name, content) => writeFileSync(join(dir, name), content);
const keyNamed = (name) => new Key('p256', { name: dn('Example', name) });

/** Padded to 1,400 bytes, as a root with a 4,096-bit RSA key is. */
function root(key, index) {
  const until =
    Date.now() + (index < 3 ? index * 60 - 40 : 400 + ((index * 37) % 83) ** 2 * 1.1) * 86_400_000;
  return certificate(key, key, {
    until,
    exts: [extension('1.3.6.1.4.1.32473.9', octets(Buffer.alloc(950)))],
  });
}

const [apex, monitor, operations, partner] = ['Apex', 'Monitoring', 'Operations', 'Partner desk'].map(
  keyNamed,
);
const signers = [
  info(apex, { title: 'Fleet apex' }),
  named(monitor, {}, QUERY),
  named(operations, {}, QUERY, UPDATE),
  named(partner, { names: subtrees([names.dns('partner.example')]) }, QUERY, UPDATE),
];
const keys = Array.from({ length: ROOTS }, (_, index) => keyNamed(`Root CA ${index + 1}`));
const roots = keys.map(root);
const strays = Array.from({ length: 6 }, (_, index) => root(keyNamed(`Lab Root ${index + 1}`), 50 + index));
const record = distrustRecord(parseAnchor(roots[40]), new Date()).der;

/** One store in twenty-five has drifted, in one of several ways. */
function rootsOf(index) {
  if (index % 25 !== 1) return roots;
  const way = Math.floor(index / 25) % 14;
  const kept = [...roots.toSpliced(10 + (way % 5), 1), strays[way % 6]];
  return way % 4 === 0 ? kept.map((der) => (der === roots[40] ? record : der)) : kept;
}

const stores = Array.from(
  { length: STORES },
  (_, index) => new SimulatedStore(`gateway-${index + 1}`, [...signers, ...rootsOf(index)]),
);
const server = await serveStores(stores);
stores.forEach((store, index) => write(`${index}.pem`, pem(store.certificate.der)));
write(
  'fleet.json',
  JSON.stringify({ stores: stores.map(({ url }, index) => ({ url, certificate: `${index}.pem` })) }),
);
write('roots.pem', roots.map((der) => pem(der)).join(''));
write('monitor.key', monitor.pem);
write(
  'peak.cjs',
  "process.on('exit', () => require('fs').writeFileSync('usage.json', JSON.stringify(process.resourceUsage())));",
);

async function measure(name, ...args) {
  const started = performance.now();
  const common = ['status', '--key', 'monitor.key', '--fleet', 'fleet.json', '--against', 'roots.pem'];
  const { stdout, stderr } = await run(process.execPath, ['-r', './peak.cjs', COMMAND, ...common, ...args], {
    cwd: dir,
  });
  const seconds = (performance.now() - started) / 1000;
  const { maxRSS, userCPUTime, systemCPUTime } = JSON.parse(readFileSync(join(dir, 'usage.json'), 'utf8'));
  const megabytes = (maxRSS * 1024) / 1e6;
  console.log(
    `| ${name} | ${seconds.toFixed(1)} s | ${((userCPUTime + systemCPUTime) / 1e6).toFixed(1)} s | ${megabytes.toFixed(0)} MB |`,
  );
  assert.ok(stdout, stderr);
  assert.ok(megabytes < MOST_MEGABYTES, `status took more than ${MOST_MEGABYTES} MB`);
  return stdout;
}

try {
  console.log(
    `${STORES} stores with ${ROOTS} roots each; ${cpus().length} x ${cpus()[0].model}, Node ${process.version}\n`,
  );
  console.log('| status --against | Time | CPU | Peak memory |\n|---|---|---|---|');
  const restored = stores.at(-1);
  const backup = restored.state;
  restored.apply(update(5, [remove(keys[20])]), operations);
  assert.doesNotMatch(await measure('with a new record', '--record', 'record.json'), /FAILED/);
  restored.state = backup;
  const outages = stores.filter((_, index) => index % 200 === 90);
  for (const store of outages) store.down = true;
  const json = await measure(
    'with that record, --json and --html',
    '--record',
    'record.json',
    '--json',
    '--html',
    page,
  );
  const statuses = JSON.parse(json).stores.map(({ status }) => status);
  assert.equal(statuses.indexOf('rolledBack'), STORES - 1);
  assert.equal(statuses.filter((status) => status === 'failed').length, outages.length);
} finally {
  server.close();
  rmSync(dir, { recursive: true });
}
