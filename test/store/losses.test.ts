// What a token loses is put back: from a running store's memory, or by `repair` from files.
import { readdirSync, rmSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, it } from 'vitest';
import { withToken } from '../../src/io/token/access.js';
import { identifyToken } from '../../src/io/token/discovery.js';
import { takeInventory } from '../../src/io/token/objects.js';
import { Token } from '../../src/io/token/token.js';
import { disguise, endFaults } from '../support/faults.js';
import { keepTokensInMemory, OK, openStore, provisioned } from '../support/fixtures.js';
import { certificate, extension, info, Key, pem, RED } from '../support/pki.js';
import { add, query, signed, update } from '../support/tamp.js';

keepTokensInMemory();
afterEach(endFaults);

const [root, later] = [new Key(), new Key()];
const large = info(root, { exts: [extension(RED, Buffer.alloc(30_000))] });
/** More than one look at the token reads. */
const others = Array.from({ length: 70 }, () => info(new Key()));

function destroyWhere(token, test) {
  const { data, keys } = takeInventory(token);
  const chosen = [...data, ...keys].filter(test);
  expect(chosen).not.toEqual([]);
  for (const { object } of chosen) token.destroy(object);
}

function largestFile({ tokenDir }) {
  const files = readdirSync(tokenDir).map((name) => join(tokenDir, name));
  return files.toSorted((a, b) => statSync(b).size - statSync(a).size)[0];
}

describe.each(['SoftHSM', 'a network HSM'])('an open store on %s', (kind) => {
  describe.each([
    ['before its first request', []],
    ['that has been at work', [1, 2]],
  ])('%s', (_, numbers) => {
    it.each([
      ['an anchor', ({ label, kind: keyKind }) => !keyKind && label === root.hexId, root.hexId],
      ['the manifest', ({ label }) => label === 'tamp-hsm manifest', 'manifest'],
      ["the reply key's certificate", (object) => object.kind === 'certificate', 'certificate'],
    ])('puts back %s before it confirms an update', async (_what, test, warning) => {
      if (kind !== 'SoftHSM') disguise();
      const store = await openStore({ anchors: [...others, large] });
      for (const number of numbers) await store.send(query(number));
      const intruder = await Token.open(store.rig.config, (await identifyToken(store.rig.config)).name);
      destroyWhere(intruder, test);
      intruder.close();
      expect(await store.outcome(update(3, [add(info(later))]))).toEqual(OK);
      expect(store.warnings).toEqual([expect.stringContaining(warning)]);
      await store.reopen();
      expect((await store.held()).slice(-2)).toEqual([large, info(later)]);
    });

    it('answers the apex although another host has destroyed the key object that it found', async () => {
      if (kind !== 'SoftHSM') disguise();
      const store = await openStore();
      for (const number of numbers) await store.send(query(number));
      const other = await Token.open(store.rig.config, (await identifyToken(store.rig.config)).name);
      destroyWhere(other, (object) => object.kind && object.label === store.apex.hexId);
      other.close();
      expect(await store.outcome(query(3))).toBe('answered');
      expect(await store.outcome(query(3))).toBe('seqNumFailure');
    });
  });
});

it.each([
  ['deleted', rmSync],
  ['cut short', truncateSync],
])('an idle daemon puts back an anchor whose file is %s, and logs that', async (_, spoil) => {
  const rig = await provisioned({ anchors: [large] });
  const daemon = await rig.serve();
  spoil(largestFile(rig));
  await daemon.logs(`had lost the anchor with key id ${root.hexId}`);
  await daemon.stop();
  expect(await rig.listed()).toEqual([root.hexId]);
});

describe('repair', () => {
  const [older, newer] = [1, 2].map((serial) => certificate(root, root, { serial }));

  async function damaged(test, options = {}) {
    const rig = await provisioned({ anchors: [older], ...options });
    await withToken(rig.config, (token) => destroyWhere(token, test));
    return rig;
  }

  it('is named in the error, takes the very anchor that was lost, and nothing else', async () => {
    const rig = await damaged(({ label }) => label === root.hexId);
    expect(await rig.cli(['list'])).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('tamp-hsm repair'),
    });
    const before = rig.objectFiles;
    expect(await rig.cli(['repair', rig.file(newer)])).toMatchObject({
      code: 3,
      stderr: expect.stringContaining(root.hexId),
    });
    expect(rig.objectFiles).toEqual(before);
    await rig.ok('repair', rig.file([newer, certificate(later), older].map((der) => pem(der)).join('')));
    expect((await rig.ok('export', '--format', 'pem-bundle')).stdout).toBe(pem(older));
  });

  it('finds the apex in a saved reply, and keeps the counters', async () => {
    const rig = await provisioned();
    const request = rig.file(signed(query(7), rig.apex));
    await rig.ok('process', request, '--out', 'reply');
    await withToken(rig.config, (token) => destroyWhere(token, ({ label }) => label === rig.apex.hexId));
    await rig.ok('repair', 'reply');
    expect((await rig.cli(['process', request, '--out', 'reply'])).stderr).toContain('seqNumFailure');
  });

  it("puts back the reply key's certificate", async () => {
    const rig = await damaged(({ kind }) => kind === 'certificate');
    await rig.ok('repair', rig.storeCert);
    expect((await rig.ok('identity')).stdout).toBe(pem(rig.certificate.der));
  });
});
