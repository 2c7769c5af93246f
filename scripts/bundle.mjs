// Bundles the command, the daemon and its worker. One CommonJS file starts in a fraction of the time that Node
// takes to load a hundred modules, and a module in it still runs only when a command imports it.
import { spawnSync } from 'node:child_process';
import { chmodSync, copyFileSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { rootCertificates } from 'node:tls';
import { buildSync } from 'esbuild';

/** Native, or large and seldom needed. These load from node_modules, when they are used. */
const EXTERNAL = ['pkcs11js', 'pkijs', 'asn1js', 'http-proxy-agent', 'https-proxy-agent'];
/** The less a bundle holds, the sooner it starts. A reader beside a daemon never opens the token. */
const BUNDLES = [
  { name: 'reader', entry: 'src/cli/reader.ts', external: [...EXTERNAL, 'graphene-pk11'] },
  { name: 'command', entry: 'src/cli/main.ts', external: [...EXTERNAL, 'pino', 'prom-client'] },
  { name: 'daemon', entry: 'src/cli/main.ts', external: EXTERNAL },
  { name: 'worker', entry: 'src/daemon/worker.ts', external: EXTERNAL },
];
const SAMPLE = 'dist/sample.pem';
/** Each run adds to a compiled form. Those that need a token fail, but only after they have loaded their code. */
const RUNS = [
  ['main', 'inspect', SAMPLE],
  ['main', 'identity'],
  ['main', 'verify', SAMPLE],
  ['main', 'export', '--format', 'pem-bundle'],
  ['main', 'list'],
  ['main', 'daemon'],
  ['worker'],
];

// As plain ASCII a bundle is read without decoding. esbuild leaves other characters in regular expressions.
const escaped = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

mkdirSync('dist/cli/bundles', { recursive: true });
for (const { name, entry, external } of BUNDLES) {
  const { outputFiles } = buildSync({
    entryPoints: [entry],
    write: false,
    bundle: true,
    platform: 'node',
    target: 'node20.19',
    format: 'cjs',
    external,
    supported: { 'dynamic-import': false },
    minify: true,
    define: { 'import.meta.url': 'launcherUrl' },
    // The launcher calls this function.
    banner: { js: "(function (require, launcherUrl) {'use strict';" },
    footer: { js: '})' },
    logLevel: 'warning',
  });
  writeFileSync(`dist/cli/bundles/${name}.js`, outputFiles[0].text.replace(/[\u0080-\uffff]/g, escaped));
}
writeFileSync('dist/cli/package.json', '{ "type": "commonjs" }\n');
for (const name of ['main', 'worker']) copyFileSync('scripts/launcher.cjs', `dist/cli/${name}.js`);
chmodSync('dist/cli/main.js', 0o755);

writeFileSync(SAMPLE, rootCertificates.slice(0, 20).join('\n'));
for (const [name, ...args] of RUNS) {
  const input = `globalThis.savesCompiled = true; require('./dist/cli/${name}.js')`;
  spawnSync(process.execPath, ['-', ...args], { input, env: {}, timeout: 60_000 });
}
rmSync(SAMPLE);
