// Hosts that share one token are stepped through each other's token calls, in seeded orders.
import { once } from 'node:events';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { buildSync } from 'esbuild';
import { expect, it } from 'vitest';
import { loadStore } from '../../src/host/store/kinds.js';
import { withToken } from '../../src/io/token/access.js';
import { parsePublicKey } from '../../src/core/x509/public-key.js';
import { keepTokensInMemory, provisioned } from '../support/fixtures.js';
import { certificate, info, Key, named } from '../support/pki.js';
import { Random } from '../support/random.js';
import { PIN, ROOT } from '../support/rig.js';
import { add, QUERY, query, remove, signed, UPDATE, update } from '../support/tamp.js';

keepTokensInMemory();

const ROUNDS = Number(process.env.ROUNDS ?? 12);

function startHosts(rig, count) {
  const outfile = join(rig.dir, 'host.cjs');
  symlinkSync(join(ROOT, 'node_modules'), join(rig.dir, 'node_modules'));
  buildSync({
    entryPoints: [join(ROOT, 'test/store/two-writers-host.ts')],
    outfile,
    bundle: true,
    platform: 'node',
    external: ['pkcs11js'],
  });
  const baton = new Int32Array(new SharedArrayBuffer(4 * (count + 1)));
  const workers = Array.from(
    { length: count },
    (_, index) =>
      new Worker(outfile, {
        workerData: { uri: rig.config.uri, pin: PIN, me: index + 1, shared: baton.buffer },
      }),
  );
  rig.cleanups.push(() => Promise.all(workers.map((worker) => worker.terminate())));
  return (jobs) => {
    baton.fill(1);
    return Promise.all(
      workers.map(async (worker, index) => {
        worker.postMessage(jobs[index], []);
        return (await once(worker, 'message'))[0];
      }),
    );
  };
}

it.each([2, 3])(
  '%i writers leave a store that opens, and holds all that any of them confirmed',
  { timeout: ROUNDS * 15_000 },
  async (count) => {
    const hosts = Array.from({ length: count }, () => ({ manager: new Key(), root: new Key() }));
    const untouched = new Key();
    const rig = await provisioned({
      anchors: [certificate(untouched), ...hosts.map(({ manager }) => named(manager, {}, QUERY, UPDATE))],
    });
    const tally = { confirmed: 0, unconfirmed: 0, switches: 0 };

    await withToken(rig.config, async (token) => {
      const run = startHosts(rig, count);
      for (let round = 0; round < ROUNDS; round++) {
        const random = new Random(`${count} ${round}`);
        const contested = rig.next();
        const plans = hosts.map(({ manager, root }) => [
          ...Array.from({ length: 3 }, () => {
            const number = rig.next();
            return random.pick([
              { key: manager, number, message: update(number, [add(info(root))]), holds: true },
              { key: manager, number, message: update(number, [remove(root)]), holds: false },
              { key: manager, number, message: query(number), holds: undefined },
            ]);
          }),
          { key: rig.apex, number: contested, message: query(contested), holds: undefined },
        ]);
        const eagerness = [2, 5, 15][round % 3];
        const results = await run(
          plans.map((plan) => ({
            seed: round,
            eagerness,
            requests: plan.map(({ message, key }) => signed(message, key)),
          })),
        );

        expect(
          results.flatMap(({ damage }) => damage),
          `round ${round}`,
        ).toEqual([]);
        const { anchors, counters } = loadStore(token, {}).state;
        const isHeld = ({ id }) => anchors.some(({ keyId }) => keyId.equals(id));
        expect(isHeld(untouched), `round ${round}`).toBe(true);
        expect(
          results.filter(({ confirmed }) => confirmed.at(-1)).length,
          `round ${round}: one request confirmed twice`,
        ).toBeLessThan(2);
        results.forEach(({ confirmed, switches }, host) => {
          const plan = plans[host];
          for (const { key, number } of plan.filter((_, index) => confirmed[index]))
            expect(
              counters.get(parsePublicKey(key.spki).fingerprint).last,
              `round ${round}`,
            ).toBeGreaterThanOrEqual(number);
          // An update that was not confirmed may have been applied all the same.
          const last = plan.findLastIndex(({ holds }, index) => holds !== undefined && confirmed[index]);
          const allowed = last < 0 ? [true, false] : plan.slice(last).map(({ holds }) => holds);
          expect(allowed, `round ${round}`).toContain(isHeld(hosts[host].root));
          for (const yes of confirmed) tally[yes ? 'confirmed' : 'unconfirmed']++;
          tally.switches += switches;
        });
      }
    });
    // The orders have to be hard ones, and yet let work through.
    expect(tally.switches).toBeGreaterThan(3 * ROUNDS);
    expect(tally.confirmed).toBeGreaterThan(tally.unconfirmed / 2);
  },
);
