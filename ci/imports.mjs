// Imports run one way. This is the one place that states the wings of src/, and the order of their folders.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** Each wing may use those that it names. Within it, a folder imports only from the rows before its own. */
const WINGS = {
  core: {
    uses: [],
    rows: [
      ['common'],
      ['der'],
      ['x509'],
      ['anchor'],
      ['formats'],
      ['exports', 'path', 'scan'],
      ['message'],
      ['processor'],
      ['explain'],
    ],
  },
  io: { uses: ['core'], rows: [['version.ts'], ['files', 'net'], ['token']] },
  host: { uses: ['core', 'io'], rows: [['store'], ['feed', 'system', 'scan'], ['daemon'], ['enroll']] },
  desk: {
    uses: ['core', 'io'],
    rows: [['keys'], ['client'], ['inspect'], ['fleet'], ['publish'], ['approve', 'plan', 'status'], ['log']],
  },
  library: { uses: ['core', 'io', 'host', 'desk'] },
  cli: { uses: ['core', 'io', 'host', 'desk'] },
  'index.ts': { uses: ['core', 'library'] },
};

const WRITING =
  /\b(?:writeFile|appendFile|mkdir|rm|rmdir|unlink|rename|symlink|copyFile|chmod|l?chown)Sync\b|createWriteStream|fs\/promises/;
/** The others work inside a folder that they have pinned, or that only they can change. */
const MAY_WRITE =
  /^(?:io\/files\/(?:write|links)|host\/enroll\/(?:folders|token)|host\/system\/(?:change|hooks)|host\/store\/readers\/snapshot)\.ts$/;

const rowOf = (wing, folder) =>
  WINGS[wing]?.rows?.findIndex((row) => row.includes(folder)) ?? (WINGS[wing] ? 0 : -1);

function problemWith(file, imported) {
  const [wing, folder] = file.split('/');
  if (rowOf(wing, folder) < 0) return 'its folder has no place in the order';
  if (/^(?:graphene-pk11|pkcs11js)/.test(imported) && folder !== 'token')
    return 'only io/token/ knows PKCS#11';
  if (wing === 'core' && /^node:(?:fs|http|tls|child_process|worker_threads)/.test(imported))
    return 'core/ does no I/O';
  if (!imported.startsWith('.')) return undefined;
  const [toWing, to] = join(dirname(file), imported.replace(/\.js$/, '.ts')).split('/');
  if (toWing !== wing)
    return WINGS[wing].uses.includes(toWing) ? undefined : `${wing} must not import from ${toWing}`;
  const isInOrder = !WINGS[wing].rows || to === folder || rowOf(wing, to) < rowOf(wing, folder);
  return isInOrder ? undefined : `${folder} must not import from ${to}`;
}

/** Types count too, which the linter's own check passes over. */
const graph = new Map();
function cycleThrough(file, trail, cleared) {
  if (trail.includes(file)) return [...trail.slice(trail.indexOf(file)), file];
  if (cleared.has(file)) return undefined;
  for (const next of graph.get(file) ?? []) {
    const cycle = cycleThrough(next, [...trail, file], cleared);
    if (cycle) return cycle;
  }
  cleared.add(file);
  return undefined;
}

for (const file of readdirSync('src', { recursive: true, encoding: 'utf8' }).filter((name) =>
  name.endsWith('.ts'),
)) {
  const source = readFileSync(join('src', file), 'utf8');
  const writing = WRITING.exec(source)?.[0];
  if (writing && !MAY_WRITE.test(file)) {
    console.error(
      `src/${file}: ${writing}: write through io/files/write.ts, which follows no other user's link`,
    );
    process.exitCode = 1;
  }
  for (const [, imported] of source.matchAll(/(?:\bfrom |\bimport\(?\s*)'([^']+)'/g)) {
    if (imported.startsWith('.'))
      graph.set(file, [...(graph.get(file) ?? []), join(dirname(file), imported.replace(/\.js$/, '.ts'))]);
    const problem = problemWith(file, imported);
    if (!problem) continue;
    console.error(`src/${file}: ${imported}: ${problem}`);
    process.exitCode = 1;
  }
}

const cleared = new Set();
const cycle = [...graph.keys()].reduce((found, file) => found ?? cycleThrough(file, [], cleared), undefined);
if (cycle) {
  console.error(`these import each other: ${cycle.join(' -> ')}`);
  process.exitCode = 1;
}
