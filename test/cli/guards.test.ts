// One slip must not cost a store.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { rootCertificates } from 'node:tls';
import { describe, expect, it } from 'vitest';
import { splitDer } from '../../src/core/der/read.js';
import { readRequest } from '../../src/desk/client/requests.js';
import { blankRig, provisioned } from '../support/fixtures.js';
import { certificate, info, Key, named, pem } from '../support/pki.js';
import { COMMAND } from '../support/rig.js';
import { webServer } from '../support/servers.js';
import { MEDIA, query, signed, UPDATE } from '../support/tamp.js';
import { onTerminal } from '../support/terminal.js';

const failure = (code, text) => ({ code, stderr: expect.stringContaining(text) });

describe('a new apex', () => {
  it("is refused if it is a public root or a store's own certificate, at init too", async () => {
    const [rig, blank] = [await provisioned(), blankRig()];
    for (const [file, text] of [
      [rig.file(rootCertificates[0]), "a public CA's root"],
      [rig.storeCert, "a store's own certificate"],
    ]) {
      expect(await rig.cli(['request', 'apex', '--key', rig.apexKey, '--apex', file])).toMatchObject({
        ...failure(2, text),
        stdout: '',
      });
      expect(await blank.cli(['init', '--apex', file])).toMatchObject(failure(2, text));
    }
  });

  it('must belong to --new-key, and without that a terminal is asked', async () => {
    const [rig, next] = [blankRig(), new Key()];
    const request = [
      'request',
      'apex',
      '--key',
      rig.file(new Key().pem),
      '--apex',
      rig.file(info(next)),
      '--out',
      'out',
      '--overwrite',
    ];
    expect(await rig.cli([...request, '--new-key', rig.file(new Key().pem)])).toMatchObject(
      failure(2, 'does not belong'),
    );
    expect(await onTerminal(rig, request, 'n')).toMatchObject({ code: 1, asked: true });
    expect(existsSync(join(rig.dir, 'out'))).toBe(false);
    expect(await onTerminal(rig, request, 'y')).toMatchObject({ code: 0, asked: true });
    expect(await onTerminal(rig, [...request, '--new-key', rig.file(next.pem)])).toMatchObject({
      code: 0,
      asked: false,
    });
  });
});

it('warns of a number far ahead of the clock, and does not pass it on to a new apex or manager', async () => {
  const rig = blankRig();
  const signer = ['--key', rig.file(new Key().pem), '--seq', 2n ** 62n];
  const rotation = await rig.ok('request', 'apex', ...signer, '--apex', rig.file(info(new Key())));
  const delegation = await rig.ok(
    'request',
    'update',
    ...signer,
    '--add',
    rig.file(named(new Key(), {}, UPDATE)),
  );
  expect(rotation.stderr).toContain('far ahead of the clock');
  const [{ apexSeqNum }, { seqNums }] = [rotation, delegation].map(({ bytes }) => Object(readRequest(bytes)));
  for (const preset of [apexSeqNum, seqNums[0].seqNum])
    expect(preset).toBeLessThanOrEqual(BigInt(Date.now()) * 1000n);
});

describe('sync of the wrong folder', () => {
  const roots = [new Key(), new Key(), new Key()];
  async function slip() {
    const daemon = await (await provisioned({ anchors: roots.map((key) => certificate(key)) })).serve();
    const { rig } = daemon;
    const store = ['--key', rig.apexKey, '--to', daemon.url, '--store-cert', rig.storeCert];
    return { daemon, rig, store, wrong: ['sync', rig.file(certificate(new Key())), ...store] };
  }

  it('stops at --max-removals, and the saved reply undoes it', async () => {
    const { rig, store, wrong } = await slip();
    const before = await rig.listed();
    expect(await rig.cli([...wrong, '--max-removals', 2])).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('would lose 3 of its 3 roots'),
    });
    expect(await rig.listed()).toEqual(before);
    await rig.ok(...wrong, '--max-removals', 3, '--save-before', 'saved');
    const saved = join('saved', readdirSync(join(rig.dir, 'saved'))[0]);
    const foreign = [...store.slice(0, -1), rig.file(certificate(new Key()))];
    expect(await rig.cli(['sync', saved, ...foreign])).toMatchObject(failure(2, 'verifies under none'));
    await rig.ok('sync', saved, ...store);
    expect(await rig.listed()).toEqual(before);
  });

  it('asks on a terminal', async () => {
    const { rig, wrong } = await slip();
    expect(await onTerminal(rig, wrong, '')).toMatchObject({ code: 1, asked: true });
    expect(await rig.listed()).toHaveLength(3);
    expect(await onTerminal(rig, wrong, 'yes')).toMatchObject({
      code: 0,
      screen: expect.stringContaining('sending 4 changes'),
    });
    expect(await rig.listed()).toHaveLength(1);
  });

  it('says on Ctrl-C that the update may have been applied', async () => {
    const { daemon, rig, wrong } = await slip();
    let child;
    const relay = await webServer(rig, async ({ headers }, body) => {
      const { bytes } = await daemon.http('POST', '/', body, headers['content-type']);
      if (headers['content-type'] !== MEDIA[UPDATE]) return { body: bytes };
      child.kill('SIGINT');
      return new Promise(() => {});
    });
    child = spawn(process.execPath, [COMMAND, ...wrong.map((word) => (word === daemon.url ? relay : word))]);
    const [said, [, signal]] = await Promise.all([child.stderr.toArray(), once(child, 'close')]);
    expect(said.join('')).toContain('the update may have been applied');
    expect(signal).toBe('SIGINT');
  });
});

it('takes a request as PEM or base64, names BER as that, and audits what it processes', async () => {
  const rig = await provisioned();
  const request = (number) => signed(query(number), rig.apex);
  const ber = Buffer.concat([Buffer.of(0x30, 0x80), splitDer(request(9)).body, Buffer.of(0, 0)]);
  const { stderr } = await rig.ok('process', rig.file(pem(request(1), 'CMS')), '--out', 'reply');
  expect(JSON.parse(stderr.split('\n')[0])).toMatchObject({
    msg: 'request',
    type: 'statusQuery',
    signer: rig.apex.hexId,
    outcome: 'success',
  });
  expect(await rig.cli(['process', rig.file(ber), '--out', 'reply'])).toMatchObject(failure(1, 'is in BER'));
  const to = ['--to', (await rig.serve()).url, '--store-cert', rig.storeCert];
  await rig.ok('send', rig.file(`${request(2).toString('base64')}\n`), ...to);
  expect(await rig.cli(['send', rig.file(ber), ...to])).toMatchObject(failure(2, 'is in BER'));
});
