// A daemon that follows a named feed, and the time that it takes over a heartbeat.
import assert from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { sequence } from '../../src/core/der/write.js';
import { readEncoded } from '../../src/core/formats/pem.js';
import { Key } from '../support/pki.js';
import { webServer } from '../support/servers.js';
import { add, update } from '../support/tamp.js';

/** Gives a function that times one: from the daemon's request for the feed until its receipt has arrived. */
export async function heartbeats(store, roots) {
  const { rig } = store;
  const timerKey = rig.file(new Key().pem);
  await rig.ok(
    'anchor',
    '--name',
    'CN=Timer',
    '--key',
    timerKey,
    '--may-sign',
    'heartbeat',
    '--out',
    'timer',
  );
  const allowed = update(rig.next(), [add(readEncoded(rig.contents('timer'))[0].der)], { terse: true });
  assert.equal(String((await store.daemon.send(allowed)).outcome), 'success');

  const events = new EventEmitter();
  let [next, askedAt, version] = [undefined, 0, 0];
  const url = await webServer(rig, ({ method }, receipt) => {
    if (method === 'PUT') {
      events.emit('receipt', performance.now() - askedAt, receipt);
      return { status: 204 };
    }
    if (!next) return version > 0 ? { status: 304 } : { status: 404 };
    const body = next;
    [next, askedAt] = [undefined, performance.now()];
    return { body, headers: { ETag: `"${++version}"` } };
  });
  const publish = async (...args) => {
    const { stdout } = await rig.ok('publish', ...args, '--out', 'feed', '--json');
    next = rig.contents('feed');
    return JSON.parse(stdout);
  };
  const arrival = async () => {
    const [took, receipt] = await once(events, 'receipt', { signal: AbortSignal.timeout(120_000) });
    return { took, health: rig.read(receipt).remarks.health };
  };

  await publish(rig.file(sequence(...roots)), '--name', 'bench', '--key', rig.apexKey, '--seq', rig.next());
  await store.daemon.stop('SIGTERM');
  const first = arrival();
  store.daemon = await rig.serve(['--feed', url, '--feed-interval', '0.2', '--receipt-to', url]);
  await first;
  return async () => {
    // A heartbeat's date is in whole seconds, and only a later one counts.
    await sleep(1000);
    const { heartbeatAt } = await publish('--heartbeat', '--key', timerKey);
    const { took, health } = await arrival();
    assert.equal(health.heartbeatAt.getTime(), new Date(heartbeatAt).setMilliseconds(0));
    return took;
  };
}
