import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { hex } from '../../src/core/common/text.js';
import { seqNumOf } from '../../src/core/processor/counters.js';
import { readStore } from '../../src/host/store/readers/read.js';
import { certificate, info, Key } from '../support/pki.js';
import { Random } from '../support/random.js';
import { Rig } from '../support/rig.js';
import { add, apexUpdate, query, remove, update } from '../support/tamp.js';

const keysOf = (count) => Array.from({ length: count }, () => new Key());
const ids = (keys) => keys.map(({ hexId }) => hexId).toSorted();

/**
 * Kills a daemon that is busy with queries, updates and apex replacements. Each restart must show the last
 * confirmed state, or that of the request in hand, and a request must be a replay exactly if it was applied.
 */
export async function killRun(kills, seed, kind = undefined) {
  const random = new Random(seed);
  const sets = [keysOf(4), keysOf(4)];
  const apexes = keysOf(2);
  const rig = await new Rig(kind).provision({
    apex: apexes[0],
    anchors: sets[0].map((key) => certificate(key)),
  });
  const tally = {
    kills: 0,
    confirmed: 0,
    applied: 0,
    notApplied: 0,
    statusQuery: 0,
    update: 0,
    apexUpdate: 0,
  };
  let state = { set: 0, apex: 0, counter: 0 };

  function nextRequest() {
    const { set, apex } = state;
    const counter = rig.next();
    const swap = [...sets[set].map(remove), ...sets[1 - set].map((key) => add(certificate(key)))];
    const choices = [
      { kind: 'update', message: update(counter, swap), after: { set: 1 - set, apex, counter } },
      {
        kind: 'apexUpdate',
        message: apexUpdate(counter, info(apexes[1 - apex]), { preset: counter }),
        after: { set, apex: 1 - apex, counter },
      },
      // Queries are so much quicker that it takes several for kills to land in them.
      ...Array.from({ length: 4 }, () => ({
        kind: 'statusQuery',
        message: query(counter),
        after: { set, apex, counter },
      })),
    ];
    return { key: apexes[apex], ...random.pick(choices) };
  }

  const expected = ({ set, apex, counter }) => [apexes[apex].hexId, `${counter}`, ...ids(sets[set])].join();

  async function found() {
    const { state: held } = await readStore(rig.config);
    const [apex, ...others] = held.anchors.map(({ keyId }) => hex(keyId));
    return [apex, seqNumOf(held, held.anchors[0]), ...others.toSorted()].join();
  }

  /** Sends until the daemon dies, and gives the request that was in hand. */
  async function load(daemon) {
    for (;;) {
      const request = nextRequest();
      const response = await daemon.post(request.message, request.key).catch(() => undefined);
      if (!response) return request;
      assert.equal(response.status, 200);
      assert.notEqual(rig.read(response.bytes).type, 'error');
      state = request.after;
      tally.confirmed++;
    }
  }

  try {
    for (let daemon = await rig.serve(); tally.kills < kills; tally.kills++) {
      const [inHand] = await Promise.all([load(daemon), sleep(random.below(100)).then(() => daemon.stop())]);
      daemon = await rig.serve();
      const now = await found();
      const applied = now === expected(inHand.after);
      assert.ok(applied || now === expected(state), `after kill ${tally.kills + 1} the store holds ${now}`);
      const replay = await daemon.send(inHand.message, inHand.key);
      assert.equal(replay.type === 'error', applied, `the replay after kill ${tally.kills + 1}`);
      state = inHand.after;
      tally[applied ? 'applied' : 'notApplied']++;
      tally[inHand.kind]++;
    }
    return tally;
  } finally {
    await rig.dispose();
  }
}
