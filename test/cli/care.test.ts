// Flags, arguments and questions: nothing that was typed is passed over.
import { spawn } from 'node:child_process';
import { createHash, createPrivateKey, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { readSecret } from '../../src/io/files/read.js';
import { blankRig, provisioned } from '../support/fixtures.js';
import { certificate, controls, info, Key } from '../support/pki.js';
import { COMMAND, run } from '../support/rig.js';
import { onTerminal } from '../support/terminal.js';

const saying = (code, text) => ({ code, stderr: expect.stringContaining(text) });

describe('a flag that is given twice', () => {
  it.each([
    ['verify a', '--host'],
    ['export --format pem-bundle', '--purpose'],
    ['daemon', '--feed'],
    ['distrust a --key k', '--fleet'],
    ['request status --key k', '--target-uri'],
    ['approve a', '--key'],
  ])('stops `%s` if it is %s', async (words, flag) => {
    const result = await blankRig().cli([...words.split(' '), flag, 'first', `${flag}=second`]);
    expect(result).toMatchObject(saying(2, `${flag} is given more than once`));
  });

  it('counts last, with a warning, if it decides nothing, and is no fault with one value', async () => {
    const rig = blankRig();
    const twice = ['--out', 'a', '--out', 'b', '--name', 'CN=A', '--name', 'CN=A'];
    const { stderr } = await rig.ok('keygen', '--apex', ...twice);
    expect(stderr.match(/\S+ is given more than once/g)).toEqual(['--out is given more than once']);
    expect(['a.key', 'b.key'].map((name) => existsSync(join(rig.dir, name)))).toEqual([false, true]);
  });
});

it('distrust takes a fingerprint or a key id again and again, and never a typo', async () => {
  const [key, twin] = [new Key(), new Key()];
  const root = certificate(key);
  const anchors = [
    info(key, { path: controls(key.name, { cert: root, pathLength: 1 }) }),
    certificate(twin),
    certificate(new Key('p256', { id: Buffer.concat([twin.id.subarray(0, 19), Buffer.of(~twin.id[19])]) })),
  ];
  const { rig, url } = await (await provisioned({ anchors })).serve();
  const store = ['--key', rig.apexKey, '--to', url, '--store-cert', rig.storeCert];
  const distrust = async (...args) => {
    const { code, stdout } = await rig.cli(['distrust', ...args, ...store, '--json']);
    return `${code} ${JSON.parse(stdout).stores[0].status}`;
  };
  const sha256 = createHash('sha256').update(root).digest('hex');
  expect(await distrust(`${key.hexId.slice(0, 11)}…`)).toBe('0 updated');
  expect(await distrust(sha256, `SHA1 Fingerprint=${new X509Certificate(root).fingerprint}`)).toBe(
    '0 inSync',
  );
  expect(await distrust(sha256.slice(0, 62), '--undo')).toBe('1 failed');
  expect(await distrust(twin.hexId.slice(0, 12))).toBe('1 failed');
  expect(await distrust(sha256, '--undo')).toBe('0 updated');
  expect(await rig.listed()).toHaveLength(2);
  expect(await distrust(sha256)).toBe('1 failed');
  expect((await rig.cli(['status', ...store, '--seq', 2n ** 62n])).stderr).toContain(
    'far ahead of the clock',
  );
});

it('reads a secret from a pipe once, and from a file each time', async () => {
  const rig = blankRig();
  const encrypted = (key) =>
    rig.file(
      key.privateKey.export({ type: 'pkcs8', format: 'pem', cipher: 'aes-256-cbc', passphrase: 'sesame' }),
    );
  const next = new Key();
  const keys = ['--key', encrypted(new Key()), '--apex', rig.file(info(next)), '--new-key', encrypted(next)];
  const request = [COMMAND, 'request', 'apex', ...keys, '--passphrase-file', '/dev/stdin'];
  expect(await run('sh', ['-c', 'echo sesame | "$@"', 'sh', process.execPath, ...request], {})).toMatchObject(
    saying(0, 'signed apexUpdate'),
  );
  for (const pin of ['old', 'new']) expect(readSecret(rig.file(pin, 'pin'))).toBe(pin);
});

it('warns of a PKCS#12 password that is not ASCII', async () => {
  const rig = await provisioned({ anchors: [certificate(new Key())] });
  const said = async (password) =>
    (await rig.ok('export', '--format', 'pkcs12', '--password-file', rig.file(password))).stderr;
  expect(await said('gehéim')).toContain('not ASCII');
  expect(await said('geheim')).toBe('');
});

it('--clear-anchors asks a terminal, unless --yes answers, and never a script', async () => {
  const [rig, next] = [blankRig(), new Key()];
  const keys = [
    '--key',
    rig.file(new Key().pem),
    '--apex',
    rig.file(info(next)),
    '--new-key',
    rig.file(next.pem),
  ];
  const request = (out) => ['request', 'apex', ...keys, '--clear-anchors', '--out', out];
  expect(await onTerminal(rig, request('a'), 'n')).toMatchObject({
    code: 1,
    screen: expect.stringContaining('removes every root'),
  });
  expect(await onTerminal(rig, request('a'), 'y')).toMatchObject({ code: 0, asked: true });
  expect(await onTerminal(rig, [...request('b'), '--yes'])).toMatchObject({ code: 0, asked: false });
  await rig.ok(...request('c'));
});

describe('keygen on a terminal', () => {
  async function typing(keys, flags = '') {
    const rig = blankRig();
    const line = `exec '${process.execPath}' '${COMMAND}' keygen --apex --out new ${flags}`;
    const child = spawn('script', ['--quiet', '--return', '--command', line, '/dev/null'], {
      cwd: rig.dir,
      env: rig.env,
    });
    let screen = '';
    child.stdout.on('data', (text) => {
      const asked = screen.includes('for none');
      screen += text;
      if (!asked && screen.includes('for none')) child.stdin.write(keys);
    });
    const [code] = await once(child, 'close');
    const file = (name) => (existsSync(join(rig.dir, name)) ? rig.contents(name).toString() : undefined);
    return { code, screen, key: file('new.key'), kit: file('new.kit') };
  }

  it('encrypts the key and the kit with a passphrase that it never shows', async () => {
    const { screen, key, kit } = await typing('sesame\rsesame\r');
    for (const text of [key, kit]) {
      expect(text).toContain('BEGIN ENCRYPTED');
      expect(createPrivateKey({ key: text, passphrase: 'sesame' }).type).toBe('private');
    }
    expect(screen).not.toContain('sesame');
  });

  it.each([
    ['Enter', '\r', ''],
    ['--yes', 'unasked\rother\r', '--yes'],
  ])('makes a plain key on %s', async (_, keys, flags) => {
    expect(await typing(keys, flags)).toMatchObject({
      code: 0,
      key: expect.stringContaining('BEGIN PRIVATE'),
    });
  });

  it.each([
    ['two that differ', 'one\rtwo\r', 2],
    ['Ctrl-C', '\x03', 1],
    ['Ctrl-D', 'one\r\x04', 1],
  ])('writes nothing after %s', async (_, keys, code) => {
    expect(await typing(keys)).toMatchObject({ code, key: undefined, kit: undefined });
  });
});
