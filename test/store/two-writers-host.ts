// One host of two-writers.test.ts, on a thread of its own. It runs only while it holds the baton.
import { parentPort, workerData } from 'node:worker_threads';
import { loadStore } from '../../src/host/store/kinds.js';
import { Store } from '../../src/host/store/store.js';
import { tokenConfig } from '../../src/io/token/config.js';
import { identifyToken } from '../../src/io/token/discovery.js';
import { leaseModule } from '../../src/io/token/module.js';
import { Token } from '../../src/io/token/token.js';
import { Random } from '../support/random.js';

/** How likely a host is to be stopped before a call goes by the call's weight. */
const WRITE = 8;
const { uri, pin, me, shared } = workerData;
const config = tokenConfig(uri, { pin });
/** The host that may run, and then 1 for each host that has work left. */
const baton = new Int32Array(shared);
const { lib } = leaseModule(uri).module;
let step = (_weight: number) => {};
let written = false;

// A network HSM has no directory to lock, and each host has its own lock.
const describe = lib.C_GetTokenInfo.bind(lib);
lib.C_GetTokenInfo = (slot) => ({ ...describe(slot), manufacturerID: `Seen from host ${me}` });
for (const [method, weight] of Object.entries({
  C_CreateObject: WRITE,
  C_SetAttributeValue: WRITE,
  C_DestroyObject: WRITE,
  C_FindObjectsInit: 4,
  C_GetAttributeValue: 0.3,
})) {
  const real = lib[method].bind(lib);
  lib[method] = (...args) => {
    step(weight);
    written ||= weight === WRITE;
    return real(...args);
  };
}

function awaitBaton() {
  for (let holder; (holder = Atomics.load(baton, 0)) !== me;) Atomics.wait(baton, 0, holder);
}

function passBaton(random) {
  const others = [...baton.keys()].filter((host) => host > 0 && host !== me && Atomics.load(baton, host));
  Atomics.store(baton, 0, random.pick(others) ?? me);
  Atomics.notify(baton, 0);
}

async function work({ seed, requests, eagerness }) {
  const random = new Random(`${seed} ${me}`);
  const onlooker = await Token.open(config, (await identifyToken(config)).name);
  const result = { confirmed: [], damage: [], switches: 0 };
  const maybeYield = (weight) => {
    if (random.below(1000) >= weight * eagerness) return;
    step = () => {};
    try {
      // As it would be if every host were killed right now.
      if (written) loadStore(onlooker, {});
      written = false;
    } catch (error) {
      result.damage.push(error.message);
    }
    result.switches++;
    passBaton(random);
    awaitBaton();
    step = maybeYield;
  };
  awaitBaton();
  step = maybeYield;
  const store = await Store.open(config).catch(() => undefined);
  for (const bytes of requests) {
    const processed = await store?.process({ bytes: Buffer.from(bytes) }).catch(() => undefined);
    result.confirmed.push(processed?.audit.outcome === 'success');
    if (random.below(2)) await store?.sweepAll();
  }
  await store?.close();
  step = () => {};
  onlooker.close();
  Atomics.store(baton, me, 0);
  passBaton(random);
  return result;
}

parentPort.on('message', async (job) => parentPort.postMessage(await work(job), []));
