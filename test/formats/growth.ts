// npx tsx test/formats/growth.ts: what the built `inspect` needs for each format, at 1, 10 and 30 times Mozilla's list.
import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { octets, sequence } from '../../src/core/der/write.js';
import { certificate, ext, extension, GOLD, Key, pem } from '../support/pki.js';
import * as lists from './samples.js';

const ROOTS = 180;
const SCALES = [1, 10, 30];
const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
// The peak comes from /proc, as `maxRSS` starts at the size of the parent process.
const REPORT_USAGE = `data:text/javascript,import { readFileSync, writeSync } from 'node:fs';
  process.on('exit', () => writeSync(3, JSON.stringify([process.cpuUsage(), readFileSync('/proc/self/status', 'utf8')])));`;

// Published roots take about 1,100 bytes, and published lists describe each in comments.
const padding = extension(GOLD, octets(Buffer.alloc(700)));
const comments = '# A line of the description that a published list has beside each root.\n'.repeat(45);
const all = Array.from({ length: ROOTS * Math.max(...SCALES) }, () => {
  const key = new Key();
  return { key, der: certificate(key, key, { exts: [padding] }) };
});
const ders = (roots) => roots.map(({ der }) => der);
const joined = (roots, write) => roots.map(write).join('');
const bundle = (roots) => joined(roots, ({ der }) => pem(der));

const FORMATS = {
  'certdata.txt': (roots) => lists.certdata(joined(roots, ({ der }) => comments + lists.nssRoot(der))),
  'p11-kit': (roots) =>
    joined(
      roots,
      ({ key, der }) => lists.p11.staple(key, ext.purposes(lists.SERVER)) + lists.p11.root(der) + comments,
    ),
  'TRUSTED CERTIFICATE': (roots) =>
    joined(roots, ({ der }) => lists.trustedCertificate(der, { trust: [lists.SERVER] })),
  PEM: bundle,
  'Base64 of PEM': (roots) => lists.base64(bundle(roots)),
  JKS: (roots) => lists.sealJks(lists.jksBody(ders(roots))),
  'PKCS#12, AES': (roots) =>
    lists.pkcs12(lists.encryptedPart(sequence(...roots.map(({ der }) => lists.certBag(der))))),
  'PKCS#12, RC2': (roots) => {
    writeFileSync(join(scratch, 'roots.pem'), bundle(roots));
    return execFileSync('openssl', 'pkcs12 -export -legacy -nokeys -passout pass: -in roots.pem'.split(' '), {
      cwd: scratch,
      maxBuffer: Infinity,
    });
  },
  SPIFFE: (roots) => lists.spiffe(...ders(roots)),
  YAML: (roots) => joined(roots, ({ der }) => `---\n${lists.configMap(pem(der))}`),
  JSON: (roots) => JSON.stringify(roots.map(({ der }) => ({ pem: pem(der) }))),
};

function measure(path, roots) {
  const { status, output } = spawnSync(
    process.execPath,
    ['--import', REPORT_USAGE, MAIN, 'inspect', path, '--purpose', 'serverAuth', '--json'],
    { stdio: ['ignore', 'pipe', 'pipe', 'pipe'], encoding: 'utf8', maxBuffer: Infinity },
  );
  assert.equal(status, 0, output[2]);
  assert.equal(JSON.parse(output[1]).anchors.length, roots);
  const [{ user, system }, memory] = JSON.parse(output[3]);
  const peak = Number(/VmHWM:\s*(\d+)/.exec(memory)[1]);
  return `${((user + system) / 1e6).toFixed(1)} s, ${Math.round(peak / 1024)} MiB`;
}

function row(name, save) {
  const cells = SCALES.map((scale) => measure(save(all.slice(0, ROOTS * scale)), ROOTS * scale));
  console.log(`| ${name} | ${cells.join(' | ')} |`);
}

const scratch = mkdtempSync(join(tmpdir(), 'tamp-growth-'));
try {
  console.log(`| Format | ${SCALES.map((scale) => `${ROOTS * scale} roots`).join(' | ')} |`);
  for (const [name, write] of Object.entries(FORMATS)) {
    row(name, (roots) => {
      const path = join(scratch, 'list');
      writeFileSync(path, write(roots));
      return path;
    });
  }
  row('A folder', (roots) => {
    const folder = join(scratch, String(roots.length));
    mkdirSync(folder);
    roots.forEach(({ der }, index) => writeFileSync(join(folder, `${index}.crt`), pem(der)));
    return folder;
  });
} finally {
  rmSync(scratch, { recursive: true });
}
