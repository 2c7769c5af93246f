// npm run outages -- [COUNT]: takes a remote token away for up to 8 s at a time, and times the daemon's return.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { Random } from '../support/random.js';
import { Remote } from '../support/remote.js';
import { Rig, until } from '../support/rig.js';
import { query } from '../support/tamp.js';

const seed = process.env.SEED ?? Date.now();
const random = new Random(seed);
const rig = await new Rig().provision();
try {
  const remote = await new Remote(rig).start();
  const daemon = await rig.serve([], { env: remote.env });
  const statusOf = async (path) => (await daemon.http('GET', path)).status;
  const outages = {
    dead: { begin: () => remote.kill(), end: () => remote.start() },
    frozen: { begin: () => remote.signal('SIGSTOP'), end: () => remote.signal('SIGCONT') },
  };
  for (const [name, { begin, end }] of Object.entries(outages)) {
    const [refusals, returns] = [[], []];
    for (let round = 0; round < Number(process.argv[2] ?? 20); round++) {
      await begin();
      let started = performance.now();
      assert.equal((await daemon.post(query(rig.next()))).status, 503);
      refusals.push(performance.now() - started);
      assert.deepEqual([await statusOf('/healthz'), await statusOf('/readyz')], [200, 503]);
      await sleep(random.below(8000));
      await end();
      started = performance.now();
      await until(async () => (await daemon.post(query(rig.next()))).status === 200, 'the return');
      returns.push(performance.now() - started);
      assert.equal((await daemon.send(query(rig.next()))).outcome, 'answered');
    }
    const worst = (times) => `${Math.round(Math.max(...times))} ms`;
    console.log(
      `seed ${seed}, ${name} ${returns.length} times: 503 within ${worst(refusals)}, serving again within ${worst(returns)}`,
    );
    if (Math.max(...returns) > 5000) process.exitCode = 1;
  }
} finally {
  await rig.dispose();
}
