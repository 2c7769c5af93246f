// The thread that has the token. Token calls block, so they are kept off the thread that answers HTTP.
import { setImmediate } from 'node:timers/promises';
import { parentPort, workerData } from 'node:worker_threads';
import { view } from '../common/bytes.js';
import { toFailure } from '../common/errors.js';
import { type Processed, Store } from '../store/store.js';
import { watchTokenCalls } from '../token/errors.js';
import {
  type Job,
  type News,
  type Outcome,
  transferable,
  type WorkerMessage,
  type WorkerSetup,
} from './protocol.js';
import { Publisher } from './publisher.js';

/** What is not swept by then waits for the next start. */
const CLOSING_SWEEP_MS = 2000;
const MEND_INTERVAL_MS = 1000;

// oxlint-disable-next-line typescript/no-unsafe-type-assertion -- the main thread is the only sender
const { token, pin, exports, wait, pulse } = workerData as WorkerSetup;
const publisher = new Publisher(exports, wait, tell);
let store: Store | undefined;
let sweeping = false;

watchTokenCalls(() => Atomics.add(pulse, 0, 1));

function tell(news: News): void {
  parentPort?.postMessage({ news } satisfies WorkerMessage, []);
}

async function open(): Promise<Store> {
  const opened = await Store.open({ ...token, pin: () => Promise.resolve(pin) });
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
  if (job.kind === 'request') return respond(store, job);
  const { state } = await store.read();
  await publisher.publish(state.anchors, store.updatedAt);
  return {};
}

/** A change is reported and exported before its reply is signed, as the token may not get that far. */
async function respond(opened: Store, { bytes, type }: Job & { kind: 'request' }): Promise<Outcome> {
  let published: Promise<void> | undefined;
  const onSettled = ({ decision, audit }: Omit<Processed, 'message'>): Promise<void> | undefined => {
    const { anchors } = decision.state;
    if (type !== 'statusQuery' && audit.signerKind) tell({ settled: audit });
    if (publisher.isCurrent(anchors, opened.updatedAt)) return undefined;
    return (published = publisher.publish(anchors, opened.updatedAt, [...audit.added, ...audit.removed]));
  };
  try {
    const { message, decision, audit } = await opened.process(
      { bytes: view(bytes), declaredType: type },
      onSettled,
    );
    return { answered: { message, type: decision.reply.type, audit } };
  } finally {
    if (published) await published;
  }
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

if (exports.length > 0) setInterval(() => publisher.mend(), MEND_INTERVAL_MS);
parentPort?.on('message', (job: Job) => void answer(job));
