#!/usr/bin/env node
// Starts the bundled command. The build leaves V8's compiled form of it beside it, which saves a third of the
// start. V8 ignores that of another version, and then compiles as usual.
const { existsSync, readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { Script } = require('node:vm');

const filename = join(__dirname, 'command.js');
const compiled = join(__dirname, `command.${process.arch}.v8`);
const script = new Script(`(function (require, __filename) {${readFileSync(filename, 'latin1')}\n})`, {
  filename,
  cachedData: existsSync(compiled) ? readFileSync(compiled) : undefined,
});
// The build calls this after a run, when V8 has compiled the functions that the run needed.
exports.saveCompiled = () => writeFileSync(compiled, script.createCachedData());
script.runInThisContext()(require, filename);
