// The manager's commands, against real stores.
import { once } from 'node:events';
import { rmSync, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { withToken } from '../../src/io/token/access.js';
import { generateKeyPair } from '../../src/io/token/signing.js';
import { blankRig, provisioned } from '../support/fixtures.js';
import { BLUE, certificate, dn, ext, GOLD, Key, leaf, pem, RED } from '../support/pki.js';
import { QUERY, query, signed } from '../support/tamp.js';

/** Makes a request with the command, and sends it. */
async function deliver(daemon, args, env = {}) {
  const { rig } = daemon;
  const request = rig.file((await rig.cli(['request', ...args], env)).bytes);
  const { code, stdout, stderr } = await rig.cli([
    'send',
    request,
    '--to',
    daemon.url,
    '--store-cert',
    'store.pem',
    '--json',
  ]);
  return { code, stderr, ...JSON.parse(stdout || '{}') };
}

async function storeFor(rig, ...initOptions) {
  await rig.ok('init', '--apex', 'apex.ta', ...initOptions);
  rig.file((await rig.ok('identity')).stdout, 'store.pem');
  return rig.serve();
}

async function managed(...initOptions) {
  const rig = blankRig();
  await rig.ok('keygen', '--apex', '--out', 'apex');
  return storeFor(rig, ...initOptions);
}

const AS_APEX = ['--key', 'apex.key'];

describe('keys', () => {
  it('are private from the start, and never overwritten', async () => {
    const rig = blankRig();
    expect((await rig.ok('keygen', '--apex', '--out', 'apex')).stderr).toContain('Lock it away');
    expect(['key', 'kit'].map((kind) => statSync(join(rig.dir, `apex.${kind}`)).mode & 0o777)).toEqual([
      0o600, 0o600,
    ]);
    const key = rig.contents('apex.key');
    expect((await rig.cli(['keygen', '--out', 'apex'])).code).toBe(2);
    expect(rig.contents('apex.key')).toEqual(key);
  });

  it.each(['p384', 'rsa', 'ed25519'])('of type %s sign from an encrypted file', async (algorithm) => {
    const [rig, secret] = [blankRig(), { TAMP_HSM_PASSPHRASE: 'open sesame' }];
    await rig.cli(['keygen', '--apex', '--algorithm', algorithm, '--out', 'apex'], secret);
    expect(await rig.cli(['request', 'status', ...AS_APEX])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('apex.key: the key is encrypted'),
    });
    expect((await deliver(await storeFor(rig), ['status', ...AS_APEX], secret)).code).toBe(0);
  });

  it('sign from a token', async () => {
    const rig = blankRig();
    await withToken(rig.config, (token) =>
      generateKeyPair(token, 'p256', { token: true, label: 'mine', id: Buffer.of(1), subject: dn('Mine') }),
    );
    const key = ['--key', rig.uri.replace('?', ';object=mine?')];
    await rig.ok('keygen', '--apex', '--out', 'apex', ...key);
    await rig.ok('init', '--apex', 'apex.ta');
    await rig.ok('request', 'status', ...key, '--out', 'query');
    expect((await rig.cli(['process', 'query', '--out', 'reply'])).code).toBe(0);
  });
});

it('replaces a lost apex with its kit, once, and can do so again with the new kit', async () => {
  const root = new Key();
  const daemon = await managed('--anchors', blankRig().file(certificate(root)));
  const { rig } = daemon;
  const lost = rig.file(rig.contents('apex.key'));
  rmSync(join(rig.dir, 'apex.key'));
  for (const name of ['next', 'last']) await rig.ok('keygen', '--apex', '--out', name);
  const recover = async (kit, apex) =>
    (await deliver(daemon, ['apex', '--kit', kit, '--apex', apex])).statuses;

  expect(await recover('next.kit', 'next.ta')).toEqual(['contingencyPublicKeyDecrypt']);
  expect(await recover('apex.kit', 'next.ta')).toEqual(['success']);
  expect(await recover('apex.kit', 'last.ta')).toEqual(['contingencyPublicKeyDecrypt']);
  expect((await deliver(daemon, ['status', '--key', lost])).statuses).toEqual(['noTrustAnchor']);
  expect((await deliver(daemon, ['status', '--key', 'next.key'])).code).toBe(0);
  expect(await recover('next.kit', 'last.ta')).toEqual(['success']);
  expect(await rig.listed()).toEqual([root.hexId]);
});

describe('request', () => {
  it('adds, changes, and removes by file or by key id', async () => {
    const daemon = await managed();
    const [{ rig }, a, b] = [daemon, new Key(), new Key()];
    const [first, second] = [a, b].map((key) => rig.file(pem(certificate(key))));
    const change = async (...args) => (await deliver(daemon, ['update', ...AS_APEX, ...args])).statuses;
    await rig.ok('anchor', first, '--title', 'Old', '--out', 'old.ta');
    const limits = [
      '--permit',
      'dns:example.com',
      '--exclude',
      'ip:10.0.0.0/8',
      '--policy',
      GOLD,
      '--require-explicit-policy',
      '--path-length',
      '1',
    ];
    await rig.ok('anchor', first, '--title', 'New', ...limits, '--out', 'new.ta');

    expect(await change('--add', 'old.ta', '--add', second, '--change', 'new.ta')).toEqual(
      Array(3).fill('success'),
    );
    expect((await deliver(daemon, ['status', ...AS_APEX])).anchors[1]).toMatchObject({
      title: 'New',
      permittedNames: ['dns:example.com'],
      excludedNames: ['ip:10.0.0.0/8'],
      policies: [GOLD],
      policyFlags: ['requireExplicitPolicy'],
      pathLength: 1,
    });
    expect((await rig.cli(['request', 'update', ...AS_APEX, '--remove', b.hexId])).code).toBe(2);
    await rig.ok('export', '--format', 'rfc5914', '--out', 'held');
    await change('--remove', first, '--remove', b.hexId, '--held', 'held');
    expect(await rig.listed()).toEqual([]);
  });

  it('addresses each form of target, and manages communities and counters', async () => {
    const daemon = await managed('--uri', 'urn:example:a', '--hw-type', GOLD, '--hw-serial', '0102');
    const status = async (...args) => (await deliver(daemon, [...args, ...AS_APEX])).code;
    expect(await status('community', '--add', RED)).toBe(0);
    for (const [flag, hit, miss] of [
      ['--target-uri', 'urn:example:a', 'urn:example:b'],
      ['--target-community', RED, BLUE],
      ['--target-hw', `${GOLD}:0100-0200`, `${GOLD}:0103`],
      ['--target-store', 'store.pem', (await provisioned()).storeCert],
    ]) {
      expect(await status('status', flag, hit)).toBe(0);
      expect(await status('status', flag, miss)).toBe(1);
    }
    expect(await deliver(daemon, ['community', ...AS_APEX, '--remove-all'])).toMatchObject({
      communities: [],
    });
    expect(await status('adjust', '--seq', `${2n ** 62n}`)).toBe(0);
    expect(await deliver(daemon, ['status', ...AS_APEX])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('pass a --seq above'),
    });
  });

  it('signs as a certified key', async () => {
    const [apex, key] = [new Key(), new Key('p256', { id: Buffer.from('own id') })];
    const rig = await provisioned({ apex, apexAnchor: certificate(apex) });
    await rig.ok(
      'request',
      'status',
      '--key',
      rig.file(key.pem),
      '--cert',
      rig.file(leaf(apex, { exts: [ext.maySign(QUERY)] }, key)),
      '--out',
      'query',
    );
    expect((await rig.cli(['process', 'query', '--out', 'reply'])).code).toBe(0);
  });
});

it('counts a reply only from the right store and to the right request, with or without a network', async () => {
  const [rig, other] = [await provisioned(), await provisioned()];
  const [first, second] = [1, 2].map((number) => rig.file(signed(query(number), rig.apex)));
  await rig.ok('process', first, '--out', 'reply');
  const replayer = createServer((_, response) => response.end(rig.contents('reply'))).listen(0, '127.0.0.1');
  rig.cleanups.push(() => replayer.close());
  await once(replayer, 'listening');
  const to = `http://127.0.0.1:${replayer.address()['port']}/`;

  for (const [request, store, code] of [
    [first, rig, 0],
    [second, rig, 1],
    [first, other, 1],
  ] as const) {
    const sent = await rig.cli(['send', request, '--to', to, '--store-cert', store.storeCert]);
    const inspected = await rig.cli([
      'inspect',
      'reply',
      '--request',
      request,
      '--store-cert',
      store.storeCert,
    ]);
    expect(sent.code).toEqual(code);
    expect(inspected.code).toEqual(code);
  }
  expect(JSON.parse((await rig.ok('inspect', first, '--json')).stdout)).toMatchObject({
    type: 'statusQuery',
    seqNum: '1',
    verified: false,
    signer: { keyId: rig.apex.hexId },
  });
});
