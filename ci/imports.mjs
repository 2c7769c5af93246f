// Imports run one way. This is the one place that states the order of the folders in src/.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** A folder imports only from the rows above its own. */
const ORDER = [
  ['common'],
  ['der'],
  ['x509'],
  ['anchor'],
  ['formats'],
  ['exports', 'path'],
  ['message'],
  ['processor'],
  ['plan'],
  ['explain'],
  ['files', 'net'],
  ['token'],
  ['store'],
  ['feed', 'keys'],
  ['client'],
  ['inspect'],
  ['fleet'],
  ['publish'],
  ['approve', 'daemon', 'library', 'status'],
  ['enroll', 'preview'],
  ['cli', 'index.ts'],
];
/** The rows above this one decide trust, and do no I/O. */
const FIRST_WITH_IO = 'files';

const WRITING =
  /\b(?:writeFile|appendFile|mkdir|rm|rmdir|unlink|rename|symlink|copyFile|chmod|l?chown)Sync\b|createWriteStream|fs\/promises/;
/** The others work inside a folder that they have pinned, or that only they can change. */
const MAY_WRITE = /^(?:files\/(?:write|links)|enroll\/(?:folders|softhsm)|store\/readers\/snapshot)\.ts$/;

const rowOf = (folder) => ORDER.findIndex((row) => row.includes(folder));

function problemWith(file, imported) {
  const [from] = file.split('/');
  if (rowOf(from) < 0) return `${from} has no place in the order`;
  if (/^(?:graphene-pk11|pkcs11js)/.test(imported) && from !== 'token') return 'only token/ knows PKCS#11';
  if (/^node:(?:fs|http|child_process|worker_threads)/.test(imported) && rowOf(from) < rowOf(FIRST_WITH_IO))
    return `${from}/ does no I/O`;
  if (!imported.startsWith('.')) return undefined;
  const [to] = join(dirname(file), imported.replace(/\.js$/, '.ts')).split('/');
  if (from === 'cli' && to === 'library') return 'the command does not go through the library';
  return to === from || rowOf(to) < rowOf(from) ? undefined : `${from} must not import from ${to}`;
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
      `src/${file}: ${writing}: write through files/write.ts, which follows no other user's link`,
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
