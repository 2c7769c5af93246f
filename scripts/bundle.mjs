// Bundles the command and the daemon's worker. One CommonJS file starts in a fraction of the time that Node
// takes to load a hundred modules, and a module in it still runs only when a command imports it.
import { spawnSync } from 'node:child_process';
import { chmodSync, copyFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { rootCertificates } from 'node:tls';
import { build } from 'esbuild';

/** Native, or large and needed by few commands. These load from node_modules, when they are used. */
const EXTERNAL = [
  'pkcs11js',
  'pino',
  'prom-client',
  'pkijs',
  'asn1js',
  'http-proxy-agent',
  'https-proxy-agent',
];
const MAIN = './dist/cli/main.js';
const BUNDLE = 'dist/cli/command.js';
const SAMPLE = 'dist/sample.pem';
/** Each run adds to the compiled form. Those that need a token fail, but only after they have loaded their code. */
const RUNS = [['inspect', SAMPLE], ['verify', SAMPLE], ['export', '--format', 'pem-bundle'], ['list']];

await build({
  entryPoints: { command: 'src/cli/main.ts', worker: 'src/daemon/worker.ts' },
  outdir: 'dist/cli',
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  format: 'cjs',
  external: EXTERNAL,
  supported: { 'dynamic-import': false },
  minify: true,
  define: { 'import.meta.url': 'bundleUrl' },
  banner: { js: "'use strict';const bundleUrl = require('node:url').pathToFileURL(__filename);" },
  logLevel: 'warning',
});
// As plain ASCII it is read without decoding. esbuild leaves other characters in regular expressions.
const escaped = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
writeFileSync(BUNDLE, readFileSync(BUNDLE, 'utf8').replace(/[\u0080-\uffff]/g, escaped));
writeFileSync('dist/cli/package.json', '{ "type": "commonjs" }\n');
copyFileSync('scripts/launcher.cjs', MAIN);
chmodSync(MAIN, 0o755);

writeFileSync(SAMPLE, rootCertificates.slice(0, 20).join('\n'));
const input = `process.on('exit', require('${MAIN}').saveCompiled)`;
for (const args of RUNS) spawnSync(process.execPath, ['-', ...args], { input, env: {}, timeout: 60_000 });
rmSync(SAMPLE);
