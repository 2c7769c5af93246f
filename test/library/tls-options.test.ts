import { once } from 'node:events';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { Agent, createServer, get } from 'node:https';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { distrustExtensions } from '../../src/core/anchor/distrust.js';
import { TrustAnchor, tlsOptions } from '../../src/index.js';
import { provisioned } from '../support/fixtures.js';
import {
  certificate,
  crl,
  ext,
  extension,
  GOLD,
  info,
  Key,
  leaf,
  named,
  names,
  pem,
  subtrees,
} from '../support/pki.js';
import { ROOT, run } from '../support/rig.js';

const HOST = 'www.partner.example';
const [root, ca, key] = [new Key(), new Key(), new Key()];
const [rootCertificate, caCertificate] = [certificate(root), certificate(ca, root, { serial: 2 })];
const anchor = (limits = {}) => TrustAnchor.fromCertificate(rootCertificate, limits);
const forHost = (host, ...exts) => ({ serial: 7, exts: [ext.altNames(names.dns(host)), ...exts] });
const only = (domain) => ({ nameConstraints: subtrees([names.dns(domain)]) });
const [[DISTRUST, { value }]] = distrustExtensions('byApex');
const record = (holder) => TrustAnchor.fromDer(info(holder, { exts: [extension(DISTRUST, value, true)] }));

async function serve(chain = [leaf(ca, forHost(HOST), key), caCertificate], options = {}) {
  const cert = chain.map((der) => pem(der)).join('');
  const server = createServer({ key: key.pem, cert, ...options }, (_, response) => response.end('hello\n'));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { host: '127.0.0.1', port: server.address()['port'], servername: HOST };
}

/** "connected", or why not. */
const fetched = (options) =>
  new Promise((resolve) => {
    get({ agent: false, ...options }, (response) =>
      response.resume().on('end', () => resolve('connected')),
    ).on('error', (error) => resolve(error.message));
  });

describe('a connection', () => {
  it.each([
    ['a plain root', [anchor()]],
    ['a root that is limited to the host', [anchor(only('partner.example'))]],
    [
      'a root for servers, with a later distrust date',
      [anchor({ purposes: ['serverAuth'], distrustAfter: new Date('2024-01-01') })],
    ],
    ['a name and a key', [TrustAnchor.fromName(root.name, root.spki)]],
    ['an intermediate as the anchor', [TrustAnchor.fromCertificate(caCertificate)]],
  ])('is made under %s', async (_, anchors) => {
    expect(await fetched({ ...(await serve()), ...tlsOptions({ anchors }) })).toBe('connected');
  });

  it.each([
    ['other names', { anchors: [anchor(only('bank.example'))] }, 'permitted subtree'],
    ['a path length', { anchors: [anchor({ pathLength: 0 })] }, 'path length'],
    [
      'a policy',
      { anchors: [anchor({ policies: [GOLD], policyFlags: ['requireExplicitPolicy'] })] },
      '(policy)',
    ],
    ['another purpose', { anchors: [anchor({ purposes: ['emailProtection'] })] }, 'issuer certificate'],
    ['a distrust date', { anchors: [anchor({ distrustAfter: new Date('2019-01-01') })] }, '(distrustAfter)'],
    ['a distrusted intermediate', { anchors: [anchor(), record(ca)] }, '(distrusted)'],
    ['a CRL', { anchors: [anchor()], crls: [crl(root), crl(ca, [7])] }, '(revoked)'],
    ['no anchor', { anchors: [] }, 'issuer certificate'],
  ])('is refused for %s', async (_, options, reason) => {
    expect(await fetched({ ...(await serve()), ...tlsOptions(options) })).toContain(reason);
  });

  it('is refused for another host, even with NODE_TLS_REJECT_UNAUTHORIZED=0', async () => {
    vi.stubEnv('NODE_TLS_REJECT_UNAUTHORIZED', '0');
    vi.spyOn(process, 'emitWarning').mockReturnValue();
    onTestFinished(() => void vi.unstubAllEnvs().restoreAllMocks());
    const options = {
      ...(await serve()),
      servername: 'other.partner.example',
      ...tlsOptions({ anchors: [anchor()] }),
    };
    expect(await fetched(options)).toContain('(host)');
  });

  it.each([{}, only('partner.example')])('is made to a pinned server %#', async (limits) => {
    const pinned = certificate(key, key, { ca: false, ...forHost(HOST) });
    const anchors = [TrustAnchor.fromCertificate(pinned, limits)];
    expect(await fetched({ ...(await serve([pinned])), ...tlsOptions({ anchors }) })).toBe('connected');
  });
});

describe.each(['TLSv1.2', 'TLSv1.3'])('an earlier connection in %s', (maxVersion) => {
  // Both give OpenSSL the same roots.
  const before = tlsOptions({ anchors: [anchor()] });
  const after = tlsOptions({ anchors: [anchor(), record(ca)] });

  it.each([true, false])('lends an agent nothing under other anchors (keepAlive: %s)', async (keepAlive) => {
    const server = { ...(await serve(undefined, { maxVersion })), agent: new Agent({ keepAlive }) };
    expect(await fetched({ ...server, ...before })).toBe('connected');
    expect(await fetched({ ...server, ...after })).toContain('(distrusted)');
  });

  it('does not spare the next one its check', async () => {
    const checkServerIdentity = vi.fn<typeof before.checkServerIdentity>(before.checkServerIdentity);
    const options = {
      ...(await serve(undefined, { maxVersion })),
      agent: new Agent(),
      ...before,
      checkServerIdentity,
    };
    await fetched(options);
    await fetched(options);
    expect(checkServerIdentity).toHaveBeenCalledTimes(2);
  });

  it('gives a session that cannot be resumed under other anchors', async () => {
    const server = await serve(undefined, { maxVersion });
    const socket = connect({ ...server, ...before });
    const [session] = await once(socket.resume(), 'session');
    socket.destroy();
    expect(await fetched({ ...server, ...after, session })).toContain('different context');
  });
});

it("the manual's examples connect within a root's limits, and no further", async () => {
  const limited = named(root, { cert: rootCertificate, names: subtrees([names.dns('localhost')]) });
  const rig = await provisioned({ anchors: [limited] });
  const manual = readFileSync(join(ROOT, 'docs/validating.md'), 'utf8');
  const [connecting, validating] = [...manual.matchAll(/^```js\n([^]*?)^```$/gm)].map(([, code]) => code);
  mkdirSync(join(rig.dir, 'node_modules'));
  symlinkSync(ROOT, join(rig.dir, 'node_modules/tamp-hsm'));
  const node = (code, ...args) =>
    run(process.execPath, [rig.file(code, 'example.mjs'), ...args], { cwd: rig.dir, env: rig.env });

  const inside = [leaf(ca, forHost('localhost'), key), caCertificate];
  const outside = [
    leaf(root, { exts: [ext.altNames(names.ip(127, 0, 0, 1), names.dns('bank.example'))] }, key),
  ];
  expect(await node(connecting, `https://localhost:${(await serve(inside)).port}/`)).toMatchObject({
    code: 0,
    stdout: 'hello\n',
  });
  expect(await node(connecting, `https://127.0.0.1:${(await serve(outside)).port}/`)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('permitted subtree'),
  });

  rig.file(inside.map((der) => pem(der)).join(''), 'server.pem');
  expect((await node(validating.replace(HOST, 'localhost'))).stdout).toContain('valid under CN=');
});
