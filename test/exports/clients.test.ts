// Handshakes of real TLS clients, on loopback, under what the built command exports.
import { once } from 'node:events';
import { createServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { connect } from 'node:tls';
import { expect, it } from 'vitest';
import { wrapCertificate } from '../../src/core/anchor/build.js';
import { parseCertificate } from '../../src/core/x509/certificate.js';
import { parseSubtree } from '../../src/core/x509/general-name.js';
import { nameConstraints } from '../../src/core/x509/name-constraints.js';
import { provisioned } from '../support/fixtures.js';
import { certificate, dn, ext, Key, leaf, named, names, pem, subtrees } from '../support/pki.js';
import { run, until } from '../support/rig.js';
import { listening, nginx } from '../support/servers.js';
import { remove, update } from '../support/tamp.js';

const [INSIDE, OUTSIDE] = ['www.partner.example', 'www.bank.example'];
const partner = subtrees([names.dns('partner.example')]);
const works = async (rig, program, ...args) =>
  (await run(program, args, { cwd: rig.dir, env: rig.env })).code === 0;

/** `serves` is a host, or a list of one and further alternative names. */
async function server(rig, issuer, serves, ...chain) {
  const [host, ...others] = [serves].flat();
  const key = new Key();
  const cert = [
    leaf(issuer, { exts: [ext.altNames(names.dns(host), ...others)], serial: 3 }, key),
    ...chain,
  ].map((der) => pem(der));
  const listening = createServer({ key: key.pem, cert: cert.join('') }, (_, response) => response.end());
  await once(listening.listen(0, '127.0.0.1'), 'listening');
  rig.cleanups.push(() => listening.close());
  return { host, port: (listening.address() as AddressInfo).port };
}

const proxyTo = (rig, { host, port }) =>
  nginx(
    rig,
    `location / { proxy_pass https://127.0.0.1:${port}; proxy_ssl_verify on; proxy_ssl_name ${host};
       proxy_ssl_session_reuse off; proxy_ssl_trusted_certificate ${rig.dir}/roots.pem; }`,
  );

const openssl =
  (...roots) =>
  (rig, { host, port }) =>
    works(
      rig,
      'openssl',
      's_client',
      '-connect',
      `127.0.0.1:${port}`,
      '-verify_return_error',
      '-verify_hostname',
      host,
      '-no-CAstore',
      ...roots,
    );

const CLIENTS = {
  openssl: openssl('-CAfile', 'roots.pem', '-no-CApath'),
  opensslFolder: openssl('-CApath', 'hashed', '-no-CAfile'),
  curl: (rig, { host, port }) =>
    works(
      rig,
      'curl',
      '-qfs',
      '--cacert',
      'roots.pem',
      '--capath',
      'hashed',
      '--connect-to',
      `::127.0.0.1:${port}`,
      `https://${host}/`,
    ),
  gnutls: (rig, { host, port }) =>
    works(rig, 'gnutls-cli', '--x509cafile', 'roots.pem', '--verify-hostname', host, '-p', port, '127.0.0.1'),
  nginx: async (rig, target) => (await (await proxyTo(rig, target)).status('/')) === 200,
  node: (rig, { host, port }) => {
    const socket = connect({
      host: '127.0.0.1',
      port,
      servername: host,
      ca: String(rig.contents('roots.pem')),
    });
    return once(socket, 'secureConnect')
      .then(
        () => true,
        () => false,
      )
      .finally(() => socket.destroy());
  },
};
const EVERY_CLIENT = Object.keys(CLIENTS);

async function accepting(rig, target) {
  const found = [];
  for (const [name, client] of Object.entries(CLIENTS)) if (await client(rig, target)) found.push(name);
  return found;
}

async function embedded(...anchors) {
  const rig = await provisioned({ anchors });
  await rig.ok('export', '--format', 'pem-bundle', '--embed-constraints', '--out', 'roots.pem');
  await rig.ok('export', '--format', 'pem-directory-hash', '--embed-constraints', '--out', 'hashed');
  return rig;
}

it('binds every client to a name limit, for each kind of key, though the server sends the plain root', async () => {
  const roots = ['p256', 'p384', 'rsa', 'ed25519'].map((kind) => new Key(kind));
  const rig = await embedded(
    ...roots.map((root) => named(root, { cert: certificate(root), names: partner })),
  );
  for (const root of roots) {
    const issuer = new Key();
    const chain = [certificate(issuer, root, { serial: 2 }), certificate(root)];
    const inside = await accepting(rig, await server(rig, issuer, INSIDE, ...chain));
    const outside = await accepting(rig, await server(rig, issuer, OUTSIDE, ...chain));
    expect({ kind: root.kind, inside, outside }).toEqual({
      kind: root.kind,
      inside: EVERY_CLIENT,
      outside: [],
    });
  }
});

it.each([
  [
    "beside the root's own spelling with a final dot",
    'bank.example',
    [ext.names([], [names.dns('bank.example.')])],
  ],
  ['in capitals', 'Bank.Example', []],
  ['with a leading dot', '.bank.example', []],
])('binds every client to an exclusion %s', async (_, excluded, exts) => {
  const root = new Key();
  const limits = { names: nameConstraints([], [parseSubtree(`dns:${excluded}`)]) };
  const rig = await embedded(
    wrapCertificate(parseCertificate(certificate(root, root, { exts })), limits).der,
  );
  expect(await accepting(rig, await server(rig, root, INSIDE))).toEqual(EVERY_CLIENT);
  expect(await accepting(rig, await server(rig, root, OUTSIDE))).toEqual([]);
});

it("binds every client to a root's own exclusion with a final dot", async () => {
  const root = new Key();
  const rig = await embedded(
    certificate(root, root, { exts: [ext.names([], [names.dns('bank.example.')])] }),
  );
  expect(await accepting(rig, await server(rig, root, INSIDE))).toEqual(EVERY_CLIENT);
  expect(await accepting(rig, await server(rig, root, OUTSIDE))).toEqual([]);
});

it('lets no client take an IPv6 address where only IPv4 is permitted', async () => {
  const root = new Key();
  const rig = await embedded(named(root, { names: subtrees([names.ip(10, 0, 0, 0, 255, 0, 0, 0)]) }));
  const at = (...address) => server(rig, root, [INSIDE, names.ip(...address)]);
  expect(await accepting(rig, await at(10, 0, 0, 1))).toEqual(EVERY_CLIENT);
  expect(await accepting(rig, await at(...Array(16).fill(1)))).toEqual([]);
});

it('binds every client to the path length of an anchor that is only a name and a key', async () => {
  const [root, issuer] = [new Key(), new Key()];
  const rig = await embedded(named(root, { pathLength: 0 }));
  expect(await accepting(rig, await server(rig, root, INSIDE))).toEqual(EVERY_CLIENT);
  expect(await accepting(rig, await server(rig, issuer, INSIDE, certificate(issuer, root)))).toEqual([]);
});

it('makes a running nginx drop the last root, through --on-change and the placeholder', async () => {
  const root = new Key();
  const rig = await provisioned({ anchors: [certificate(root)] });
  await rig.ok('export', '--format', 'pem-bundle', '--out', 'roots.pem');
  const proxy = await proxyTo(rig, await server(rig, root, INSIDE));
  const daemon = await rig.serve([
    '--export',
    'pem-bundle=roots.pem',
    '--on-change',
    `kill -HUP $(cat ${proxy.pidFile})`,
  ]);
  expect(await proxy.status('/')).toBe(200);
  await daemon.send(update(1, [remove(root)]));
  await until(async () => (await proxy.status('/').catch(() => 0)) === 502, 'nginx to refuse the server');
});

it.each([
  ['common name', (root) => Object.assign(root, { name: dn('Partner', OUTSIDE) }) && certificate(root)],
  ['alternative name', (root) => certificate(root, root, { exts: [ext.altNames(names.dns(OUTSIDE))] })],
])("lets no client take a stand-in for the server that its root's %s names", async (_, certify) => {
  const root = new Key();
  const cert = certify(root);
  const rig = await embedded(named(root, { cert, names: partner }));
  const shown = createServer({ key: root.pem, cert: rig.contents('roots.pem') }, (__, response) =>
    response.end(),
  );
  expect(await accepting(rig, { host: OUTSIDE, port: await listening(rig, shown) })).toEqual([]);
});
