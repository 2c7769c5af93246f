// What `plan --impact` reads, whom it asks, and what it says when it cannot tell.
import { mkdirSync } from 'node:fs';
import { createServer as createTcpServer } from 'node:net';
import { createSecureContext, createServer, TLSSocket } from 'node:tls';
import { expect, it } from 'vitest';
import { blankRig } from '../support/fixtures.js';
import { certificate, ext, extension, Key, leaf, names, pem } from '../support/pki.js';
import { COMMAND, run } from '../support/rig.js';
import { listening } from '../support/servers.js';
import { issue } from './handshakes.js';

const [stays, goes, middle, key] = Array.from({ length: 4 }, () => new Key());
const [STAYS, GOES, MIDDLE] = [certificate(stays), certificate(goes), certificate(middle, goes)];
const bundle = (...ders) => ders.map((der) => pem(der)).join('');
const server = (issuer, own = key, fields = {}) =>
  leaf(issuer, { exts: [ext.altNames(names.dns('localhost'))], ...fields }, own);
const verdicts = ({ impact }) => impact.map(({ before, after }) => [before, after]);

function desk() {
  const rig = blankRig();
  const sides = [rig.file(bundle(STAYS)), '--against', rig.file(bundle(STAYS, GOES))];
  const json = async (...args) => {
    const { code, stdout, stderr } = await rig.cli(['plan', ...args, '--json']);
    return { code, stderr, ...(stdout && JSON.parse(stdout)) };
  };
  return { rig, sides, json, removing: (source, ...more) => json(...sides, '--impact', source, ...more) };
}

it('judges by the exports of a configuration, and without one says what Java would lose', async () => {
  const { rig, json } = desk();
  const old = rig.file(bundle(GOES));
  const args = [
    rig.file(`tamp-hsm: 1\nroots: [{ from: ${old}, permit: dns:localhost }]`),
    '--against',
    old,
    '--impact',
    rig.file(bundle(server(goes))),
  ];
  const config = (...exports) => [
    '--config',
    rig.file(JSON.stringify({ 'embed-constraints': true, exports })),
  ];
  const [PEM, JAVA] = [
    { format: 'pem-bundle', path: '/roots.pem' },
    { format: 'pkcs12', path: '/java.p12' },
  ];
  expect(await json(...args)).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('would be lost by Java'),
  });
  expect(await json(...args, ...config(PEM, { ...JAVA, set: 'other' }))).toMatchObject({ code: 0 });
  expect(await json(...args, ...config(PEM), ...config(JAVA))).toMatchObject({
    code: 1,
    impact: [{ after: false, exports: ['/java.p12'] }],
  });
  expect(await json(...args, ...config({ ...PEM, 'embed-constraints': false }))).toMatchObject({ code: 1 });
  expect(await json(...args, ...config({ ...PEM, set: 'other' }))).toMatchObject({ code: 2 });
});

it('fails for a chain that it cannot judge under a root that goes, and else warns with the cause', async () => {
  const { rig, removing } = desk();
  const judged = (...chain) => removing(rig.file(bundle(...chain)));
  const expired = { until: '2021-01-01' };
  expect(await judged(server(goes, key, expired))).toMatchObject({ code: 1, impact: [{ atRisk: true }] });
  expect(await judged(server(stays, key, expired))).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('cannot be judged, as it expired'),
  });
  expect(await judged(server(middle))).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('to its issuer'),
  });
});

it('finds an intermediate in another file, reads a Secret, and names a keystore', async () => {
  const { rig, removing } = desk();
  mkdirSync(`${rig.dir}/site`);
  for (const [name, text] of Object.entries({
    cert: bundle(server(middle)),
    chain: bundle(MIDDLE),
    privkey: key.pem,
  }))
    rig.file(text, `site/${name}.pem`);
  expect(verdicts(await removing('site'))).toEqual([
    [true, false],
    [true, false],
  ]);
  const secret = `apiVersion: v1\nkind: Secret\ndata:\n  tls.crt: ${btoa(bundle(server(middle), MIDDLE))}\n  tls.key: ${btoa(key.pem)}\n`;
  expect(verdicts(await removing(rig.file(secret)))).toEqual([[true, false]]);
  await run(
    'openssl',
    [
      'pkcs12',
      '-export',
      '-in',
      'site/cert.pem',
      '-inkey',
      'site/privkey.pem',
      '-passout',
      'pass:x',
      '-out',
      'p12',
    ],
    { cwd: rig.dir },
  );
  expect(await removing('p12')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('PKCS#12 keystore'),
  });
});

it('warns of a cross-certificate that ends soon, and of a root that strict Python refuses, in the Markdown too', async () => {
  const { rig, sides } = desk();
  const soon = certificate(goes, stays, { until: new Date(Date.now() + 20 * 864e5).toISOString() });
  const lax = new Key();
  const root = issue(lax, lax, { exts: [extension('2.5.29.19', Buffer.from('30030101ff', 'hex'), true)] });
  const chain = [server(middle), MIDDLE, soon];
  const { code, stdout } = await rig.cli([
    'plan',
    rig.file(bundle(root)),
    ...sides,
    '--impact',
    rig.file(bundle(...chain)),
    '--markdown',
  ]);
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(/Python 3.13 and later, as it has no key usage[^]*will have no path when/),
  ]);
  const strict = await run(
    'openssl',
    ['verify', '-x509_strict', '-CAfile', rig.file(pem(root)), rig.file(pem(server(lax)))],
    {},
  );
  expect(strict.stdout + strict.stderr).toContain('key usage');
});

it('gives the same JSON for the same inputs', async () => {
  const { rig, json } = desk();
  const args = [
    rig.file(
      `tamp-hsm: 1\nroots: [{ from: ${rig.file(pem(STAYS))} }]\ndistrust: [{ from: ${rig.file(pem(GOES))} }]`,
    ),
    '--against',
    rig.file(pem(GOES)),
  ];
  const first = await json(...args);
  await new Promise((resolve) => setTimeout(resolve, 1100));
  expect([first.distrusted.length, await json(...args)]).toEqual([1, first]);
});

it.each(['TLSv1.2', 'TLSv1.3'] as const)(
  'gets both chains of a %s server that demands a certificate',
  async (maxVersion) => {
    const [{ rig, removing }, rsa] = [desk(), new Key('rsa')];
    const both = {
      key: [key.pem, rsa.pem],
      cert: [pem(server(stays)), pem(server(goes, rsa))],
      requestCert: true,
      maxVersion,
    };
    const found = await removing(`tls://127.0.0.1:${await listening(rig, createServer(both))}`);
    expect(verdicts(found).map(String).toSorted()).toEqual(['true,false', 'true,true']);
  },
);

it.runIf(process.geteuid() === 0)(
  'asks every address of a name, and only warns of one that is away',
  async () => {
    const { rig, sides } = desk();
    const port = await listening(rig, createServer({ key: key.pem, cert: pem(server(stays)) }));
    const second = createServer({ key: key.pem, cert: pem(server(goes)) }).listen(port, '127.0.0.2');
    rig.cleanups.push(() => second.close());
    const hosts = rig.file([1, 2, 3].map((last) => `127.0.0.${last} pool.test\n`).join(''));
    const plan = [
      process.execPath,
      COMMAND,
      'plan',
      ...sides,
      '--impact',
      `tls://pool.test:${port}`,
      '--json',
    ];
    const { stdout, stderr } = await run(
      'unshare',
      ['--mount', 'sh', '-c', `mount --bind ${hosts} /etc/hosts && exec "$@"`, 'sh', ...plan],
      {},
    );
    expect(JSON.parse(stdout).impact).toMatchObject([
      { address: '127.0.0.1', after: true },
      { address: '127.0.0.2', after: false },
    ]);
    expect(stderr).toContain('at 127.0.0.3');
  },
);

const hexBytes = (text) => Buffer.from(text, 'hex');
it.each([
  ['smtp', '220-a\r\n220 b\r\n', ['250-a\r\n250 STARTTLS\r\n', '220 go\r\n'], '454 no\r\n'],
  ['imap', '* OK\r\n', ['* x\r\na OK go\r\n'], 'a BAD\r\n'],
  [
    'ldap',
    '',
    [hexBytes('3084000000100201017884000000070a010004000400')],
    hexBytes('300c02010178070a010204000400'),
  ],
  ['postgres', '', ['S'], 'N'],
])(
  'speaks %s before TLS, and asks for the name that it is given',
  async (protocol, greeting, answers, refusal) => {
    const { rig, removing } = desk();
    const named = createSecureContext({ key: key.pem, cert: pem(server(goes)) });
    const speaking = (replies) =>
      createTcpServer((socket) => {
        const left = [...replies];
        const onData = () => {
          socket.write(left.shift());
          if (left.length > 0) return;
          socket.off('data', onData);
          const SNICallback = (name, done) => done(null, name === 'localhost' ? named : undefined);
          new TLSSocket(socket, { isServer: true, secureContext: createSecureContext(), SNICallback }).on(
            'error',
            () => {},
          );
        };
        socket
          .on('error', () => {})
          .on('data', onData)
          .write(greeting);
      });
    const asking = async (replies) =>
      removing(`${protocol}://127.0.0.1:${await listening(rig, speaking(replies))}?name=localhost`);
    expect(verdicts(await asking(answers))).toEqual([[true, false]]);
    expect((await asking([...answers.slice(0, -1), refusal])).impact).toMatchObject([
      { reason: `it does not start TLS for ${protocol}` },
    ]);
  },
);

it('judges each Secret of a list alone, and reads the PEM of any other document', async () => {
  const { rig, removing } = desk();
  const secret = (name, ...chain) => ({ metadata: { name }, data: { 'tls.crt': btoa(bundle(...chain)) } });
  const list = (...items) => rig.file(JSON.stringify({ kind: 'List', items }));
  const found = await removing(
    list(secret('a', server(goes), certificate(goes, stays)), secret('b', server(goes)), secret('c')),
  );
  expect(verdicts(found).map(String)).toEqual(['true,true', 'true,false']);
  expect(found.impact[1].source).toMatch(/, Secret b$/);
  expect(found.stderr).toContain('Secret c has no certificate');
  expect(
    await removing(list(secret('a', server(stays)), { data: { 'tls.crt': btoa('junk') } })),
  ).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('Secret 2'),
  });
  const map = `kind: ConfigMap\ndata:\n  chain: |\n${bundle(server(goes)).replace(/^/gm, '    ')}`;
  expect(verdicts(await removing(rig.file(map)))).toEqual([[true, false]]);
});

it('lends a file no cross-certificate, and a server nothing', async () => {
  const { rig, removing } = desk();
  const other = rig.file(bundle(server(middle), MIDDLE, certificate(goes, stays)));
  const port = await listening(rig, createServer({ key: key.pem, cert: pem(server(middle)) }));
  const found = await removing(
    other,
    '--impact',
    rig.file(bundle(server(middle))),
    '--impact',
    `tls://127.0.0.1:${port}`,
  );
  expect(verdicts(found).map(String)).toEqual(['true,true', 'true,false', 'false,false']);
});

it.each([
  ['hangs up', (socket) => socket.destroy()],
  ['falls silent', (socket) => socket.on('error', () => {}).resume()],
])('does not pass a server that gives one chain and then %s', async (_, afterwards) => {
  const { rig, removing } = desk();
  const real = createServer({ key: key.pem, cert: pem(server(stays)) });
  let served = 0;
  const front = createTcpServer((socket) =>
    served++ === 0 ? real.emit('connection', socket) : afterwards(socket),
  );
  const found = await removing(`tls://127.0.0.1:${await listening(rig, front)}`, '--timeout', '1');
  expect(found.code).toBe(1);
  expect(JSON.stringify(found.impact)).toContain('when it was asked for an RSA chain');
});

it('judges by the exports for the purpose, and warns of a host that it leaves out and of a near distrust date', async () => {
  const { rig, json } = desk();
  const old = rig.file(bundle(GOES));
  const soon = new Date(Date.now() + 5 * 86_400_000).toISOString().slice(0, 10);
  const config = (...exports) => ['--config', rig.file(JSON.stringify({ exports }))];
  const found = await json(
    rig.file(`tamp-hsm: 1\nroots: [{ from: ${old}, purpose: serverAuth, distrust-after: ${soon} }]`),
    '--against',
    old,
    '--impact',
    rig.file(bundle(server(goes))),
    '--purpose',
    'serverAuth',
    ...config(
      ...['serverAuth', 'emailProtection'].map((purpose) => ({
        format: 'pem-bundle',
        path: `/${purpose}`,
        purpose,
      })),
    ),
    ...config({ format: 'pkcs12', path: '/java', set: 'java' }),
  );
  expect(found.code).toBe(0);
  expect(found.stderr).toContain('was not judged, as it has no export of the set default');
  expect(found.stderr).toContain(`leaves the exports for its distrust date, ${soon}`);
});
