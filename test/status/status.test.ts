import { execFileSync } from 'node:child_process';
import { createHash, X509Certificate } from 'node:crypto';
import { cpSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { anchorFromInfo, parseAnchor } from '../../src/core/anchor/anchor.js';
import { approvalRuleExtensions } from '../../src/core/anchor/approval-rule.js';
import { distrustRecord } from '../../src/core/anchor/distrust-record.js';
import { useLimitExtensions } from '../../src/core/anchor/use-limits.js';
import { fitRows, wrap } from '../../src/core/explain/layout.js';
import { survey } from '../../src/desk/status/survey.js';
import { whoTrusts } from '../../src/desk/status/trusts.js';
import { provisioned } from '../support/fixtures.js';
import { certificate, dn, info, Key, named, names, pem, subtrees } from '../support/pki.js';
import { COMMAND, Rig, ROOT, run } from '../support/rig.js';
import { add, QUERY, query, remove, UPDATE, update } from '../support/tamp.js';
import { serveStores, SimulatedStore } from './stores.js';

const HOSTILE = '<script>alert(1)</script>\u001b[2J';
const [apex, monitor, partner, approver, old, soon] = Array.from({ length: 6 }, () => new Key());
const [common, stray] = ['Common Root', HOSTILE].map(
  (name) => new Key('p256', { name: dn('Example', name) }),
);
const [commonRoot, strayRoot] = [certificate(common), certificate(stray)];
const soonRoot = certificate(soon, soon, { until: Date.now() + 20 * 86_400_000 });
const recordFor = (root) => distrustRecord(parseAnchor(root), new Date()).der;
const extended = (der, extensions) => anchorFromInfo({ ...parseAnchor(der).info, extensions }).der;
const APEX = extended(
  info(apex),
  approvalRuleExtensions({ needed: 1, approvers: [parseAnchor(info(approver)).key] }),
);
const SIGNERS = [
  APEX,
  named(monitor, {}, QUERY),
  named(partner, { names: subtrees([names.dns('partner.example')]) }, UPDATE),
];
const HOLDINGS = {
  same: [commonRoot, soonRoot],
  careful: [commonRoot, soonRoot, recordFor(certificate(old))],
  drifted: [certificate(common, common, { serial: 2 }), strayRoot],
  distrusting: [recordFor(commonRoot), soonRoot],
  down: [],
};

/** Runs the command on a terminal of 80 columns. */
async function onTerminal(rig, args) {
  const line = `stty cols 80; '${process.execPath}' '${COMMAND}' ${args.join(' ')} 2>/dev/null`;
  const { stdout } = await run('script', ['-qec', line, '/dev/null'], { cwd: rig.dir, env: rig.env });
  return stdout.split('\r\n');
}

describe('a fleet', () => {
  const stores = Object.entries(HOLDINGS).map(
    ([name, roots]) => new SimulatedStore(name, [...SIGNERS, ...roots]),
  );
  const ASK = ['status', '--key', 'monitor.key', '--fleet', 'fleet.json'];
  let [rig, server] = [];

  beforeAll(async () => {
    [rig, server] = [new Rig(), await serveStores(stores)];
    stores.at(-1).down = true;
    const listed = stores.map(({ url, certificate: { der } }) => ({ url, certificate: rig.file(pem(der)) }));
    rig.file(JSON.stringify({ stores: listed }), 'fleet.json');
    rig.file(monitor.pem, 'monitor.key');
    rig.file(pem(commonRoot) + pem(soonRoot), 'roots.pem');
    rig.file(commonRoot, 'common.der');
  });

  afterAll(async () => {
    server.close();
    await rig.dispose();
  });

  it('is compared with the files, in which a distrust record is no extra root', async () => {
    const { code, stdout } = await rig.cli([
      ...ASK,
      '--against',
      'roots.pem',
      '--trusts',
      'common.der',
      '--expires-within',
      30,
      '--json',
    ]);
    const json = JSON.parse(stdout);
    const urls = stores.map(({ url }) => url.href);
    expect(code).toBe(1);
    expect(json.ok).toBe(false);
    expect(json.stores).toMatchObject([
      { url: urls[0], status: 'ok', apex: apex.hexId, problems: [] },
      { status: 'ok' },
      {
        status: 'differs',
        differences: [
          { kind: 'changed', keyId: common.hexId },
          { kind: 'extra', keyId: stray.hexId },
          { kind: 'missing', keyId: soon.hexId },
        ],
      },
      { status: 'differs', problems: [expect.stringContaining(`it distrusts ${common.hexId}`)] },
      { status: 'failed', problems: [expect.stringContaining('did not reply')] },
    ]);
    expect(json.stores[1].anchors.at(-1)).toMatchObject({ role: 'identity', distrusted: true });
    expect(json.expiring).toMatchObject([{ keyId: soon.hexId, stores: [urls[0], urls[1], urls[3]] }]);
    expect(json.trusts[0].roots).toMatchObject([
      { trustedBy: urls.slice(0, 3), distrustedBy: [urls[3]], unknown: [urls[4]] },
    ]);
  });

  it('is shown within the width of a terminal, with its managers and approval rules', async () => {
    const lines = await onTerminal(rig, [...ASK, '--against', 'roots.pem', '--trusts', 'common']);
    expect(lines[0]).toBe('5 stores: 1 FAILED, 2 differs, 2 ok');
    expect(lines.filter((line) => line.length > 80 || line.includes('\u001b'))).toEqual([]);
    const text = lines.join(' ').replace(/ +/g, ' ');
    expect(text).toContain(`needs 1 approval from ${approver.hexId}`);
    expect(text).toContain('may sign update; only dns:partner.example');
    expect(text).toContain('trusted by 3 stores');
  });

  it('is written as a page in which a name is text, and which replaces only an earlier one', async () => {
    const write = (file) => rig.cli([...ASK, '--html', file]);
    expect((await write('report.html')).code).toBe(1);
    expect((await write('report.html')).code).toBe(1);
    const page = rig.contents('report.html').toString();
    expect(page).toContain('alert(1)');
    expect(page).toContain(`needs 1 approval from ${approver.hexId}`);
    expect(page).not.toMatch(/<script|src=|href="[^#]/);
    expect(await write('roots.pem')).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('there already'),
    });
  });

  it('is read from receipts by their signatures, past junk', async () => {
    const folder = join(rig.dir, 'receipts');
    mkdirSync(join(folder, 'subfolder'), { recursive: true });
    execFileSync('mkfifo', [join(folder, 'pipe')]);
    const receiptOf = (store, seqNum) => store.apply(update(seqNum, [remove(new Key())]), partner);
    const published = Date.parse('2026-01-02T03:04:05Z') * 1000;
    rig.file(receiptOf(stores[0], published - 1), 'receipts/z-older');
    rig.file(receiptOf(stores[0], published), 'receipts/drifted');
    rig.file(receiptOf(stores[2], published), 'receipts/same');
    rig.file(receiptOf(stores[1], published).subarray(0, -1), 'receipts/cut');
    rig.file(receiptOf(new SimulatedStore('stranger', SIGNERS), 1), 'receipts/stranger');
    rig.file(stores[3].apply(query(2 * published), monitor), 'receipts/response');
    const { stdout, stderr } = await rig.cli([
      'status',
      '--receipts',
      'receipts',
      '--fleet',
      'fleet.json',
      '--against',
      'roots.pem',
      '--max-age',
      999_999_999,
      '--json',
    ]);
    const shown = JSON.parse(stdout).stores;
    expect(shown.map(({ status }) => status)).toEqual(['ok', 'failed', 'differs', 'failed', 'failed']);
    expect(shown[0].receipt).toMatchObject({
      file: 'receipts/drifted',
      publishedAt: '2026-01-02T03:04:05Z',
      ageSeconds: expect.any(Number),
    });
    expect(stderr.match(/(?<=skipped receipts\/)\w+/g)).toEqual(['cut', 'pipe', 'response', 'subfolder']);
  });

  it.each([
    [['status', '--fleet', 'fleet.json'], 'no key is given'],
    [[...ASK, '--trusts', 'mistyped.pem'], 'no such file'],
    [[...ASK, '--accept', 'http://127.0.0.1/'], '--accept goes with --record'],
    [[...ASK, '--record', 'record.json', '--accept', 'elsewhere'], 'none of the stores'],
  ])('refuses %j', async (args, words) => {
    expect(await rig.cli(args)).toMatchObject({ code: 2, stderr: expect.stringContaining(words) });
  });
});

describe('a root', () => {
  const anchors = [commonRoot, strayRoot].map((der) => parseAnchor(der));
  const fleet = survey(
    [{ url: 'one', storeReport: { anchors }, problems: [], notes: [] }],
    undefined,
    0,
    new Date(),
  );
  const found = (text) => whoTrusts({ text }, fleet).roots.map(({ anchor }) => anchor.keyId.toString('hex'));
  const { fingerprint, fingerprint256 } = new X509Certificate(commonRoot);

  it.each([
    ['its key id', common.hexId],
    ['the start of its key id', common.hexId.slice(0, 8).toUpperCase()],
    ['its SHA-1 fingerprint', fingerprint],
    ["OpenSSL's line", `sha256 Fingerprint=${fingerprint256}`],
    ['the SHA-256 of its key', createHash('sha256').update(common.spki).digest('hex')],
    ['part of its name', 'common ROOT'],
  ])('is found by %s', (_how, text) => {
    expect(found(text)).toEqual([common.hexId]);
  });

  it('is not found by a few digits', () => {
    expect(found(common.hexId.slice(0, 7))).toEqual([]);
  });
});

it("notices a restored token by the manual's steps, and reads its receipt", async () => {
  const rig = await provisioned({ anchors: [commonRoot] });
  const manual = readFileSync(join(ROOT, 'docs/status.md'), 'utf8');
  const blocks = [...manual.matchAll(/```sh\n(.*?)```/gs)].map(([, block]) => block);
  let daemon = await rig.serve();
  const follow = (words) => {
    rig.file(JSON.stringify({ stores: [{ url: daemon.url, certificate: rig.storeCert }] }), 'fleet.json');
    const script = `tamp-hsm() { '${process.execPath}' '${COMMAND}' "$@"; }\n${blocks.find((block) => block.includes(words))}`;
    return run('bash', ['-ec', script], { cwd: rig.dir, env: { ...rig.env, STORE: daemon.url } });
  };
  const copyToken = async (from, to) => {
    await daemon.stop();
    rmSync(join(rig.dir, to), { recursive: true, force: true });
    cpSync(join(rig.dir, from), join(rig.dir, to), { recursive: true });
    daemon = await rig.serve();
  };
  rig.file(rig.apex.pem, 'apex.key');
  expect(await follow('keygen')).toMatchObject({ code: 0 });
  await copyToken('tokens', 'backup');
  mkdirSync(join(rig.dir, 'receipts'));
  rig.file((await daemon.post(update(Date.now() * 1000, [add(strayRoot)]))).bytes, 'receipts/one');
  expect(await follow('--receipts')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(`urn:example:${rig.label}`),
  });
  const named = rig.file(JSON.stringify({ stores: [{ url: 'gateway 1', certificate: rig.storeCert }] }));
  expect((await rig.ok('status', '--receipts', 'receipts', '--fleet', named)).stdout).toMatch(
    /gateway 1 +ok/,
  );
  expect(await follow('--record')).toMatchObject({ code: 0 });
  await copyToken('backup', 'tokens');
  expect(await follow('--record')).toMatchObject({ code: 1, stdout: expect.stringContaining('ROLLED BACK') });
  expect(await follow('--accept')).toMatchObject({ code: 0 });
});

it('lists a store within the width of a terminal, and in full to a pipe', async () => {
  const long = new Key('p256', { name: dn('Example', 'A very long name '.repeat(3) + 'that ends here') });
  const limited = extended(named(soon), useLimitExtensions({ purposes: ['1.3.6.1.5.5.7.3.1'] }));
  const rig = await provisioned({
    apex,
    apexAnchor: APEX,
    anchors: [certificate(long), limited, recordFor(commonRoot)],
  });
  const lines = await onTerminal(rig, ['list']);
  expect(lines.filter((line) => line.length > 80)).toEqual([]);
  expect(lines.join('\n')).toMatch(/\[needs 1 of 1 approvals\].*…\n.*\[only serverAuth\].*\[distrusted\]/s);
  const { stdout } = await rig.ok('list');
  expect(stdout).toMatch(
    new RegExp(`^${long.hexId}  identity  certificate  2099-01-01  .*that ends here`, 'm'),
  );
  expect(stdout).toContain(`need 1 approval from ${approver.hexId}`);
});

describe('fitting', () => {
  it('cuts the widest column, and counts a wide character twice', () => {
    expect(
      fitRows(
        [
          ['a', '証明書証明書証明書', 'end'],
          ['bb', 'short', 'end'],
        ],
        20,
      ),
    ).toEqual(['a   証明書証明…  end', 'bb  short        end']);
  });

  it('wraps at spaces, and breaks a word that is longer than a line', () => {
    expect(wrap('one two 0123456789abc', 10)).toEqual(['one two', '  01234567', '  89abc']);
  });
});
