// npm run bench -- [--quick] [GROUP...]: each figure beside its baseline, measured in turns in one run.
// --quick only shows that the rows run: it takes one round, on small stores. See docs/performance.md.
import assert from 'node:assert/strict';
import { cpus, machine } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { sequence } from '../../src/core/der/write.js';
import { certificate, Key, leaf, pem } from '../support/pki.js';
import { Rig, run } from '../support/rig.js';
import { add, MEDIA, query, signed, update } from '../support/tamp.js';
import { postAll } from './client.js';
import { bareToken } from './floor.js';
import { heartbeats } from './heartbeat.js';
import { atRest } from './rest.js';
import { planning } from './plan.js';
import { measureValidation } from './validation.js';

const QUICK = process.argv.includes('--quick');
const scaled = (count) => (QUICK ? Math.ceil(count / 100) + 1 : count);
const ROUNDS = 7;
const BATCH = scaled(200);
const rigs = [];
const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const shown = (milliseconds) => `${milliseconds.toFixed(milliseconds < 10 ? 2 : 0)} ms`;

async function timed(work) {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

async function compare(name, measure, baseline, rounds = ROUNDS) {
  const pairs = [];
  for (let round = 0; round < (QUICK ? 1 : rounds); round++) pairs.push([await measure(), await baseline()]);
  const [ours, theirs] = [0, 1].map((side) => shown(median(pairs.map((pair) => pair[side]))));
  console.log(`| ${name} | ${ours} | ${theirs} | ${median(pairs.map(([a, b]) => a / b)).toFixed(2)} |`);
}

function newRig(kind = 'default') {
  rigs.push(new Rig(kind));
  return rigs.at(-1);
}

async function stocked(anchors, { kind = undefined, ...options } = {}) {
  const rig = await newRig(kind).provision({ anchors, ...options });
  return { rig, daemon: await rig.serve() };
}

/** For each request. Signing them and checking the replies are off the clock. */
async function exchange({ rig, daemon }, messages) {
  const bodies = messages.map((message) => signed(message, rig.apex));
  const { took, replies } = await postAll(daemon.url, MEDIA[messages[0].type], bodies);
  for (const { type, statuses } of [replies[0], replies.at(-1)].map((reply) => rig.read(reply)))
    assert.ok(type !== 'error' && statuses.every((status) => status === 'success'));
  return took / messages.length;
}

const queries = (store, count = BATCH, terse = true) =>
  exchange(
    store,
    times(count, () => query(store.rig.next(), { terse })),
  );
const adding = (store, anchors) =>
  exchange(store, [update(store.rig.next(), anchors.map(add), { terse: true })]);

async function addOne(store) {
  const took = await adding(store, [certificate(new Key())]);
  // Clean-up follows the reply, and must not run into the next measurement.
  await sleep(600);
  return took;
}

async function restart(store) {
  await store.daemon.stop('SIGTERM');
  return timed(async () => (store.daemon = await store.rig.serve()));
}

// In as bare an environment as ours: NODE_EXTRA_CA_CERTS, for one, slows Node's start.
const env = { PATH: process.env.PATH };
const program = (command, ...args) =>
  timed(async () => assert.equal((await run(command, args, { env })).code, 0));
const ours = (rig, ...args) => timed(() => rig.ok(...args));
const peak = ({ daemon }) => `${Math.round(daemon.memory('VmHWM'))} MB`;

async function againstTheToken(small, large, roots) {
  const empty = [await stocked([]), await stocked([]), await stocked([])];
  const bare = bareToken(newRig());
  const bareQueries = async () => (await timed(() => times(BATCH, bare.query))) / BATCH;
  await compare(
    'Update that adds 150 roots, against 150 bare creations',
    () => adding(empty.pop(), roots),
    () => timed(() => roots.map(bare.create)),
    empty.length,
  );
  for (const store of [small, large]) await queries(store, scaled(3000));
  await compare('Terse query, 150 anchors, against the bare calls', () => queries(small), bareQueries);
  await compare('Terse query, 1,500 anchors, against the bare calls', () => queries(large), bareQueries);
  bare.close();
}

async function atTenTimesTheSize(small, large) {
  const growth = (name, measure) =>
    compare(
      `${name}, 1,500 anchors against 150`,
      () => measure(large),
      () => measure(small),
    );
  await growth('Terse query', queries);
  await growth('Verbose query', (store) => queries(store, 5, false));
  await growth('Adding one anchor', addOne);
  console.log(`| Peak memory, 1,500 anchors against 150 | ${peak(large)} | ${peak(small)} | |`);
  await growth('Start to ready', restart);
}

async function otherKinds(usual, roots) {
  for (const kind of ['state-dir', 'host-crypto']) {
    const [small, large] = [
      await stocked(roots.slice(0, scaled(150)), { kind }),
      await stocked(roots, { kind }),
    ];
    for (const store of [small, large]) await queries(store, scaled(1000));
    await compare(
      `Terse query with \`--${kind}\`, against the default`,
      () => queries(small),
      () => queries(usual),
    );
    await compare(
      `Terse query with \`--${kind}\`, 1,500 anchors against 150`,
      () => queries(large),
      () => queries(small),
    );
  }
}

async function heartbeat(store, roots) {
  const beat = await heartbeats(store, roots);
  const verbose = () => queries(store, 5, false);
  for (const warmUp of [beat, verbose]) await warmUp();
  await compare('A heartbeat of a feed, 1,500 anchors, against a verbose query', beat, verbose);
}

async function againstOtherTools(roots) {
  const root = new Key();
  const anchors = [certificate(root), ...roots.slice(1)];
  const { rig } = await stocked(anchors);
  const bundle = rig.file(anchors.map((der) => pem(der)).join(''));
  const target = rig.file(pem(leaf(root)));
  const extract = [
    'extract',
    '--format=pem-bundle',
    '--filter=ca-anchors',
    '--overwrite',
    join(rig.dir, 'system.pem'),
  ];
  await compare(
    "`export`, 150 anchors, against `trust extract` of the system's roots",
    () => ours(rig, 'export', '--format', 'pem-bundle'),
    () => program('trust', ...extract),
  );
  await compare(
    '`verify`, 150 anchors, against `openssl verify`',
    () => ours(rig, 'verify', target),
    () => program('openssl', 'verify', '-CAfile', bundle, target),
  );
  for (const args of [['verify', target], ['export', '--format', 'pem-bundle'], ['list'], ['--help']])
    await compare(
      `\`${args[0]}\` beside the daemon, against \`node -e 0\``,
      () => ours(rig, ...args),
      () => program(process.execPath, '-e', '0'),
      11,
    );
}

async function validation() {
  for (const row of await measureValidation(QUICK))
    console.log(
      `| Validations a second in the library, against ${row.against} | ${Math.round(row.ours)} | ${Math.round(row.theirs)} | ${row.ratio.toFixed(2)} |`,
    );
}

async function fleet(roots) {
  const [apex, stores] = [new Key(), []];
  while (stores.length < scaled(20)) stores.push(await stocked(roots, { apex }));
  const { rig } = stores[0];
  const sync = (chosen) => {
    const wanted = rig.file(sequence(...roots, certificate(new Key())));
    return ours(
      rig,
      'sync',
      wanted,
      '--key',
      rig.apexKey,
      ...chosen.flatMap((store) => ['--to', store.daemon.url, '--store-cert', store.rig.storeCert]),
    );
  };
  await compare(
    '`sync` that replaces one root of 151, 20 stores against one',
    () => sync(stores),
    () => sync(stores.slice(0, 1)),
    5,
  );
}

async function plans() {
  const plan = await planning(newRig(), [1000, 10_000].map(scaled));
  const chains = (count) => () => timed(() => plan(scaled(count)));
  await compare('`plan` of a root list with 1,000 chains, against `node -e 0`', chains(1000), () =>
    program(process.execPath, '-e', '0'),
  );
  await compare('`plan`, 10,000 chains against 1,000', chains(10_000), chains(1000), 3);
}

async function scanning() {
  const rig = newRig();
  const folders = [`/usr/lib/${machine()}-linux-gnu`, '/usr/bin', '/etc'];
  const against = ['--against', '/etc/ssl/certs/ca-certificates.crt'];
  const peakOf = async (...paths) => {
    const report = "process.on('exit', () => console.error(process.resourceUsage().maxRSS))";
    const { stderr } = await rig.cli(['scan', ...paths, ...against], {
      NODE_OPTIONS: `-r ${rig.file(report, 'peak.cjs')}`,
    });
    return `${Math.round(Number(stderr.trim().split('\n').at(-1)) / 1024)} MB`;
  };
  const grep = () => timed(() => run('grep', ['-rac', '-F', 'BEGIN CERTIFICATE', ...folders], {}));
  await grep();
  await compare(
    "`scan` of the machine's programs and libraries, against `grep -r`",
    () => timed(() => peakOf(...folders)),
    grep,
    3,
  );
  await run('sh', ['-c', `tar -c ${folders[0]} | gzip -1 > libraries.tar.gz`], { cwd: rig.dir });
  console.log(
    `| Peak memory of that scan, and of one of those libraries as a tar.gz | ${await peakOf(...folders)}, ${await peakOf('libraries.tar.gz')} | | |`,
  );
}

async function atTheLimit(roots) {
  const store = await stocked([]);
  const figures = { 'One update that adds 9,998 roots': shown(await adding(store, roots)) };
  figures['Peak memory in that update'] = peak(store);
  figures['Start to ready'] = shown(await restart(store));
  figures['Adding the 10,000th anchor'] = shown(await addOne(store));
  await queries(store, scaled(3000));
  figures['Terse query'] = shown(await queries(store));
  figures['Verbose query'] = shown(await queries(store, 5, false));
  figures['`export` beside the daemon'] = shown(await ours(store.rig, 'export', '--format', 'pem-bundle'));
  figures['Peak memory since the start'] = peak(store);
  console.log('\n| At 10,000 anchors | |\n|---|---|');
  for (const [name, figure] of Object.entries(figures)) console.log(`| ${name} | ${figure} |`);
}

async function clear() {
  for (const rig of rigs.splice(0)) await rig.dispose();
}

const [issuer, made] = [new Key('rsa4096'), []];
/** About 1 KB each, as real roots are. */
function someRoots(count) {
  while (made.length < scaled(count)) made.push(certificate(new Key('p384'), issuer));
  return made.slice(0, scaled(count));
}

/** Each group has the machine to itself. `limit` prints a table of its own, and so comes last. */
const GROUPS = {
  async token() {
    const [small, large] = [await stocked(someRoots(150)), await stocked(someRoots(1500))];
    await againstTheToken(small, large, someRoots(150));
    await atTenTimesTheSize(small, large);
    await otherKinds(small, someRoots(1500));
  },
  heartbeat: async () => heartbeat(await stocked(someRoots(1500)), someRoots(1500)),
  commands: () => againstOtherTools(someRoots(150)),
  validation,
  rest: () => atRest(someRoots(121), QUICK),
  fleet: () => fleet(someRoots(150)),
  plan: plans,
  scan: scanning,
  limit: () => atTheLimit(someRoots(9998)),
};

const chosen = process.argv.slice(2).filter((word) => word !== '--quick');
const unknown = chosen.find((word) => !Object.hasOwn(GROUPS, word));
if (unknown !== undefined) {
  console.error(`there is no group "${unknown}"; the groups are ${Object.keys(GROUPS).join(', ')}`);
  process.exit(2);
}
console.log(`${cpus().length} cores of ${cpus()[0].model}, Node ${process.versions.node}\n`);
if (QUICK)
  console.log('A quick run: the sizes are not those that the rows name, and the figures mean nothing.\n');
console.log('| Measure | tamp-hsm | Baseline | Ratio |\n|---|---|---|---|');
for (const name of chosen.length > 0 ? chosen : Object.keys(GROUPS))
  try {
    await GROUPS[name]();
  } catch (error) {
    console.error(`the group ${name} has failed:`, error);
    process.exitCode = 1;
  } finally {
    await clear();
  }
