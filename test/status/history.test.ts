// What an auditor asks: who changed what and why, what a host trusted then, and which hosts there are.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { missingHosts } from '../../src/desk/status/inventory.js';
import { utf8 } from '../../src/core/der/write.js';
import { blankRig } from '../support/fixtures.js';
import { Host, Mirror } from '../support/host.js';
import { manager, rule } from '../support/own.js';
import { certificate, info, Key, pem } from '../support/pki.js';
import { COMMAND, run } from '../support/rig.js';
import { setsExtension } from '../support/sets.js';
import { add, apexUpdate, remove, signed, UPDATE, update } from '../support/tamp.js';

const [a, b, apex, publisher, next, approver] = Array.from({ length: 6 }, () => new Key());
const [A, B] = [certificate(a), certificate(b)];
const saying = (code, text) => ({ code, stderr: expect.stringContaining(text) });

function desk() {
  const rig = blankRig();
  rig.file(A, 'a');
  rig.file(B, 'b');
  const request = (message, key = apex) => ['--request', rig.file(signed(message, key))];
  /** Gives a copy of the feed. */
  const publish = async (entries, key, ...more) => {
    await rig.ok(
      'publish',
      rig.file(`tamp-hsm: 1\nroots: [${entries}]`),
      '--name',
      'prod',
      '--key',
      rig.file(key.pem),
      '--out',
      'feed',
      ...more,
    );
    return rig.file(rig.contents('feed'));
  };
  const log = async (...args) => {
    const { code, stdout, stderr } = await rig.cli([
      'log',
      ...args,
      '--apex',
      rig.file(info(apex)),
      '--json',
    ]);
    return { code, stderr, rows: stdout && JSON.parse(stdout).publications };
  };
  return { rig, request, publish, log };
}

it('shows reasons and approvers, one entry for each publication, and what was never in force', async () => {
  const { rig, request, publish, log } = desk();
  const approve = async () => {
    const { stdout } = await rig.ok('approve', 'feed', '--key', rig.file(approver.pem), '--yes');
    return [rig.file(rig.contents('feed')), stdout];
  };
  const feeds = [
    await publish(
      '{ from: a }',
      publisher,
      ...request(update(1, [add(manager(publisher, [UPDATE], rule(1, approver)))])),
    ),
  ];
  feeds.push((await approve())[0], await publish('{ from: b, why: Owed }', publisher));
  await publish('{ from: a }, { from: b }', publisher);
  feeds.push((await approve())[0]);
  await rig.ok('publish', '--heartbeat', '--key', rig.file(apex.pem), '--out', 'feed');
  feeds.push(rig.file(rig.contents('feed')));
  await publish(
    '{ from: a, why: Only a reason }, { from: b, permit: dns:b.example, why: "The orders API" }',
    publisher,
    '--why',
    'Ticket',
  );
  const [last, shown] = await approve();
  expect(shown).toContain('"The orders API"');
  expect(shown).not.toContain('Only a reason');
  expect(await log(last, ...feeds.toReversed())).toMatchObject({
    code: 0,
    stderr: '',
    rows: [
      {
        number: '1',
        inForce: true,
        approvedBy: [approver.hexId],
        requests: [{ signer: apex.hexId, added: [{ keyId: publisher.hexId }] }],
      },
      { number: '2', inForce: false, verified: true, removed: [{ keyId: a.hexId }] },
      { number: '3', added: [{ keyId: b.hexId, why: 'Owed' }], removed: [] },
      { number: '4', why: 'Ticket', signer: publisher.hexId, changed: [{ why: 'The orders API' }] },
    ],
  });
  const altered = rig.file(
    Buffer.from(rig.contents('feed').toString('latin1').replace('orders', 'ORDERS'), 'latin1'),
  );
  expect(await log(last, altered)).toMatchObject(saying(1, 'numbers 1 to 3 of prod are missing'));
  const { stdout } = await rig.ok('log', ...feeds, '--all', '--apex', rig.file(info(apex)));
  expect(stdout).toMatch(/prod 2, .*\n {2}NEVER IN FORCE/);
});

it('fails for two publications with one number, unless a withdrawal came between, and follows a new apex', async () => {
  const { rig, request, publish, log } = desk();
  const first = await publish(
    '{ from: a }',
    publisher,
    ...request(update(1, [add(manager(publisher, [UPDATE]))])),
  );
  const again = () => rig.file(rig.contents(first.slice(rig.dir.length)), 'feed');
  const thiefs = [
    await publish('{ from: b }', publisher),
    await publish('{ from: a }, { from: b }', publisher),
  ];
  again();
  const rival = await publish('{ from: a }', publisher);
  expect(await log(first, thiefs[0], rival)).toMatchObject({
    code: 1,
    rows: [{}, {}, { verified: true, problem: expect.stringContaining('same number') }],
  });
  again();
  const heir = new Key();
  const withdrawal = await publish(
    '{ from: a }',
    next,
    '--previous-key',
    rig.file(publisher.pem),
    ...request(update(2, [remove(publisher), add(manager(next, [UPDATE]))])),
  );
  const later = await publish('{ from: b }', next, ...request(apexUpdate(3, info(heir))));
  const { code, rows } = await log(later, withdrawal, ...thiefs, first);
  expect(rows.map(({ overtaken, added }) => overtaken ?? added.length)).toEqual([1, true, true, 0, 1]);
  expect([code, ...rows.map(({ number, signer }) => [number, signer])]).toEqual([
    0,
    ...[1, 2, 3].map((n) => [`${n}`, publisher.hexId]),
    ...[2, 3].map((n) => [`${n}`, next.hexId]),
  ]);
});

it('reads every version in git, through a rename, and takes a manager that no feed carries', async () => {
  const { rig, publish, log } = desk();
  const git = (...args) =>
    execFileSync('git', ['-c', 'user.name=x', '-c', 'user.email=x@example.invalid', ...args], {
      cwd: rig.dir,
      stdio: 'pipe',
    });
  git('init');
  for (const entries of ['{ from: a }', '{ from: b }']) {
    await publish(entries, publisher);
    git('add', 'feed');
    git('commit', '-m', 'x');
  }
  git('mv', 'feed', 'prod.feed');
  git('commit', '-m', 'x');
  expect((await log('prod.feed', '--git')).code).toBe(1);
  expect(await log('prod.feed', '--git', '--anchors', rig.file(manager(publisher, [UPDATE])))).toMatchObject({
    code: 0,
    rows: [{ number: '1' }, { number: '2' }],
  });
  expect(await log('a', '--git')).toMatchObject(saying(2, 'no committed version'));
});

it('leaves a feed alone with --if-changed, unless something would change', async () => {
  const { rig, publish } = desk();
  await publish('{ from: a }, { from: b }', apex);
  const before = rig.contents('feed');
  await publish('{ from: b, why: New words }, { from: a }', apex, '--if-changed', '--why', 'Again');
  expect(rig.contents('feed')).toEqual(before);
  await publish('{ from: b }', apex, '--if-changed');
  expect(rig.contents('feed')).not.toEqual(before);
});

async function fleet() {
  const rig = blankRig();
  const mirror = await (await Mirror.on(rig)).publish([A]);
  mkdirSync(join(rig.dir, 'receipts'));
  const hostOf = () =>
    new Host(mirror, { 'receipt-to': undefined, 'receipt-command': 'cat > ../receipts/$TAMP_HSM_STORE' });
  const host = hostOf();
  const known = ['--store-cert', rig.file((await host.cli(['enroll'])).stdout)];
  return {
    rig,
    mirror,
    host,
    hostOf,
    status: (folder, ...more) => rig.cli(['status', '--receipts', folder, ...known, ...more]),
  };
}

it('keeps what is new and no heartbeat, and answers for an earlier time', async () => {
  const { rig, mirror, host, status } = await fleet();
  const later = async (days) => {
    const clock = `const real = Date.now; const now = () => real() + ${days} * 864e5;
      Date = class extends Date { constructor(...a) { super(...(a.length ? a : [now()])); } static now() { return now(); } };`;
    const { stderr } = await host.cli(['daemon', '--once'], {
      env: { ...host.env, NODE_OPTIONS: `-r ${rig.file(clock, `${days}.cjs`)}` },
    });
    await status('receipts', '--keep', 'kept');
    return { stderr, kept: readdirSync(join(rig.dir, 'kept')).length };
  };
  expect(await later(0)).toMatchObject({ kept: 1 });
  await rig.ok('publish', '--heartbeat', '--key', rig.apexKey, '--out', 'feed');
  mirror.served = rig.contents('feed');
  expect(await later(1)).toMatchObject({ kept: 1 });
  await rig.ok(
    'publish',
    rig.file(`tamp-hsm: 1\nroots: [{ from: ${rig.file(B)}, why: The orders API }]`),
    '--key',
    rig.apexKey,
    '--out',
    'feed',
  );
  mirror.served = rig.contents('feed');
  expect(await later(3)).toMatchObject({
    kept: 2,
    stderr: expect.stringContaining('"feed":"prod","number":"2","reasons":[{"why":"The orders API"'),
  });
  const then = (days) =>
    status('kept', '--as-of', new Date(Date.now() + days * 864e5).toISOString(), '--against', rig.file(A));
  const answers = [await then(-1), await then(2.1), await then(4)];
  expect(answers.map(({ code }) => code)).toEqual([1, 0, 1]);
  expect(answers[1].stdout).toMatch(/oldest was 2 days old.*own word/);
});

it('names hosts, strangers and hosts that never enrolled', async () => {
  const { rig, hostOf, status } = await fleet();
  await hostOf().cli(['enroll']);
  const own = { host: hostname(), feed: 'prod', number: '1' };
  expect(JSON.parse((await status('receipts', '--json')).stdout)).toMatchObject({
    ok: true,
    stores: [own],
    strangers: [own],
  });
  const hosts = rig.file(`\ufeff# all\r\n${hostname().toUpperCase()}\r\nnever\r\n`);
  expect(await status('receipts', '--hosts', hosts)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('answered (1)\n  never'),
  });
  const checks = ['web', 'db.a.example'].map((host) => ({
    url: '',
    storeReport: { health: { host } },
  })) as never;
  expect(missingHosts(['web.a.example', 'web.b.example', 'db', 'db.b.example'], checks)).toEqual([
    'web.a.example',
    'web.b.example',
    'db',
    'db.b.example',
  ]);
  expect(missingHosts(['web.a.example', 'db'], checks)).toEqual([]);
});

it('fails while its receipt command does', async () => {
  const { host } = await fleet();
  host.configure({ 'receipt-to': undefined, 'receipt-command': 'echo no bucket; exit 3' });
  expect(await host.cli(['daemon', '--once'])).toMatchObject(saying(1, 'it exited with 3; no bucket'));
});

it.runIf(process.geteuid() === 0)(
  'calls a copy on another machine unhealthy, until the move is confirmed',
  async () => {
    const rig = blankRig();
    const host = new Host(await (await Mirror.on(rig)).publish([A]));
    const on = async (id, ...args) => {
      const enter = ['--mount', 'sh', '-ec', 'mount --bind "$0" /etc/machine-id; exec "$@"', rig.file(id)];
      return (await run('unshare', [...enter, process.execPath, COMMAND, ...args], { env: host.env })).code;
    };
    const codes = [];
    for (const [id, ...more] of [[''], ['a'], ['b'], [''], ['b'], ['a'], ['b', '--moved'], ['a']])
      codes.push(await on(id, 'enroll', ...more));
    expect(codes).toEqual([0, 0, 1, 0, 1, 0, 0, 1]);
    expect(host.text('out/roots.pem')).toBe(pem(A));
  },
);

it('shows what is only for some stores, and fails a fork that leaves no record', async () => {
  const { rig, request, publish, log } = desk();
  const held = manager(next, [UPDATE], setsExtension(['default']));
  const first = await publish(
    '{ from: a }',
    next,
    ...request(update(1, [add(held), add(manager(publisher, [UPDATE]))])),
  );
  const hidden = request(update(2, [add(B)], { target: utf8('urn:x:pay', 0x84) }));
  const feeds = [
    first,
    await publish('{ from: a }', next, ...hidden),
    await publish('{ from: a }', next, '--target-uri', 'urn:x:two'),
  ];
  expect(await log(...feeds)).toMatchObject({
    code: 0,
    rows: [
      {},
      { requests: [{ target: expect.stringContaining('urn:x:pay'), added: [{ keyId: b.hexId }] }] },
      { target: expect.stringContaining('urn:x:two') },
    ],
  });
  rig.file(rig.contents(first.slice(rig.dir.length)), 'feed');
  expect((await log(...feeds, await publish('{ from: b }', next))).code).toBe(1);
});
