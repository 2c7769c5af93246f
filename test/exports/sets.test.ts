// One store, and the programs that each get a set of it.
import { existsSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { wrapCertificate } from '../../src/core/anchor/build.js';
import { ExportFile } from '../../src/host/daemon/export-file.js';
import { select } from '../../src/core/exports/select.js';
import { readAnchors, tlsOptions, TrustAnchor, validatePath } from '../../src/index.js';
import { survey } from '../../src/desk/status/survey.js';
import { storeReportOf } from '../../src/desk/status/store-report.js';
import { parseCertificate } from '../../src/core/x509/certificate.js';
import { parseSubtree } from '../../src/core/x509/general-name.js';
import { nameConstraints } from '../../src/core/x509/name-constraints.js';
import { provisioned } from '../support/fixtures.js';
import { manager, record } from '../support/own.js';
import { certificate, ext, Key, leaf, names, pem } from '../support/pki.js';
import { PIN, run, until } from '../support/rig.js';
import { freePort, listening, nginx, webServer } from '../support/servers.js';
import { issued, rootIn, setsExtension } from '../support/sets.js';
import { add, QUERY, remove, UPDATE, update } from '../support/tamp.js';

const [web, login, partner, team, holder, leaked] = Array.from({ length: 6 }, () => new Key());
const ROOTS = [web, login, partner];
const ANCHORS = [issued(web), rootIn(login, 'mtls'), rootIn(partner, 'partners')];
const TEAM = manager(team, [UPDATE, QUERY], setsExtension(['partners']));
const under = (root) => pem(leaf(root, { exts: [ext.altNames(names.ip(127, 0, 0, 1))], serial: 3 }, holder));
const held = (text) => ROOTS.map((root) => String(text).includes(pem(issued(root))));

const JAVA = `class Connect {
  public static void main(String[] urls) throws Exception {
    for (String url : urls) {
      try { new java.net.URL(url).openConnection(java.net.Proxy.NO_PROXY).getInputStream().close(); System.out.println(true); }
      catch (javax.net.ssl.SSLHandshakeException refused) { System.out.println(false); }
    }
  }
}`;

it('lets nginx, curl and Java each accept its own set, and refuse the others', async () => {
  const rig = await provisioned({ anchors: ANCHORS });
  await rig.ok('export', '--format', 'pem-bundle', '--out', 'roots.pem');
  await rig.ok('export', '--format', 'pem-bundle', '--set', 'mtls', '--out', 'clients.pem');
  await rig.ok('export', '--format', 'pkcs12', '--set', 'partners', '--out', 'partners.p12');
  const exec = (program, ...args) => run(program, args, { cwd: rig.dir, env: rig.env });
  const curl = async (...args) =>
    (await exec('curl', '-qfs', '--cacert', 'roots.pem', '--capath', rig.dir, ...args)).code === 0;
  const [key, certs] = [rig.file(holder.pem), ROOTS.map((root) => rig.file(under(root)))];
  const urls = [];
  for (const root of ROOTS) {
    const server = createServer({ key: holder.pem, cert: under(root) }, (_, response) => response.end());
    urls.push(`https://127.0.0.1:${await listening(rig, server)}/`);
  }
  const port = await freePort(rig);
  await nginx(
    rig,
    `listen 127.0.0.1:${port} ssl; ssl_certificate ${certs[0]}; ssl_certificate_key ${key};
     ssl_client_certificate ${rig.dir}/clients.pem; ssl_verify_client on; return 200;`,
  );
  const store = ['trustStore=partners.p12', 'trustStorePassword=changeit'].map(
    (text) => `-Djavax.net.ssl.${text}`,
  );
  const java = await exec('java', ...store, rig.file(JAVA, 'Connect.java'), ...urls);
  expect({
    curl: await Promise.all(urls.map((url) => curl(url))),
    nginx: await Promise.all(
      certs.map((cert) => curl('--cert', cert, '--key', key, `https://127.0.0.1:${port}/`)),
    ),
    java: java.stdout.trim().split('\n'),
  }).toEqual({ curl: [true, false, false], nginx: [false, true, false], java: ['false', 'false', 'true'] });
});

it('makes anchors in sets, and exports, verifies and lists by set', async () => {
  const rig = await provisioned({ anchors: ANCHORS });
  const made = (...sets) =>
    rig.cli(['anchor', rig.file(issued(web)), ...sets.flatMap((set) => ['--set', set])]);
  for (const sets of [['default'], ['default', 'partners'], ['mtls', 'partners']])
    expect((await made(...sets.toReversed(), sets[0])).bytes).toEqual(rootIn(web, ...sets));
  expect(await made('MTLS')).toMatchObject({ code: 2, stderr: expect.stringContaining('a-z') });

  const misspelled = await rig.ok('export', '--format', 'pem-bundle', '--set', 'mlts');
  expect(held(misspelled.stdout)).toEqual([false, false, false]);
  expect(misspelled.stderr).toContain(
    'the set mlts holds no root; there are the sets default, mtls, partners',
  );
  const listed = async (...flags) => {
    const { bytes } = await rig.ok('export', '--format', 'rfc5914', ...flags);
    return ANCHORS.map((der) => bytes.includes(der));
  };
  expect([await listed(), await listed('--set', 'mtls')]).toEqual([
    [true, true, true],
    [false, true, false],
  ]);
  const verdict = async (root, ...flags) => (await rig.cli(['verify', rig.file(under(root)), ...flags])).code;
  expect([
    await verdict(login),
    await verdict(login, '--set', 'mtls'),
    await verdict(web, '--set', 'mtls'),
  ]).toEqual([1, 0, 1]);
  expect((await rig.ok('list')).stdout).toContain('[in mtls]');
  const { anchors } = JSON.parse((await rig.ok('list', '--json')).stdout);
  expect(anchors.map(({ sets }) => sets)).toEqual([undefined, ['default'], ['mtls'], ['partners']]);
});

it('gives a program one set, and every distrust record', async () => {
  const rig = await provisioned({ anchors: [...ANCHORS, record(leaked)] });
  const read = async (options = {}) =>
    (await readAnchors({ token: rig.uri, pin: PIN, stateDir: rig.stateDir, ...options })).flatMap(
      ({ role, anchor }) => (role === 'identity' ? anchor : []),
    );
  expect((await read()).map(({ sets }) => sets)).toEqual([['default'], undefined]);
  const anchors = await read({ set: 'mtls' });
  expect(anchors.map(({ sets }) => sets)).toEqual([['mtls'], undefined]);
  const intermediates = [certificate(leaked, login)];
  expect(await validatePath(under(leaked), { anchors, intermediates, set: 'mtls' })).toMatchObject({
    rule: 'distrusted',
  });

  const all = ANCHORS.map((der) => TrustAnchor.fromDer(der));
  for (const [set, expected] of [
    [undefined, [true, false, false]],
    ['mtls', [false, true, false]],
    ['none', [false, false, false]],
  ] as const) {
    const results = await Promise.all(ROOTS.map((root) => validatePath(under(root), { anchors: all, set })));
    expect([results.map(({ valid }) => valid), held(tlsOptions({ anchors: all, set }).ca)]).toEqual([
      expected,
      expected,
    ]);
  }
  await expect(read({ set: '' })).rejects.toMatchObject({ code: 'ERR_USAGE' });
  await expect(validatePath(under(web), { anchors: all, set: null })).rejects.toMatchObject({
    code: 'ERR_USAGE',
  });
});

it("keeps a team's sync to its set, and shows the sets in status and the gauges", async () => {
  const shared = rootIn(holder, 'default', 'partners');
  const rig = await provisioned({ anchors: [...ANCHORS, shared, TEAM] });
  const daemon = await rig.serve();
  const to = ['--key', rig.file(team.pem), '--to', daemon.url, '--store-cert', rig.storeCert];
  expect((await rig.ok('sync', rig.file(rootIn(leaked, 'partners')), ...to)).stdout).toContain(
    '(+1 -1); 3 anchors',
  );
  const plain = await rig.cli(['sync', rig.file(issued(leaked)), ...to]);
  expect(plain).toMatchObject({ code: 1, stderr: expect.stringContaining('anchor --set') });
  expect((await rig.cli(['distrust', rig.file(issued(leaked)), ...to])).code).toBe(1);
  expect(await rig.listed()).toEqual(
    [web, login, holder, leaked].map(({ id }) => id.toString('hex')).toSorted(),
  );

  const { stdout } = await rig.ok('status', ...to, '--trusts', rig.file(issued(login)));
  for (const words of [
    'default (2 roots), mtls (1 root), partners (2 roots)',
    'held to the set partners',
    'trusted, in the set mtls, by',
  ])
    expect(stdout).toContain(words);
  const gauges = async () =>
    String((await daemon.http('GET', '/metrics')).bytes)
      .match(/^tamp_hsm_set_roots.*/gm)
      .join();
  expect(await gauges()).toContain('{set="mtls"} 1');
  await daemon.send(update(Date.now() * 2000, [remove(login)]));
  expect(await gauges()).not.toContain('mtls');
});

it('flags a store that holds a set and does not say that it enforces them', () => {
  const statusOf = (der) => {
    const holdings = {
      store: parseCertificate(issued(web)),
      anchors: [parseAnchor(der)],
      reply: {},
      enforces: [],
    };
    const storeReport = storeReportOf(holdings as never, undefined);
    return survey(
      [{ url: 'a', storeKeys: [], problems: [], notes: [], storeReport }],
      undefined,
      0,
      new Date(),
    ).stores[0].status;
  };
  expect([issued(web), rootIn(web, 'default', 'mtls'), TEAM].map(statusOf)).toEqual([
    'ok',
    'unhealthy',
    'unhealthy',
  ]);
});

it("leaves an export as it was until the feed comes, though another set's team has added a root", async () => {
  const rig = await provisioned({ anchors: [TEAM] });
  const feed = await webServer(rig, () => ({ status: 404 }));
  const path = join(rig.dir, 'roots.pem');
  const daemon = await rig.serve(['--feed', feed, '--export', `pem-bundle=${path}`]);
  await daemon.send(update(1, [add(rootIn(partner, 'partners'))]), team);
  expect(existsSync(path)).toBe(false);
  await daemon.send(update(1, [add(issued(web))]));
  await until(() => existsSync(path));
  expect(held(rig.contents('roots.pem'))).toEqual([true, false, false]);
});

it.each(['pem-bundle', 'pkcs12'])(
  'exports a root in a set as it was issued in %s, even one that is no CA',
  (format) => {
    for (const fields of [
      {},
      { ca: false, usage: 0x84 },
      { exts: [ext.names([names.dns('example.com')])] },
    ]) {
      const root = parseCertificate(certificate(web, web, fields));
      const selected = select(wrapCertificate(root, { sets: ['mtls'] }), {
        format,
        dropConstraints: false,
        embedConstraints: true,
      });
      expect(selected.certificate?.der).toEqual(root.der);
    }
  },
);

describe('--keep-dated', () => {
  const dated = (distrustAfter, more = {}) =>
    wrapCertificate(parseCertificate(issued(web)), { distrustAfter, ...more });

  it('keeps a root for that many days, unless it has a stand-in', () => {
    const date = new Date('2024-06-30');
    const kept = (anchor, keepDated, at) =>
      select(
        anchor,
        { format: 'pem-bundle', dropConstraints: false, embedConstraints: true, keepDated },
        new Date(at),
      ).certificate !== undefined;
    const limited = dated(date, { names: nameConstraints([parseSubtree('dns:example.com')], []) });
    expect([
      kept(dated(date), 0, '2024-06-30T00:00:01Z'),
      kept(dated(date), 30, '2024-07-30T00:00:00Z'),
      kept(dated(date), 30, '2024-07-30T00:00:01Z'),
      kept(dated(date), 999_999_999, '2999-01-01'),
      kept(limited, 30, '2024-06-29'),
      kept(limited, 30, '2024-07-01'),
    ]).toEqual([false, true, false, true, true, false]);
  });

  it('says what it lets through', async () => {
    const rig = await provisioned({ anchors: [dated(new Date('2024-06-30')).der] });
    const { stdout, stderr } = await rig.ok('export', '--format', 'pem-bundle', '--keep-dated', '36500');
    expect(held(stdout)[0]).toBe(true);
    expect(stderr).toMatch(
      /until 2124-06-06.*issued after its distrust date, 2024-06-30[^]*export again after 2124-06-06/,
    );
  });

  it('has a daemon export again when the time is up', () => {
    const target = {
      format: 'pem-bundle',
      path: 'roots.pem',
      password: '',
      dropConstraints: false,
      keepDated: 30,
    } as const;
    const trust = { roots: [dated(new Date('2024-06-30'))], distrusted: [] };
    expect(new ExportFile(target, undefined, () => {}).datesIn(trust)).toEqual([Date.parse('2024-07-30')]);
  });
});
