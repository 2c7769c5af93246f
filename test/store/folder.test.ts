// A store whose state is in a folder, against someone who can write the disk.
import { chownSync, cpSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, it } from 'vitest';
import { readAnchors } from '../../src/index.js';
import { decodeStateFile, encodeStateFile } from '../../src/host/store/file/format.js';
import { loadStore } from '../../src/host/store/kinds.js';
import { readStore } from '../../src/host/store/readers/read.js';
import { makeReplyCertificate } from '../../src/host/store/reply-certificate.js';
import { nameOfKey } from '../../src/host/store/reply-key.js';
import { withToken } from '../../src/io/token/access.js';
import { generateKeyPair } from '../../src/io/token/signing.js';
import { endFaults, lacking } from '../support/faults.js';
import { blankRig, OK, openStore, provisioned } from '../support/fixtures.js';
import { certificate, info, Key } from '../support/pki.js';
import { PIN } from '../support/rig.js';
import { add, query, remove, update } from '../support/tamp.js';

afterEach(endFaults);

const kind = 'state-dir';
const root = new Key();
const anchors = [certificate(root)];
const damage = (text) => ({ code: 'ERR_STORE_CORRUPT', message: expect.stringContaining(text) });

/** Gives a function that makes the folder what it is now. */
function copyOf({ dir, stateDir }, name = 'copy') {
  cpSync(stateDir, join(dir, name), { recursive: true });
  return (target = stateDir) => {
    rmSync(target, { recursive: true });
    cpSync(join(dir, name), target, { recursive: true });
  };
}

it('keeps no anchor on the token, and writes none for a query', async () => {
  const store = await openStore({ kind, anchors });
  const anchorsFile = join(
    store.rig.stateDir,
    readdirSync(store.rig.stateDir).find((name) => name !== 'state'),
  );
  const [before, objects] = [statSync(anchorsFile), Object.keys(store.rig.objectFiles)];
  await store.send(query(1));
  expect(statSync(anchorsFile)).toMatchObject({ ino: before.ino, mtimeMs: before.mtimeMs });
  await store.send(update(2, [add(info(new Key()))]));
  expect(Object.keys(store.rig.objectFiles)).toEqual(objects);
});

describe('is refused as damaged', () => {
  it('with a bit changed anywhere in either file', async () => {
    const rig = await provisioned({ kind, anchors });
    await withToken(rig.config, (token) => {
      for (const path of readdirSync(rig.stateDir).map((name) => join(rig.stateDir, name))) {
        const good = readFileSync(path);
        for (let at = 0; at < good.length; at += 7) {
          writeFileSync(
            path,
            good.map((byte, index) => (index === at ? byte ^ (1 << (at % 8)) : byte)),
          );
          expect(() => loadStore(token, { stateDir: rig.stateDir }), `byte ${at}`).toThrow(
            /damaged|format version/,
          );
        }
        writeFileSync(path, good);
      }
    });
  });

  it("when it is another token's", async () => {
    const [rig, other] = [await provisioned({ kind }), await provisioned({ kind })];
    copyOf(other)(rig.stateDir);
    await expect(readStore(rig.config)).rejects.toMatchObject(damage("another token's store"));
  });

  it('when another key on the token has signed it', async () => {
    const rig = await provisioned({ kind });
    await withToken(rig.config, (token) => {
      const path = join(rig.stateDir, 'state');
      const { state } = loadStore(token, { stateDir: rig.stateDir });
      const { signer, privateKey } = generateKeyPair(token, 'p256', {
        token: true,
        label: 'tls',
        id: Buffer.of(1),
      });
      const replyKey = nameOfKey(token, privateKey, makeReplyCertificate(signer, state.name));
      const header = { ...decodeStateFile(readFileSync(path)).unverified, generation: 9, replyKey };
      writeFileSync(path, encodeStateFile(state, header, signer).bytes);
    });
    await expect(readStore(rig.config)).rejects.toMatchObject(damage("another token's store"));
  });

  it.each([
    ['a removal', update(2, [remove(root)])],
    ['a query', query(2)],
  ])('when it is from before %s', async (_, message) => {
    const store = await openStore({ kind, anchors });
    const restore = copyOf(store.rig);
    await store.send(message);
    await store.store.close();
    restore();
    await expect(readStore(store.rig.config)).rejects.toMatchObject(damage('an old copy'));
  });

  it('when it is an unconfirmed state of the same generation as the confirmed one', async () => {
    const store = await openStore({ kind, anchors });
    const restoreOld = copyOf(store.rig, 'old');
    lacking('C_SetAttributeValue');
    await expect(store.send(query(1))).rejects.toThrow('change a label');
    endFaults();
    await store.store.close();
    const restoreUnconfirmed = copyOf(store.rig, 'unconfirmed');
    restoreOld();
    await store.reopen();
    expect(await store.outcome(update(1, [remove(root)]))).toEqual(OK);
    await store.store.close();
    restoreUnconfirmed();
    await expect(readStore(store.rig.config)).rejects.toMatchObject(damage('an old copy'));
  });

  it('when its state is gone, and is then not made anew', async () => {
    const rig = await provisioned({ kind });
    rmSync(join(rig.stateDir, 'state'));
    await expect(readStore(rig.config)).rejects.toMatchObject(damage('does not hold its state'));
    await expect(rig.provision()).rejects.toMatchObject({ code: 'ERR_STORE_EXISTS' });
  });
});

it('is written again from memory if its files go while it is open', async () => {
  const store = await openStore({ kind, anchors });
  for (const name of readdirSync(store.rig.stateDir)) rmSync(join(store.rig.stateDir, name));
  await store.send(query(1));
  expect(store.warnings).toEqual(Array(2).fill(expect.stringContaining('is written again')));
  await store.reopen();
  expect(await store.held()).toEqual(anchors);
});

it('is never taken silently, nor in place of a store on the token', async () => {
  const [inFolder, onToken] = [await provisioned({ kind }), await provisioned({ kind: 'default' })];
  expect(await inFolder.cli(['list'], { TAMP_HSM_STATE_DIR: '' })).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('--state-dir'),
  });
  expect(
    await inFolder.cli(['init', '--apex', inFolder.file(info(root))], { TAMP_HSM_STATE_DIR: '' }),
  ).toMatchObject({ code: 3 });
  expect(await onToken.cli(['list', '--state-dir', inFolder.stateDir])).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('holds its store itself'),
  });
});

it('shows its choices in list and doctor, beside a daemon too, and opens in the library', async () => {
  const rig = blankRig('state-dir and host-crypto');
  await rig.ok('init', '--apex', rig.file(info(root)), '--host-crypto');
  const choices = { storage: 'file', crypto: 'host' };
  expect(JSON.parse((await rig.ok('doctor', '--json')).stdout)).toMatchObject({
    ...choices,
    usable: true,
    refusesOldFolder: true,
  });
  const { stateDir } = rig.config;
  expect(await readAnchors({ token: rig.uri, pin: PIN, stateDir })).toMatchObject([{ role: 'apex' }]);
  await rig.serve();
  expect(JSON.parse((await rig.ok('list', '--json')).stdout)).toMatchObject(choices);
  expect((await rig.cli(['list', '--state-dir', rig.dir])).code).toBe(3);
});

it('leaves the token free when init fails', async () => {
  const rig = blankRig(kind);
  lacking('C_SignInit');
  await expect(rig.provision()).rejects.toThrow('sign');
  expect(rig.objectFiles).toEqual({});
});

it.runIf(process.getuid() === 0)("gives root's new files to the folder's owner", async () => {
  const store = await openStore({ kind });
  const { stateDir } = store.rig;
  for (const name of ['.', ...readdirSync(stateDir)]) chownSync(join(stateDir, name), 4321, 4321);
  await store.send(update(1, [add(info(root))]));
  expect(readdirSync(stateDir).map((name) => statSync(join(stateDir, name)).uid)).toEqual([4321, 4321, 4321]);
});
