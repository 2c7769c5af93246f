// Bundles the command, the daemon's worker and its scan. One CommonJS file starts in a fraction of the time that Node takes
// to load a hundred modules, and a module in it still runs only when a command imports it.
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { buildSync } from 'esbuild';

/** Nearly every run needs these. The other dependencies load from node_modules, when they are used. */
const BUNDLED = ['commander', 'zod'];
const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));

buildSync({
  entryPoints: {
    main: 'src/cli/main.ts',
    worker: 'src/host/daemon/worker.ts',
    scan: 'src/host/scan/child.ts',
  },
  outdir: 'dist/cli',
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  format: 'cjs',
  external: Object.keys(dependencies).filter((name) => !BUNDLED.includes(name)),
  supported: { 'dynamic-import': false },
  define: { 'import.meta.url': 'bundleUrl' },
  banner: {
    js: "#!/usr/bin/env node\n'use strict';\nconst bundleUrl = require('node:url').pathToFileURL(__filename).href;",
  },
  sourcemap: process.env.COMMAND_COVERAGE !== undefined,
  logLevel: 'warning',
});
writeFileSync('dist/cli/package.json', '{ "type": "commonjs" }\n');
chmodSync('dist/cli/main.js', 0o755);
