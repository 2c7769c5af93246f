// Every write of every kind of commit goes wrong in every way, and the store is then the old one or the new.
import { cpSync, existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, it } from 'vitest';
import { loadStore } from '../../src/host/store/kinds.js';
import { readStore } from '../../src/host/store/readers/read.js';
import { encodeSettings } from '../../src/host/store/settings.js';
import { Store } from '../../src/host/store/store.js';
import { withToken } from '../../src/io/token/access.js';
import { takeInventory } from '../../src/io/token/objects.js';
import { endFaults, failWrite, FAULTS } from '../support/faults.js';
import { blankRig, keepTokensInMemory, provisioned } from '../support/fixtures.js';
import { certificate, info, Key, named, RED } from '../support/pki.js';
import { add, apexUpdate, QUERY, query, remove, signed, update } from '../support/tamp.js';

keepTokensInMemory();
afterEach(endFaults);

/** Gives a function that puts the token's files, and any state folder, back as they are now. */
function checkpoint(rig) {
  const folders = [rig.tokenDir, join(rig.dir, 'state')];
  const copyOf = (index) => join(rig.dir, `checkpoint-${index}`);
  folders.forEach(
    (folder, index) => existsSync(folder) && cpSync(folder, copyOf(index), { recursive: true }),
  );
  return () =>
    folders.forEach((folder, index) => {
      if (existsSync(folder)) for (const name of readdirSync(folder)) rmSync(join(folder, name));
      if (existsSync(copyOf(index))) cpSync(copyOf(index), folder, { recursive: true });
    });
}

const summary = ({ state }) => ({ ...encodeSettings(state), anchors: state.anchors.map(({ hash }) => hash) });

/** Blank objects are not counted, as they cannot be shown to be the store's. A claim stays until the next change. */
const stateAndCount = (rig) =>
  withToken(rig.config, (token) => {
    const { data, keys } = takeInventory(token);
    const files = rig.stateDir ? readdirSync(rig.stateDir) : [];
    const counted = data.filter(({ value }) => !['', 'tamp-hsm claim'].includes(String(value)));
    const stored = loadStore(token, { stateDir: rig.stateDir });
    // A token with no room for its record makes a store without those three objects, and `init` warns of that.
    const unmade = stored.refusesOldFolder === false ? 3 : 0;
    return [summary(stored), files.length + keys.length + counted.length + unmade];
  });

async function withStore(rig, use) {
  // On SoftHSM's lock alone, a writer would not have to outrank the one that stopped. One kind runs as if shared.
  const store = await Store.open(rig.config, rig.crypto === 'host' ? { alone: false } : {});
  try {
    return await use(store);
  } finally {
    await store.sweepAll();
    await store.close();
  }
}

const [root, manager, successor] = [new Key(), new Key(), new Key()];
const anchors = [certificate(root), named(manager, {}, QUERY)];
const MESSAGES = {
  'a counter move': query(9),
  'an update': update(9, [remove(root), remove(manager), add(info(root)), add(named(successor, {}, QUERY))], {
    presets: [[successor, 3]],
  }),
  'an apex replacement': apexUpdate(9, info(successor), { clear: true, preset: 4 }),
};

describe.each(FAULTS)('%s', (fault) => {
  it.each(Object.keys(MESSAGES))('at each write of %s', async (name) => {
    const rig = await provisioned({ anchors, communities: [RED] });
    const bytes = signed(MESSAGES[name], rig.apex);
    const apply = async (store) => rig.read((await store.process({ bytes })).message);
    for (const number of [4, 5])
      await withStore(rig, (store) => store.process({ bytes: signed(query(number), rig.apex) }));
    const restore = checkpoint(rig);
    const before = summary(await readStore(rig.config));
    await withStore(rig, apply);
    const [after, objects] = await stateAndCount(rig);
    expect(after).not.toEqual(before);

    for (let write = 1; ; write++) {
      restore();
      let [progress, reply, seenLive] = [undefined, undefined, undefined];
      await withStore(rig, async (store) => {
        progress = failWrite(write, fault);
        reply = await apply(store).catch(() => undefined);
        await store.sweepAll();
        if (!fault.startsWith('stop')) seenLive = summary(await store.read());
      });
      endFaults();
      const [found, replay] = await withStore(
        rig,
        async (store) => [summary(await store.read()), await apply(store)] as const,
      );
      const allowed = reply ? [reply.type === 'error' ? before : after] : [before, after];
      expect(allowed, `write ${write}`).toContainEqual(found);
      // A process that lives on must have gone back to the token.
      expect(seenLive ?? found).toEqual(found);

      expect(replay.type === 'error').toBe(JSON.stringify(found) === JSON.stringify(after));
      expect(await stateAndCount(rig), `write ${write}`).toEqual([after, objects]);
      if (progress.reached) continue;
      expect(write).toBeGreaterThan(1);
      break;
    }
  });

  it('at each write of init', async () => {
    const rig = blankRig();
    const options = { anchors, apex: new Key() };
    const restore = checkpoint(rig);
    await rig.provision(options);
    const [whole, objects] = await stateAndCount(rig);
    for (let write = 1; ; write++) {
      restore();
      const progress = failWrite(write, fault);
      await rig.provision(options).catch(() => {});
      endFaults();
      const found = await readStore(rig.config).then(summary, ({ code }) => code);
      expect([whole, 'ERR_STORE_MISSING'], `write ${write}`).toContainEqual(found);
      if (found === 'ERR_STORE_MISSING') await rig.provision(options);
      await withStore(rig, () => {});
      expect(await stateAndCount(rig), `write ${write}`).toEqual([whole, objects]);
      if (progress.reached) continue;
      expect(write).toBeGreaterThan(8);
      break;
    }
  });
});
