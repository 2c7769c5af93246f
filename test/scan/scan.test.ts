// `scan` finds a key wherever it is, and never calls clean what it could not read.
import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { chmodSync, mkdirSync, renameSync, rmSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { deflateSync, gzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { splitDer } from '../../src/core/der/read.js';
import { oid, sequence, tlv } from '../../src/core/der/write.js';
import { certdata, nssRoot } from '../formats/samples.js';
import { blankRig } from '../support/fixtures.js';
import { Host, Mirror } from '../support/host.js';
import { certificate, Key, pem, pkcs7 } from '../support/pki.js';
import { COMMAND, Daemon, run, until } from '../support/rig.js';
import { webServer } from '../support/servers.js';
import { initramfs, keystore, linkedIntoBlocklist, nssDatabase, program, tarred, zipped } from './samples.js';

const [bad, good] = [new Key('rsa'), new Key()];
const [BAD, GOOD] = [certificate(bad), certificate(good)];
const LINES = pem(BAD).trim().split('\n');
const WINDOW = 4 * 2 ** 20;

function disk(files) {
  const rig = blankRig();
  for (const [name, content] of Object.entries<Buffer>(files)) {
    mkdirSync(join(rig.dir, 'disk', name, '..'), { recursive: true });
    writeFileSync(join(rig.dir, 'disk', name), content);
  }
  const trust = rig.file(
    `tamp-hsm: 1\nroots: [{ from: ${rig.file(GOOD)} }]\ndistrust: [{ from: ${rig.file(BAD)} }]`,
  );
  const scan = async (...more) => {
    const { code, stdout } = await rig.cli(['scan', 'disk', '--against', trust, '--json', ...more]);
    const { files: found, unread } = JSON.parse(stdout);
    const names = (rows) => rows.map(({ path }) => path.replace(`${rig.dir}/disk/`, '')).toSorted();
    return {
      code,
      found,
      holding: names(found.filter(({ distrusted }) => distrusted.includes(bad.hexId))),
      unread: names(unread),
    };
  };
  return { rig, trust, scan };
}

it('finds a key in every kind of file', async () => {
  const files = {
    reissued: pem(certificate(bad, good, { serial: 7 })),
    der: BAD,
    pkcs7: pem(pkcs7([GOOD, BAD]), 'PKCS7'),
    utf16: Buffer.from(`\ufeff${pem(BAD)}`, 'utf16le'),
    java: `String root = ${LINES.map((line) => `"${line}\\n"`).join(' +\r\n    ')};`,
    python: `ROOT = (\n${LINES.map((line) => `    b'${line}\\n'`).join('\n')}\n)`,
    builder: LINES.map((line) => `trustedRootCertificateBuilder.append("${line}\\n");`).join('\n'),
    shell: LINES.map((line) => `echo "${line}" >> /etc/ssl/certs/ours.pem`).join('\n'),
    csharp: LINES.map((line) => `ca += L"${line}" + Environment.NewLine;`).join('\n'),
    narrow: pem(BAD).replace(/[^\n-]{10}/g, '$&\n'),
    twice: btoa(btoa(`x: ${btoa(pem(BAD))}`)),
    joined: btoa(`# ${pem(BAD)}`).replace(/.{1,70}/g, 'text += "$&";\n'),
    cloudInit: `a: ${btoa('a'.repeat(300))}\nb: ${gzipSync(pem(BAD)).toString('base64')}\nc: ${btoa('c'.repeat(99))}`,
    accented: Buffer.from(`\ufeff# Főtanúsítvány\n${pem(BAD)}`, 'utf16le').swap16(),
    wideSecret: Buffer.from(`\ufeffdata: ${btoa(pem(BAD))}`, 'utf16le'),
    dotnet: Buffer.concat([Buffer.from('MZ\0'), Buffer.from(pem(BAD), 'utf16le'), randomBytes(99)]),
    zlib: deflateSync(pem(BAD)),
    'revoked/keystore': keystore(BAD, 'JKS', 'its-own'),
    json: JSON.stringify({ ca: pem(BAD) })
      .replaceAll('/', '\\/')
      .replaceAll('+', '\\u002B'),
    x5c: JSON.stringify({ x5c: [BAD.toString('base64')] }),
    kubeconfig: `certificate-authority-data: ${btoa(`#\n${pem(GOOD).repeat(30)}${pem(BAD)}`)}\nserver: x`,
    jks: keystore(BAD, 'JKS', 'its-own'),
    secret: `truststore: ${keystore(BAD, 'JKS', 'its-own').toString('base64')}\n`,
    p12: keystore(BAD, 'PKCS12', 'password'),
    nss: nssDatabase(BAD, 'C,,'),
    p11kit: `[p11-kit-object-v1]\ntrusted: true\n${pem(BAD)}`,
    certdata: certdata(nssRoot(BAD)),
    rust: program(splitDer(bad.spki).body, 999),
    ...Object.fromEntries(
      [-512 * 1024 - 9, -512 * 1024 + 9, -300].flatMap((offset) => [
        [`pem${offset}`, program(pem(BAD), WINDOW + offset)],
        [`der${offset}`, program(BAD, WINDOW + offset)],
      ]),
    ),
  };
  expect(await disk(files).scan()).toMatchObject({
    code: 1,
    holding: Object.keys(files).toSorted(),
    unread: [],
  });
});

it('names the path inside archives of every shape', async () => {
  const large = Buffer.concat([randomBytes(3e6), BAD]);
  const long = 'n'.repeat(150);
  let deep = Buffer.from(pem(BAD));
  for (let depth = 0; depth < 5; depth++) deep = tarred(zipped(deep));
  const files = {
    'a!/in': zipped(large, { piped: true }),
    'b!/in': zipped(BAD, { method: 'ZIP_STORED', piped: true }),
    'c!/in': zipped(BAD, { method: 'ZIP_STORED', zip64: true }),
    'd!/in': Buffer.concat([Buffer.from('#!/bin/sh\nexec java -jar $0\n'), zipped(pem(BAD))]),
    'e!/in': Buffer.concat([program('', 5e6), zipped(pem(BAD))]),
    [`f!/${long}`]: tarred(large, '-z --format=gnu', long),
    [`g!/${long}`]: tarred(BAD, '--format=pax', long),
    'h!/in': tarred(BAD, '--format=v7'),
    [`i${'!/in'.repeat(10)}`]: deep,
    j: Buffer.concat([gzipSync('first'), gzipSync(pem(BAD))]),
    'k!/in': Buffer.concat([program('', 999), zipped(pem(BAD)), randomBytes(900)]),
    'l!/in': Buffer.concat([Buffer.from('#!/bin/sh\ntail -n +3 $0 | tar xz; exit\n'), tarred(BAD)]),
    'm!/in': initramfs(BAD),
    'n!/certs/link': linkedIntoBlocklist(BAD, '-s ../blocklist/in'),
    'o!/certs/link': linkedIntoBlocklist(BAD, 'blocklist/in'),
  };
  const { scan } = disk(
    Object.fromEntries(Object.entries(files).map(([path, content]) => [path[0], content])),
  );
  expect(await scan()).toMatchObject({ holding: Object.keys(files), unread: [] });
  expect((await scan('--except', 'disk/a', '--except', 'disk/b!/in')).holding).toEqual(
    Object.keys(files).slice(2),
  );
});

it('takes no rejection, blocklist, deleted row or feed for trust, and counts other roots', async () => {
  const stranger = new Key();
  const { rig, scan } = disk({
    rejected: pem(Buffer.concat([BAD, sequence(tlv(0xa0, oid('2.5.29.37.0')))]), 'TRUSTED CERTIFICATE'),
    'blocklist/root.pem': pem(BAD),
    p11kit: `[p11-kit-object-v1]\nx-distrusted: true\n${pem(BAD)}`,
    distrusting: nssDatabase(BAD, 'p,p,p'),
    deleted: nssDatabase(BAD, 'C,,', 'certutil -D -d sql:. -n ca'),
    'key.pem': bad.pem,
    manual: `${LINES.slice(0, 2).join('\n')}\n...\n${LINES.at(-1)}`,
    '.git/object': deflateSync(`blob 9\0${pem(BAD)}`),
    log: Buffer.from('MINOR fault\r\n'.repeat(500_000), 'utf16le'),
    others: pem(GOOD) + pem(certificate(stranger)),
  });
  await rig.ok('publish', rig.file(BAD), '--key', rig.file(good.pem), '--out', 'disk/feed');
  expect(await scan()).toMatchObject({
    code: 0,
    found: [{ certificates: 2, format: 'PEM', extra: [stranger.hexId] }],
  });
});

it('lists what it cannot read, and is held up by nothing', async () => {
  let deep = Buffer.from(pem(BAD));
  for (let depth = 0; depth < 30; depth++) deep = gzipSync(deep);
  const { rig, trust, scan } = disk({
    locked: keystore(BAD, 'PKCS12', 'its-own'),
    xz: tarred(BAD, '--xz'),
    cut: tarred(randomBytes(1e6)).subarray(0, 500_000),
    bomb: gzipSync(Buffer.concat(Array(1100).fill(gzipSync(Buffer.alloc(2 ** 20))))),
    sparse: 'x',
    deep,
    torn: pem(BAD).replace(`${LINES[2]}\n`, ''),
    flood: 'MIMH//8CAQMwAAAA\n'.repeat(60_000),
    derFlood: Buffer.from('3082ffff3082'.repeat(600_000), 'hex'),
    installer: Buffer.concat([Buffer.from('#!/bin/sh\nexit\n'), program('', 200_000)]),
  });
  const path = (name) => join(rig.dir, 'disk', name);
  truncateSync(path('sparse'), 2 ** 40);
  execFileSync('mkfifo', [path('pipe')]);
  for (const [name, target] of Object.entries({
    loop: '.',
    self: 'self',
    zero: '/dev/zero',
    kernel: '/proc/kmsg',
    link: rig.file(BAD),
  }))
    symlinkSync(target, path(name));
  writeFileSync(Buffer.from(path('\xff\x1b[2J'), 'latin1'), BAD);
  expect(await scan()).toMatchObject({
    code: 1,
    holding: ['\\xff\x1b[2J', 'link'],
    unread: ['bomb', 'cut', 'deep', 'derFlood', 'flood', 'installer', 'locked', 'sparse', 'torn', 'xz'],
  });
  const { stdout } = await rig.cli(['scan', 'disk', '--against', trust, '--all', '--except', 'disk/bomb']);
  expect(stdout).not.toContain('\x1b');
  expect((await rig.cli(['scan', 'nowhere', '--against', trust])).code).toBe(2);
});

it.runIf(process.geteuid() === 0)('lists a folder that is closed to it', async () => {
  const { rig, trust } = disk({ 'closed/root.pem': BAD });
  chmodSync(rig.dir, 0o755);
  chmodSync(join(rig.dir, 'disk/closed'), 0o700);
  const result = await run(process.execPath, [COMMAND, 'scan', 'disk', '--against', trust], {
    cwd: rig.dir,
    uid: 65_534,
  });
  expect(result).toMatchObject({ code: 1, stdout: expect.stringContaining('closed to this user') });
});

it('is run by a host after a distrust, whose receipt names the file until it is gone', async () => {
  const { rig } = disk({
    'app/cacert.pem': pem(BAD),
    known: BAD,
    locked: keystore(GOOD, 'PKCS12', 'its-own'),
  });
  const mirror = await (await Mirror.on(rig)).publish([GOOD, BAD]);
  mkdirSync(join(rig.dir, 'receipts'));
  const url = await webServer(
    rig,
    (request, body) => (rig.file(body, `receipts${request.url}`), { status: 201 }),
  );
  const common = { 'receipt-to': `${url}{store}`, 'feed-interval': 0.2 };
  const [host, other] = [
    new Host(mirror, { ...common, scan: ['../disk', '.'], 'scan-except': ['../disk/known'] }),
    new Host(mirror, common),
  ];
  const stores = rig.file((await host.cli(['enroll'])).stdout + (await other.cli(['enroll'])).stdout);
  const daemon = new Daemon(rig, spawn(process.execPath, [COMMAND, 'daemon'], { env: host.env }));
  rig.cleanups.push(() => daemon.stop());
  await daemon.logs('the store is ready');
  await rig.ok('publish', '--distrust', rig.file(BAD), '--key', rig.apexKey, '--out', 'feed');
  mirror.served = rig.contents('feed');
  await other.cli(['daemon', '--once']);
  const answer = async () =>
    JSON.parse(
      (
        await rig.cli([
          'status',
          '--receipts',
          'receipts',
          '--store-cert',
          stores,
          '--trusts',
          bad.hexId,
          '--json',
        ])
      ).stdout,
    ).trusts[0]?.roots[0];
  await until(async () => (await answer())?.inFiles.length > 0, 'the file in a receipt');
  expect(await answer()).toMatchObject({
    inFiles: [{ paths: [join(rig.dir, 'disk/app/cacert.pem')] }],
    notScanned: [expect.any(String)],
    scannedInPart: [expect.any(String)],
  });
  expect(await host.cli(['enroll'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('cacert.pem holds'),
  });
  rmSync(join(rig.dir, 'disk/app'), { recursive: true });
  await until(async () => (await answer()).inFiles.length === 0, 'a clean receipt');
  expect((await host.cli(['enroll'])).code).toBe(0);
});

it("takes its paths from flags too, and a list's roots by --take", async () => {
  const { rig } = disk({ known: BAD, other: GOOD });
  const mirror = await (await Mirror.on(rig)).publish([GOOD]);
  await rig.ok('publish', '--distrust', rig.file(BAD), '--key', rig.apexKey, '--out', 'feed');
  mirror.served = rig.contents('feed');
  const [host, flags] = [
    new Host(mirror),
    ['enroll', '--scan', '../disk', '--receipt-command', 'cat > receipt'],
  ];
  expect((await host.cli(flags)).code).toBe(1);
  expect((await host.cli([...flags, '--scan-except', '../disk/known'])).code).toBe(0);
  expect(host.text('receipt')).not.toContain('known');
  const config = rig.file('scan-except: [disk/known]');
  expect(await rig.cli(['scan', 'disk', '--against', 'feed', '--config', config])).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('left out by scan-except'),
  });
  const list = ['scan', 'disk/other', '--against', rig.file(certdata(nssRoot(GOOD))), '--json'];
  expect(await rig.cli(list)).toMatchObject({ code: 2, stderr: expect.stringContaining('--take') });
  expect(JSON.parse((await rig.ok(...list, '--take', 'serverAuth')).stdout).files).toMatchObject([
    { extra: [] },
  ]);
});

it('goes on accusing a file that is moved, hidden or put back, and owns to a link that it did not follow', async () => {
  const { rig } = disk({ 'app/a': BAD, 'away/b': GOOD });
  const mirror = await (await Mirror.on(rig)).publish([GOOD]);
  await rig.ok('publish', '--distrust', rig.file(BAD), '--key', rig.apexKey, '--out', 'feed');
  mirror.served = rig.contents('feed');
  const host = new Host(mirror, {
    scan: ['../disk/app'],
    'receipt-to': undefined,
    'receipt-command': 'cat > receipt',
  });
  const path = (name) => join(rig.dir, 'disk', name);
  const codes = [(await host.cli(['enroll'])).code];
  for (const step of [
    () => renameSync(path('app/a'), path('app/renamed')),
    () => renameSync(path('app/renamed'), path('away/a')),
    () => renameSync(path('away/a'), path('app/renamed')),
    () => writeFileSync(path('app/renamed'), tarred(BAD, '--xz')),
    () => (rmSync(path('app/renamed')), symlinkSync('../away', path('app/current'))),
  ]) {
    step();
    codes.push((await host.cli(['daemon', '--once'])).code);
  }
  expect(codes).toEqual([1, 1, 0, 1, 1, 0]);
  expect(host.text('receipt')).toContain('a link out of the paths');
});
