#!/usr/bin/env node
// Starts one of the bundles. The build leaves V8's compiled form beside each, which saves a third of the start.
// V8 ignores that of another version, and then compiles as usual.
const { existsSync, readFileSync, writeFileSync } = require('node:fs');
const { pathToFileURL } = require('node:url');
const { Script } = require('node:vm');

const OWN_BUNDLES = new Map([
  ['daemon', 'daemon'],
  ['verify', 'reader'],
  ['export', 'reader'],
  ['list', 'reader'],
]);
const forMain = OWN_BUNDLES.get(process.argv[2]) ?? 'command';
const bundle = `${__dirname}/bundles/${__filename.endsWith('/worker.js') ? 'worker' : forMain}`;
const compiled = `${bundle}.${process.arch}.v8`;
const script = new Script(readFileSync(`${bundle}.js`, 'latin1'), {
  filename: `${bundle}.js`,
  cachedData: existsSync(compiled) ? readFileSync(compiled) : undefined,
});
// Only the build sets this. By the end of a run, V8 has compiled the functions that the run needed.
if (globalThis.savesCompiled) process.on('exit', () => writeFileSync(compiled, script.createCachedData()));
script.runInThisContext()(require, pathToFileURL(__filename));

// Node 20 starts to optimise just before a reader is done, which only slows it. With this, a long run still gets there.
// Later versions of V8 lack the flag.
if (forMain === 'reader' && process.versions.v8.startsWith('11.') && !globalThis.savesCompiled) {
  // A changed flag voids the compiled form of whatever loads afterwards.
  process.getBuiltinModule('node:crypto');
  require('node:v8').setFlagsFromString('--interrupt-budget=4000000');
}
