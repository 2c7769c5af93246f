// A distrust binds in the programs that can be made to obey it, and we say which do not.
import { mkdirSync, writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { issue, REAL, serve, serverUnder } from '../plan/handshakes.js';
import { blankRig } from '../support/fixtures.js';
import { Host, Mirror } from '../support/host.js';
import { certificate, info, Key, pem } from '../support/pki.js';
import { stolenIntermediate } from '../support/stolen.js';
import { webServer } from '../support/servers.js';

const bundle = (...ders) => ders.map((der) => pem(der)).join('');

async function fleet(settings = {}) {
  const rig = blankRig();
  const stolen = await stolenIntermediate(rig);
  const mirror = await (await Mirror.on(rig)).publish([stolen.root]);
  const host = new Host(mirror, settings);
  const distrust = async (...ders) => {
    const result = await rig.ok(
      'publish',
      '--distrust',
      rig.file(bundle(...ders)),
      '--key',
      rig.apexKey,
      '--out',
      'feed',
    );
    mirror.served = rig.contents('feed');
    expect((await host.cli(['enroll'])).code).toBe(0);
    return result;
  };
  const accepted = async (file, client = 'OpenSSL') =>
    REAL[client](
      rig,
      [stolen.good, ...stolen.thief].map((port) => [file, port]),
    );
  return { rig, stolen, mirror, host, distrust, accepted };
}

it('stops a stolen intermediate, also by a certificate that is named later, and changes no other export', async () => {
  const exports = [false, true].map((asks) => ({
    format: 'pem-bundle',
    path: `out/${asks}.pem`,
    'embed-distrust': asks,
  }));
  const { stolen, host, distrust, accepted } = await fleet({ exports });
  await distrust(stolen.certificates[1]);
  expect(await accepted(host.path('out/true.pem'))).toEqual([true, false, false, true]);
  expect((await distrust(stolen.certificates[0])).stderr).toMatch(
    /can still be reached through the trusted root[^]*Go and GnuTLS/,
  );
  for (const client of ['OpenSSL', 'curl'])
    expect(await accepted(host.path('out/true.pem'), client)).toEqual([true, false, false, false]);
  expect(host.text('out/false.pem')).toBe(pem(stolen.root));
  expect(await accepted(host.path('out/false.pem'))).toEqual([true, true, true, true]);
});

it('keeps every certificate that `distrust` names, in one run or in two', async () => {
  const rig = blankRig();
  const stolen = await stolenIntermediate(rig);
  await rig.provision({ anchors: [stolen.root] });
  const { url } = await rig.serve();
  const distrust = (der) =>
    rig.ok('distrust', rig.file(der), '--key', rig.apexKey, '--to', url, '--store-cert', rig.storeCert);
  for (const der of stolen.certificates.toReversed()) await distrust(der);
  expect((await distrust(stolen.certificates[0])).stdout).toContain('distrusted already');
  const { stdout } = await rig.ok('export', '--format', 'pem-bundle', '--embed-distrust');
  expect(stdout.match(/BEGIN TRUSTED/g)).toHaveLength(2);
  expect(
    await REAL.OpenSSL(
      rig,
      stolen.thief.map((port) => [rig.file(stdout), port]),
    ),
  ).toEqual([false, false, false]);
});

it("leaves the CA's next key alone, and `plan` sees a leaf that cannot tell the two apart", async () => {
  const { rig, stolen, host, distrust } = await fleet({ 'embed-distrust': true });
  const next = new Key('p256', { name: stolen.key.name });
  const chains = ['id', 'name'].map((by) => [
    serverUnder(next, by),
    issue(next, stolen.rootKey, { serial: 9 }),
  ]);
  const trust = rig.file(
    `tamp-hsm: 1\nroots: [{ from: ${rig.file(stolen.root)} }]\ndistrust: [{ from: ${rig.file(stolen.certificates[0])} }]`,
  );
  const impact = chains.flatMap((chain) => ['--impact', rig.file(bundle(...chain))]);
  const plan = await rig.cli([
    'plan',
    trust,
    '--against',
    'feed',
    '--config',
    host.path('config.yaml'),
    ...impact,
    '--json',
  ]);
  await distrust(stolen.certificates[0]);
  const real = await REAL.OpenSSL(
    rig,
    await Promise.all(chains.map(async (chain) => [host.path('out/roots.pem'), await serve(rig, chain)])),
  );
  expect(real).toEqual([true, false]);
  expect(JSON.parse(plan.stdout).impact.map(({ after }) => after)).toEqual(real);
});

it('says which exports and programs still accept the key, and never that nobody does', async () => {
  const { rig, stolen, host, distrust } = await fleet();
  mkdirSync(`${rig.dir}/receipts`);
  const url = await webServer(rig, (_, body) => {
    writeFileSync(`${rig.dir}/receipts/one`, body);
    return { status: 201 };
  });
  host.configure({ 'receipt-to': new URL('/one', url).href });
  await distrust(...stolen.certificates);
  const store = rig.file((await host.cli(['identity'])).stdout);
  const { stdout } = await rig.ok(
    'status',
    '--receipts',
    'receipts',
    '--store-cert',
    store,
    '--trusts',
    stolen.key.hexId,
  );
  expect(stdout).toMatch(
    /still accepted, through another root, by programs of 1 store[^]*roots.pem does not refuse .* lacks embed-distrust/,
  );
  expect(stdout).not.toContain('trusted by 0 stores');
  const plan = await rig.ok(
    'plan',
    'feed',
    '--against',
    rig.file(stolen.root),
    '--config',
    host.path('config.yaml'),
  );
  expect(plan.stderr).toContain('roots.pem does not refuse');
});

it('exports from a feed what a host does, and nothing from one that a new host would refuse', async () => {
  const { rig, stolen, mirror, host, distrust } = await fleet({ 'embed-distrust': true });
  await distrust(...stolen.certificates);
  const apex = ['--apex', host.path('apex.ta')];
  const fromFeed = (source, ...more) =>
    rig.cli([
      'export',
      '--from-feed',
      source,
      '--format',
      'pem-bundle',
      '--embed-distrust',
      '--out',
      'out.pem',
      '--overwrite',
      ...more,
    ]);
  for (const source of ['feed', new URL('/feed', mirror.url).href]) {
    expect(await fromFeed(source, ...apex, '--feed-name', 'prod', '--community', '1.2.3')).toMatchObject({
      code: 0,
    });
    expect(rig.contents('out.pem').toString()).toBe(host.text('out/roots.pem'));
  }
  const refusals = [
    await fromFeed('feed', ...apex, '--feed-name', 'other'),
    await fromFeed('feed', '--apex', rig.file(info(new Key()))),
    await fromFeed(rig.file(rig.contents('feed').subarray(0, 500)), ...apex),
  ];
  await mirror.publish([certificate(new Key())], 30);
  refusals.push(await fromFeed('feed', ...apex));
  expect(refusals.map(({ code }) => code)).toEqual([1, 1, 1, 1]);
  expect(rig.contents('out.pem').toString()).toBe(host.text('out/roots.pem'));
  expect(await fromFeed('feed', ...apex, '--feed-max-age', 40 * 86_400)).toMatchObject({ code: 0 });
  expect(await fromFeed('feed')).toMatchObject({ code: 2 });
});
