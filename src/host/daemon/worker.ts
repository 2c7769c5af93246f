// The thread that has the token. Token calls block, so they are kept off the thread that answers HTTP.
import { hostname } from 'node:os';
import { setImmediate } from 'node:timers/promises';
import { parentPort, workerData } from 'node:worker_threads';
import { trustInSet } from '../../core/anchor/trust.js';
import { view } from '../../core/common/bytes.js';
import { toFailure } from '../../core/common/errors.js';
import { hex } from '../../core/common/text.js';
import type { Health } from '../../core/message/health.js';
import { checkGivenName } from '../../core/processor/feed/order.js';
import { type StoreState, trustOf } from '../../core/processor/state.js';
import { keyIdOf } from '../../core/x509/certificate.js';
import { DiskFault } from '../../io/files/write.js';
import { watchTokenCalls } from '../../io/token/errors.js';
import { signReceipt } from '../feed/receipt.js';
import type { Audit } from '../store/audit.js';
import { type OnDecided, Store } from '../store/store.js';
import { Exporter } from './exporter.js';
import { FeedReceiver } from './feed-receiver.js';
import { healthOf } from './health.js';
import { Journal } from './journal.js';
import {
  type HostState,
  type Job,
  type JobResult,
  pulseTime,
  tokenFailureOf,
  transferable,
  type WorkerEvent,
  type WorkerMessage,
  type WorkerSetup,
} from './protocol.js';
import { summaryOf, unauditedChanges } from './summary.js';

/** What is not swept by then waits for the next start. */
const CLOSING_SWEEP_MS = 2000;
const WATCH_INTERVAL_MS = 1000;

// oxlint-disable-next-line typescript/no-unsafe-type-assertion -- the main thread is the only sender
const setup = workerData as WorkerSetup;
const { token, pin, exports, wait, once, caSet, pulse, workDir, followsFeed, feedName, firstMaxAgeMs } =
  setup;
const receiver = new FeedReceiver(feedName, firstMaxAgeMs);
let exporter: Exporter | undefined;
/** What the outside has been shown. */
let shown: { anchors: StoreState['anchors']; updatedAt: number } | undefined;
let following: StoreState['feed'];
let exported: StoreState['anchors'] | undefined;
let store: Store | undefined;
let sweeping = false;
/** While the token is away, the main thread says when to try it. */
let mayProbe = false;
let isProbeDue = false;
/** Jobs and the worker's own probes take turns. */
let turn = Promise.resolve();

watchTokenCalls((step) => {
  Atomics.store(pulse, 1, pulseTime());
  Atomics.add(pulse, 0, step);
});

function tell(event: WorkerEvent): void {
  parentPort?.postMessage({ kind: 'event', event } satisfies WorkerMessage, []);
}

function tellUnnamed(anchors: StoreState['anchors']): void {
  const count = receiver.unnamedIn(anchors);
  if (count !== undefined) tell({ kind: 'unnamedRoots', count });
}

/** A feed's removals, and the other exports, must not wait for a bad export. */
function isFatal(faults: readonly unknown[]): boolean {
  if (followsFeed || once) return false;
  return !wait || (faults.length === exports.length && !faults.some((fault) => fault instanceof DiskFault));
}

async function open(): Promise<Store> {
  const warn = (text: string): void => tell({ kind: 'warning', text });
  const opened = await Store.open({ ...token, pin: () => Promise.resolve(pin) }, { warn });
  try {
    const { certificate, state } = await opened.read();
    checkGivenName(state, feedName);
    const storeKey = certificate.key.fingerprint;
    tell({
      kind: 'opened',
      storeKey,
      storeId: hex(keyIdOf(certificate)),
      softHsmDirectory: opened.softHsmDirectory,
    });
    following = state.feed;
    const journal = new Journal(workDir, () => storeKey, warn);
    exporter = new Exporter({
      targets: exports,
      config: setup.config,
      isFatal,
      awaitsFeed: followsFeed,
      journal,
      tell,
    });
    tell({ kind: 'serving', socket: await opened.serveReaders() });
    return opened;
  } catch (error) {
    await opened.close();
    throw error;
  }
}

async function close(opened: Store): Promise<void> {
  const deadline = performance.now() + CLOSING_SWEEP_MS;
  while (opened.hasGarbage && performance.now() < deadline) await opened.sweep();
  await opened.close();
}

async function perform(job: Job): Promise<JobResult> {
  if (job.kind === 'close') {
    if (store) await close(store);
    return { kind: 'done' };
  }
  store ??= await open();
  if (job.kind === 'request') return respond(store, job);
  if (job.kind === 'feed') return follow(store, job);
  if (job.kind === 'receipt' && receiver.publication)
    return {
      kind: 'receipt',
      receipt: await signReceipt(store, receiver.publication, await health(job.host)),
    };
  await publish(store, (await store.read()).state.anchors);
  if (job.kind === 'mend') await exporter?.mend();
  return { kind: 'done' };
}

function announce({ updatedAt }: Store, anchors: StoreState['anchors'], audit?: Audit): void {
  if (anchors === shown?.anchors && updatedAt === shown.updatedAt) return;
  const unaudited = shown && unauditedChanges(shown.anchors, anchors, audit);
  if (unaudited) tell({ kind: 'unaudited', changes: unaudited });
  shown = { anchors, updatedAt };
  tellUnnamed(anchors);
  tell({ kind: 'summary', summary: summaryOf(anchors, updatedAt) });
}

async function exportAll(anchors: StoreState['anchors'] | undefined): Promise<void> {
  if (!anchors || anchors === exported) return;
  if (!exported || unauditedChanges(exported, anchors)) {
    const trust = trustOf({ anchors });
    await exporter?.update(trust);
    tell({
      kind: 'distrusted',
      keys: trust.distrusted.map(({ key, keyId }) => ({ identity: key.identity, keyId: hex(keyId) })),
    });
    if (caSet !== undefined) {
      const { roots, distrusted } = trustInSet(trust, caSet);
      tell({ kind: 'caSet', anchors: [...roots, ...distrusted].map(({ der }) => new Uint8Array(der)) });
    }
  }
  exported = anchors;
}

/** The first summary says that the store is ready, so the exports come before it. */
async function publish(opened: Store, anchors: StoreState['anchors'], audit?: Audit): Promise<void> {
  await exportAll(anchors);
  announce(opened, anchors, audit);
}

/** The files are looked at first, as the answer is signed. */
async function health(host: HostState): Promise<Health> {
  await exporter?.mend();
  const position =
    receiver.publication?.position ?? (following && { name: following.name, number: following.number });
  return { ...healthOf(exporter?.state, host), host: hostname(), position };
}

/** A change is reported and exported before its reply is signed, as the token may not get that far. */
async function respond(opened: Store, { bytes, type, host }: Job & { kind: 'request' }): Promise<JobResult> {
  const onDecided: OnDecided = ({ decision, audit }) => {
    following = decision.state.feed;
    if (type !== 'statusQuery' && audit.signerKind) tell({ kind: 'settled', audit });
    return publish(opened, decision.state.anchors, audit);
  };
  const { message, decision, audit } = await opened.process(
    { bytes: view(bytes), declaredType: type, feedName },
    onDecided,
    (answer) =>
      answer.type === 'statusResponse' && answer.terse ? Promise.resolve(undefined) : health(host),
  );
  return { kind: 'answered', answered: { message, type: decision.reply.type, audit } };
}

/** A refused feed is logged once by the poller, and not here at every poll. */
async function follow(opened: Store, { bytes }: Job & { kind: 'feed' }): Promise<JobResult> {
  let anchors: StoreState['anchors'] | undefined;
  // Programs get what the whole feed leaves, and never what lies between two of its requests.
  const report = await receiver
    .take(opened, view(bytes), ({ decision, audit }) => {
      if (decision.reply.type !== 'error') tell({ kind: 'feedRequestTaken', audit });
      anchors = decision.state.anchors;
      announce(opened, anchors, audit);
    })
    .finally(() => exportAll(anchors));
  if (receiver.publication) await exporter?.release();
  // Only now is it known which keys the feed names.
  if (anchors) tellUnnamed(anchors);
  return { kind: 'feed', report };
}

/** One object a turn, so that requests get in between. A failure shows at the next probe. */
async function sweep(opened: Store): Promise<void> {
  sweeping = true;
  while (opened.hasGarbage) {
    await setImmediate();
    await opened.sweep();
  }
  sweeping = false;
}

async function answer(job: Job): Promise<void> {
  let result = await perform(job).catch((error: unknown): JobResult => ({
    kind: 'failed',
    failure: toFailure(error),
  }));
  mayProbe = job.kind !== 'close' && !tokenFailureOf(job, result);
  let transfer: ArrayBuffer[] = [];
  if (result.kind === 'answered') {
    const own = transferable(result.answered.message);
    [result, transfer] = [{ ...result, answered: { ...result.answered, message: own.bytes } }, own.transfer];
  }
  parentPort?.postMessage({ kind: 'result', result } satisfies WorkerMessage, transfer);
}

/** Only a failure is told, so that the main thread of a daemon at rest can sleep. */
async function probe(): Promise<void> {
  try {
    if (mayProbe) await perform({ kind: 'probe' });
  } catch (error) {
    mayProbe = false;
    tell({ kind: 'tokenLost', failure: toFailure(error) });
  }
  isProbeDue = false;
}

function inTurn(work: () => Promise<void>): void {
  turn = turn.then(work).then(() => void (store && !sweeping && sweep(store)));
}

setInterval(() => {
  if (shown && (exports.length > 0 || setup.config)) void exporter?.mend();
  if (!isProbeDue) inTurn(probe);
  isProbeDue = true;
}, WATCH_INTERVAL_MS);
parentPort?.on('message', (job: Job) => inTurn(() => answer(job)));
