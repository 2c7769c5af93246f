// Makes conda-forge environments from lock files, and writes those files.
//   conda.mjs create LOCK FOLDER [FLAG...]   exactly the locked packages, with further flags for micromamba
//   conda.mjs lock LOCK SPEC...              the newest packages that fit, such as nodejs=24 openssl=3.5
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** What conda has recorded of each package in an environment. */
export function packagesIn(folder) {
  const meta = join(folder, 'conda-meta');
  const names = readdirSync(meta).filter((name) => name.endsWith('.json'));
  return names.toSorted().map((name) => JSON.parse(readFileSync(join(meta, name), 'utf8')));
}

/** Returns the lines of a lock file. */
function install(folder, words) {
  const from = ['--override-channels', '--channel', 'conda-forge'];
  execFileSync('micromamba', ['create', '--quiet', '--yes', '--prefix', folder, ...from, ...words], {
    stdio: ['ignore', 2, 2],
  });
  return packagesIn(folder).map(
    ({ name, version, build, sha256 }) => `${name}=${version}=${build} ${sha256}`,
  );
}

function create(lock, folder, ...flags) {
  const locked = readFileSync(lock, 'utf8').match(/^[^#\n].*/gm);
  const found = install(folder, [...flags, ...locked.map((line) => line.split(' ')[0])]);
  const others = found.filter((line) => !locked.includes(line));
  if (others.length > 0) throw new Error(`these packages are not those of ${lock}:\n${others.join('\n')}`);
}

function writeLock(lock, ...specs) {
  const work = mkdtempSync(join(tmpdir(), 'tamp-hsm-lock-'));
  try {
    const heading = `# To renew: node packaging/conda.mjs lock ${lock} ${specs.join(' ')}`;
    writeFileSync(lock, [heading, ...install(join(work, 'env'), specs), ''].join('\n'));
  } finally {
    rmSync(work, { recursive: true });
  }
}

if (process.argv[1] === import.meta.filename) {
  const [verb, ...words] = process.argv.slice(2);
  ({ create, lock: writeLock })[verb](...words);
}
