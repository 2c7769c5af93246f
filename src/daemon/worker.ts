// The thread that has the token. Token calls block, so they are kept off the thread that answers HTTP.
import { setImmediate } from 'node:timers/promises';
import { parentPort, workerData } from 'node:worker_threads';
import { view } from '../common/bytes.js';
import { toFailure } from '../common/errors.js';
import { Store } from '../store/store.js';
import { watchTokenCalls } from '../token/errors.js';
import { type Job, type Outcome, transferable, type WorkerSetup } from './protocol.js';
import { Publisher } from './publisher.js';

/** What is not swept by then waits for the next start. */
const CLOSING_SWEEP_MS = 2000;

// oxlint-disable-next-line typescript/no-unsafe-type-assertion -- the main thread is the only sender
const { uri, pin, exports, pulse } = workerData as WorkerSetup;
const publisher = new Publisher(exports);
let store: Store | undefined;
let sweeping = false;

watchTokenCalls(() => Atomics.add(pulse, 0, 1));

async function open(): Promise<Store> {
  const opened = await Store.open({ uri, pin: () => Promise.resolve(pin) });
  await opened.serveReaders();
  return opened;
}

async function close(opened: Store): Promise<void> {
  const deadline = performance.now() + CLOSING_SWEEP_MS;
  while (opened.hasGarbage && performance.now() < deadline) await opened.sweep().catch(() => {});
  await opened.close();
}

async function perform(job: Job): Promise<Outcome> {
  if (job.kind === 'close') return store ? close(store).then(() => ({})) : {};
  store ??= await open();
  if (job.kind !== 'request') return publisher.publish((await store.read()).state, store.updatedAt, true);
  const { message, decision, audit } = await store.process({
    bytes: view(job.bytes),
    declaredType: job.type,
  });
  // The files are current by the time that the manager hears of the change.
  const published = await publisher.publish(decision.state, store.updatedAt, false);
  return { answered: { message, type: decision.reply.type, audit }, ...published };
}

/** One object a turn, so that requests get in between. A failure shows at the next probe. */
async function sweep(opened: Store): Promise<void> {
  sweeping = true;
  while (opened.hasGarbage) {
    await setImmediate();
    if (opened.hasGarbage) await opened.sweep().catch(() => {});
  }
  sweeping = false;
}

async function answer(job: Job): Promise<void> {
  const outcome: Outcome = await perform(job).catch((error: unknown) => ({ failure: toFailure(error) }));
  if (outcome.answered) {
    const { bytes, transfer } = transferable(outcome.answered.message);
    parentPort?.postMessage(
      { ...outcome, answered: { ...outcome.answered, message: bytes } } satisfies Outcome,
      transfer,
    );
    await store?.workAhead();
  } else {
    parentPort?.postMessage(outcome, []);
  }
  if (store && !sweeping) await sweep(store);
}

parentPort?.on('message', (job: Job) => void answer(job));
