import { mkdirSync } from 'node:fs';
import { createServer as createTcpServer } from 'node:net';
import { join } from 'node:path';
import { createSecureContext, createServer } from 'node:tls';
import { expect, it } from 'vitest';
import { CLIENT, SERVER } from '../formats/samples.js';
import { blankRig } from '../support/fixtures.js';
import { certificate, dn, ext, Key, leaf, names, pem } from '../support/pki.js';
import { freePort, listening } from '../support/servers.js';
import { onTerminal } from '../support/terminal.js';

const [a, b, c, d, middle] = Array.from({ length: 5 }, () => new Key());
const ROOTS = Object.entries({ a, b, c, d, middle }).map(([name, key]) => [
  `${name}.pem`,
  pem(certificate(key)),
]);
const bundle = (...certificates) => certificates.map((der) => pem(der)).join('');
const server = (issuer, host = 'www.example', key = new Key(), purposes = [SERVER]) =>
  leaf(issuer, { exts: [ext.altNames(names.dns(host)), ext.purposes(...purposes)] }, key);
const verdicts = ({ impact }) =>
  Object.fromEntries(
    impact.map(({ source, before, after }) => [source.replace('chains/', ''), [before, after]]),
  );

function desk(chains = {}) {
  const rig = blankRig();
  for (const [name, text] of ROOTS) rig.file(text, name);
  mkdirSync(join(rig.dir, 'chains'));
  for (const [name, chain] of Object.entries<Buffer[]>(chains)) rig.file(bundle(...chain), `chains/${name}`);
  const trust = (name, roots, rest = '') =>
    rig.file(
      `tamp-hsm: 1\nroots:\n${roots.map((entry) => `  - { from: ${entry} }\n`).join('')}${rest}`,
      name,
    );
  const plan = (...args) => rig.cli(['plan', ...args], { TAMP_HSM_TOKEN: '', TAMP_HSM_PIN: '' });
  const json = async (...args) => {
    const { code, stdout, stderr } = await plan(...args, '--json');
    return { code, stderr, ...JSON.parse(stdout) };
  };
  return { rig, trust, plan, json };
}

it('shows every set, what widens first and each why, and how to lift a record that stays', async () => {
  const { rig, trust, plan, json } = desk();
  const publish = (...args) => rig.ok('publish', ...args, '--key', rig.file(middle.pem), '--out', 'feed');
  trust('old.yaml', ['a.pem', 'b.pem, set: mtls, why: Old clients', 'c.pem, permit: dns:c.example']);
  trust(
    'new.yaml',
    ['a.pem', 'c.pem, why: A merger', 'd.pem, set: partners, why: Orders'],
    'distrust: { from: a.pem, why: Leaked }',
  );
  const { code, stdout } = await plan('new.yaml', '--against', 'old.yaml');
  expect(code).toBe(0);
  expect(stdout).toMatch(
    new RegExp(
      [
        `^Widens trust \\(2\\):\n  WIDEN the root ${c.hexId}`,
        'no longer: only dns:c.example',
        'why: A merger\n +from new.yaml: line 4',
        `trust the root ${d.hexId}.*\n +in the set partners\n +why: Orders`,
        `distrust ${a.hexId}.*\n +leaves the set default\n +why: Leaked`,
        `remove the root ${b.hexId}.*\n +leaves the set mtls\n.*Old clients`,
        'mtls: 1 removed, which leaves 0 roots: it would trust NOTHING',
        '1 added, 1 removed, 1 changed, 1 distrusted. 2 changes widen trust.',
      ].join('[^]*'),
    ),
  );
  await publish('new.yaml');
  expect((await plan('old.yaml', '--against', 'feed')).stdout).toMatch(
    new RegExp(
      `Still distrusted \\(1\\):\n  ${a.hexId}.*\n.*old.yaml: line 3 would trust it\n.*publish --undo-distrust`,
    ),
  );
  expect(await json('old.yaml', '--against', 'feed')).toMatchObject({
    added: [{ keyId: b.hexId, why: 'Old clients', sets: ['mtls'] }],
    changed: [{ keyId: c.hexId, widens: false }],
    stillDistrusted: [{ keyId: a.hexId }],
    stderr: expect.stringContaining('--undo-distrust'),
  });

  rig.file(rig.contents('feed'), 'last.feed');
  await publish('old.yaml', '--undo-distrust', 'a.pem');
  expect(await json('feed', '--against', 'last.feed')).toMatchObject({
    lifted: [{ keyId: a.hexId }],
    added: [{ keyId: a.hexId }, { keyId: b.hexId }],
  });
  expect((await json('last.feed', '--against', 'a.pem', 'b.pem')).distrusted).toMatchObject([
    { keyId: a.hexId },
  ]);
  expect((await plan(trust('loop.yaml', ['feed']), '--against', 'a.pem')).stderr).toContain('it is a feed');
  const feed = rig.contents('feed');
  rig.file(Buffer.concat([feed.subarray(0, -1), Buffer.of(feed.at(-1) ^ 1)]), 'feed');
  expect(await plan('a.pem', '--against', 'feed')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('does not verify'),
  });
});

it("says, as `publish` does, what stores will refuse of the feed's key", async () => {
  const { rig, trust, plan, json } = desk();
  const [apex, team] = [new Key(), new Key()].map((key) => rig.file(key.pem));
  const held = ['--name', 'CN=Team', '--may-sign', 'update', '--set', 'partners'];
  await rig.ok('anchor', '--key', team, ...held, '--out', 'team.ta');
  await rig.ok('request', 'update', '--key', apex, '--add', 'team.ta', '--out', 'keys.tur');
  const publish = (file) =>
    rig.cli(['publish', file, '--key', team, '--request', 'keys.tur', '--out', 'feed']);
  await publish(trust('old.yaml', ['a.pem, set: partners']));
  expect((await json('old.yaml', '--against', 'feed')).refusals).toEqual([]);

  trust('new.yaml', ['a.pem, set: partners', 'b.pem'], 'distrust: { from: c.pem }');
  const { refusals } = await json('new.yaml', '--against', 'feed');
  expect(refusals).toEqual([b, c].map(({ hexId }) => expect.stringMatching(`held to the set.*${hexId}`)));
  const [{ stdout }, { stderr }] = [
    await plan('new.yaml', '--against', 'feed', '--markdown'),
    await publish('new.yaml'),
  ];
  for (const text of [stdout, stderr]) for (const refusal of refusals) expect(text).toContain(refusal);
});

it('names each chain that breaks with its cause, in any order and for each purpose', async () => {
  const sub = new Key();
  const { trust, plan, json } = desk({
    fine: [server(a)],
    removed: [server(b)],
    reversed: [certificate(b), certificate(middle, b), server(middle)],
    crossed: [server(middle), certificate(middle, a), certificate(middle, b)],
    barred: [server(sub), certificate(sub, a)],
    serverOnly: [server(c)],
    both: [server(c, 'www.example', new Key(), [SERVER, CLIENT])],
    mended: [server(d)],
    stranger: [server(new Key())],
    two: [server(a), server(b)],
    'sub.crt': [certificate(sub, a)],
  });
  trust('new.yaml', ['a.pem', 'c.pem, purpose: serverAuth', 'd.pem'], 'distrust: { from: chains/sub.crt }');
  const args = ['new.yaml', '--against', 'a.pem', 'b.pem', 'c.pem', '--impact', 'chains'];
  const found = await json(...args);
  const [stays, breaks] = [
    [true, true],
    [true, false],
  ];
  expect(found).toMatchObject({ code: 1, ok: false });
  expect(verdicts(found)).toEqual({
    fine: stays,
    crossed: stays,
    serverOnly: stays,
    'two, certificate 1': stays,

    removed: breaks,
    reversed: breaks,
    barred: breaks,
    both: breaks,
    'two, certificate 2': breaks,
    'sub.crt': breaks,
    mended: [false, true],
    stranger: [false, false],
  });
  expect(found.impact[0]).toMatchObject({
    rule: 'distrusted',
    causes: [{ change: 'distrusted', keyId: sub.hexId }],
  });
  const { stdout } = await plan(...args);
  expect(stdout).toMatch(new RegExp(`chains/removed .*\n +cause: remove the root ${b.hexId}`));
  expect(stdout).toMatch(new RegExp(`chains/both .*, for clientAuth\n +cause: change the root ${c.hexId}`));
  expect(stdout).toMatch(
    new RegExp(`become valid \\(1\\):\n  chains/mended .*\n +cause: trust the root ${d.hexId}`),
  );
  expect(verdicts(await json(...args, '--purpose', 'serverAuth')).both).toEqual(stays);
});

it('validates in the chosen set, and refuses what would check nothing', async () => {
  const { trust, plan, json } = desk({ client: [server(b)] });
  trust('old.yaml', ['a.pem', 'b.pem, set: mtls']);
  const args = ['a.pem', '--against', 'old.yaml', '--impact', 'chains'];
  expect(verdicts(await json(...args))).toEqual({ client: [false, false] });
  expect(verdicts(await json(...args, '--set', 'mtls'))).toEqual({ client: [true, false] });
  for (const [more, text] of [
    [['--set', 'mtsl'], 'no root is in the set mtsl'],
    [['--impact', 'old.yaml'], 'old.yaml'],
    [['--impact', 'https://localhost/'], 'tls://HOST:PORT'],
    [['--impact', 'tls://localhost:99999'], 'tls://HOST:PORT'],
    [['--json', '--markdown'], 'not both'],
  ])
    expect(await plan(...args, ...[more].flat())).toMatchObject({
      code: 2,
      stdout: '',
      stderr: expect.stringContaining(text),
    });
});

it('warns of roots that expire within 90 days, with the chains that have no other path', async () => {
  const { rig, plan, json } = desk({
    rests: [server(b)],
    crossed: [server(middle), certificate(middle, b), certificate(middle, a)],
  });
  const lasting = (key, days) =>
    certificate(key, key, { until: new Date(Date.now() + days * 864e5).toISOString().slice(0, 10) });
  const roots = rig.file(bundle(lasting(a, 92), lasting(b, 89)));
  const args = [roots, '--against', roots, '--impact', 'chains'];
  expect(await json(...args)).toMatchObject({
    code: 0,
    expiring: [{ keyId: b.hexId, chains: ['chains/rests'] }],
    stderr: expect.stringMatching(`${b.hexId}.* expires on .*; 1 chain rests on it: chains/rests\n`),
  });
  expect((await plan(...args, '--markdown')).stdout).toMatch(
    /expire within 90 days \(1\)[^]*`chains\/rests`/,
  );
});

it('asks servers with SNI, several at a time, and calls none fine that does not answer', async () => {
  const { rig, json } = desk();
  const key = new Key();
  const context = (...chain) => ({ key: key.pem, cert: bundle(...chain) });
  const crossed = context(server(middle, 'localhost', key), certificate(middle, a), certificate(middle, b));
  const port = await listening(
    rig,
    createServer({
      ...context(server(b, 'other.example', key)),
      SNICallback: (name, done) =>
        done(null, name === 'localhost' ? createSecureContext(crossed) : undefined),
    }),
  );
  let [open, most] = [0, 0];
  const silent = () =>
    listening(
      rig,
      createTcpServer((socket) => {
        most = Math.max(most, ++open);
        socket
          .resume()
          .on('error', () => {})
          .on('close', () => open--);
      }),
    );
  const plain = await listening(
    rig,
    createTcpServer((socket) => socket.on('error', () => {}).end('220 hello\r\n')),
  );
  const ports = [port, await silent(), await silent(), plain, await freePort(rig)];
  const sources = [`tls://localhost:${port}`, ...ports.map((each) => `tls://127.0.0.1:${each}`)];
  const args = ['a.pem', '--against', 'a.pem', 'b.pem', ...sources.flatMap((source) => ['--impact', source])];
  const found = await json(...args, '--timeout', 3, '--concurrency', 4);
  const unknown = (text) => ({ before: null, after: null, reason: expect.stringContaining(text) });
  expect(found).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('it is for dns:other.example'),
    impact: [
      { before: true, after: true },
      { before: true, after: false },
      unknown('no answer within 3 s'),
      unknown('no answer within 3 s'),
      unknown('handshake failed'),
      unknown('ECONNREFUSED'),
    ],
  });
  expect(most).toBe(2);
  const { code, screen } = await onTerminal(rig, [
    'plan',
    'a.pem',
    '--against',
    'a.pem',
    '--impact',
    sources[0],
    '--impact',
    sources[5],
  ]);
  expect([code, screen]).toEqual([1, expect.stringContaining('1 of 2 servers done')]);
});

it('writes Markdown that is short, folded or cut to fit, and in which text stays text', async () => {
  const { rig, trust, plan } = desk({ '`<b>@chain': [server(b)] });
  const text = '` <img src=x> @all ![a](https://x.example)\n\n</details> # ``';
  const odd = new Key('p256', { name: dn(text) });
  rig.file(pem(certificate(odd)), 'odd.pem');
  trust('small.yaml', [`odd.pem, why: ${JSON.stringify(text)}`]);
  const markdown = async (file) =>
    (await plan(file, '--against', 'b.pem', '--impact', 'chains', '--markdown')).stdout;
  const small = await markdown('small.yaml');
  expect(small.match(/@all/g)).toHaveLength(2);
  expect(small.replace(/`[^`\n]+`/g, '')).not.toMatch(/[`<@[]|https/);
  expect(small.split('\n').length).toBeLessThan(30);

  const large = await markdown(
    rig.file(bundle(...Array.from({ length: 700 }, () => certificate(new Key())))),
  );
  expect(large.length).toBeLessThan(65_536);
  expect(large).toMatch(
    /<details><summary>Widens trust \(700\)<\/summary>\n\n- [^]*and \*\*\d+ more\*\*.*\n\n<\/details>/,
  );
  expect(large).toMatch(/#### Chains that would stop being valid \(1\)\n\n.*@chain/);
});
