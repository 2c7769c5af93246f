// A folder whose reply key was on the token before it, beside other keys.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, it } from 'vitest';
import { decodeStateFile, encodeStateFile } from '../../src/host/store/file/format.js';
import { loadStore } from '../../src/host/store/kinds.js';
import { readStore } from '../../src/host/store/readers/read.js';
import { makeReplyCertificate } from '../../src/host/store/reply-certificate.js';
import { nameOfKey } from '../../src/host/store/reply-key.js';
import { withToken } from '../../src/io/token/access.js';
import { generateKeyPair } from '../../src/io/token/signing.js';
import { endFaults, lacking } from '../support/faults.js';
import { blankRig, OpenStore } from '../support/fixtures.js';
import { query } from '../support/tamp.js';

afterEach(endFaults);

const newPair = (token, label, id) =>
  generateKeyPair(token, 'p256', { token: true, label, id: Buffer.of(id) });

async function withGivenKey() {
  const rig = blankRig('state-dir');
  await withToken(rig.config, (token) => newPair(token, 'replies', 1));
  return rig.provision({ replyKey: { object: 'replies' } });
}

const asRelease02LeftIt = (rig) =>
  withToken(rig.config, (token) => token.destroy(token.find({ label: 'tamp-hsm state key' })[0]));

async function forged(rig, label = 'tls', id = 2) {
  await withToken(rig.config, (token) => {
    const path = join(rig.stateDir, 'state');
    const { state, generation } = loadStore(token, { stateDir: rig.stateDir });
    const { signer, privateKey } = newPair(token, label, id);
    const replyKey = nameOfKey(token, privateKey, makeReplyCertificate(signer, state.name));
    const header = {
      ...decodeStateFile(readFileSync(path)).unverified,
      generation: generation + 1,
      replyKey,
    };
    writeFileSync(path, encodeStateFile(state, header, signer).bytes);
  });
  return readStore(rig.config);
}

it.each([
  ['another name', 'tls', 2],
  ['the same name', 'replies', 1],
])('is refused when a key with %s has signed it', async (_, label, id) => {
  await expect(forged(await withGivenKey(), label, id)).rejects.toThrow('signed by another key');
});

it('opens if it is from 0.2, and its first writer names the key', async () => {
  const rig = await withGivenKey();
  await asRelease02LeftIt(rig);
  const store = await OpenStore.on(rig);
  await store.store.close();
  expect(store.warnings).toEqual([]);
  await expect(forged(rig)).rejects.toThrow('signed by another key');
});

it('opens with a warning if 0.2 was stopped before it recorded the state', async () => {
  const store = await OpenStore.on(await withGivenKey());
  lacking('C_SetAttributeValue');
  await expect(store.send(query(1))).rejects.toThrow('change a label');
  endFaults();
  await store.store.close();
  await asRelease02LeftIt(store.rig);
  await store.reopen();
  expect(store.warnings).toEqual([expect.stringContaining('had not yet recorded')]);
});

it('opens with a warning if it is from 0.2, and the token takes no more objects', async () => {
  const rig = await withGivenKey();
  await asRelease02LeftIt(rig);
  lacking('C_CreateObject');
  expect((await OpenStore.on(rig)).warnings).toEqual([expect.stringContaining('no room to name')]);
});
