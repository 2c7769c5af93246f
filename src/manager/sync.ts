import { setTimeout as sleep } from 'node:timers/promises';
import { type Anchor, anchorLabel, parseAnchor } from '../anchor/anchor.js';
import { sha256Hex } from '../common/bytes.js';
import { TampHsmError } from '../common/errors.js';
import type { Answer } from '../message/reply.js';
import type { RequestBody, UpdateEntry } from '../message/request.js';
import { targetFor } from '../message/store-name.js';
import { ALL_MODULES, type Target } from '../message/target.js';
import type { Certificate } from '../x509/certificate.js';
import type { SigningKey } from '../x509/signature.js';
import { Busy, exchange, type StoreAddress, type Transport } from './client.js';
import { type Plan, planSync } from './plan.js';
import { adviceFor } from './replies.js';
import { signRequest } from './requests.js';

export interface SyncOptions {
  readonly wanted: readonly Anchor[];
  readonly signer: SigningKey;
  readonly nextSeqNum: () => bigint;
  readonly transport: Transport;
  readonly dryRun: boolean;
  readonly concurrency: number;
  readonly onProgress: (done: number) => void;
}

export interface SyncResult extends Plan {
  readonly url: URL;
  /** `outOfSync` is for a dry run, and `failed` may have made some of its changes. */
  readonly status: 'inSync' | 'updated' | 'outOfSync' | 'failed';
  readonly hints: readonly string[];
}

const BUSY_RETRY_MS = [1000, 2000];

/** Makes each store's identity anchors equal `wanted`. One store's failure does not stop the others. */
export async function syncFleet(
  stores: readonly StoreAddress[],
  options: SyncOptions,
): Promise<SyncResult[]> {
  const run = new SyncRun(options);
  const results: SyncResult[] = [];
  const pending = stores.entries();
  let done = 0;
  const work = async (): Promise<void> => {
    for (const [index, store] of pending) {
      results[index] = await run.sync(store);
      options.onProgress(++done);
    }
  };
  await Promise.all(Array.from({ length: Math.min(options.concurrency, stores.length) }, work));
  return results;
}

class SyncRun {
  readonly #options: SyncOptions;
  /** Which URL each store key has answered at. */
  readonly #answeredAt = new Map<string, URL>();
  /** The stores of a fleet mostly hold the same anchors, so each is decoded once. */
  readonly #decoded: Map<string, Anchor>;

  constructor(options: SyncOptions) {
    this.#options = options;
    this.#decoded = new Map(options.wanted.map((anchor) => [anchor.hash, anchor]));
  }

  /** A busy store may have applied the update, so a retry starts again from the question. */
  async sync(store: StoreAddress): Promise<SyncResult> {
    for (let retries = 0; ; retries++) {
      try {
        return { url: store.url, ...(await this.#attempt(store)) };
      } catch (error) {
        if (!(error instanceof TampHsmError)) throw error;
        if (!(error instanceof Busy) || retries === BUSY_RETRY_MS.length) {
          return {
            url: store.url,
            status: 'failed',
            add: [],
            remove: [],
            problems: [error.message],
            hints: error.hint ? [error.hint] : [],
          };
        }
        await sleep(BUSY_RETRY_MS[retries]);
      }
    }
  }

  async #attempt(store: StoreAddress): Promise<Omit<SyncResult, 'url'>> {
    const { wanted, signer, dryRun } = this.#options;
    const { answer, certificate } = await this.#ask(store, { type: 'statusQuery' }, ALL_MODULES);
    this.#claim(certificate, store.url);
    if (!answer.anchors)
      throw new TampHsmError('ERR_REFUSED', 'the store answered tersely, without its anchors');
    const held = answer.anchors.map((der) => this.#decode(der));
    const plan = planSync(held, answer.usesApex ? held[0] : undefined, wanted, signer.key);
    const entries = [
      ...plan.remove.map(({ key }): UpdateEntry => ({ action: 'remove', key })),
      ...plan.add.map(({ der }): UpdateEntry => ({ action: 'add', anchor: der })),
    ];
    const blocked = plan.problems.length > 0;
    if (entries.length === 0 && !blocked) return { ...plan, status: 'inSync', hints: [] };
    if (entries.length === 0 || dryRun)
      return { ...plan, status: dryRun ? 'outOfSync' : 'failed', hints: [] };

    // The difference is this store's alone, so the update must be of no use at any other.
    const only = { url: store.url, certificates: [certificate] };
    const confirm = (await this.#ask(only, { type: 'update', entries, seqNums: [] }, targetFor(certificate)))
      .answer;
    const statuses = new Map(
      [...plan.remove, ...plan.add].map((anchor, index) => [anchor, confirm.statuses[index]]),
    );
    const applied = (anchor: Anchor): boolean => statuses.get(anchor) === 'success';
    const refused = [...statuses]
      .filter(([anchor]) => !applied(anchor))
      .map(([anchor, status]) => `${anchorLabel(anchor)}: ${status}`);
    return {
      status: blocked || refused.length > 0 ? 'failed' : 'updated',
      remove: plan.remove.filter(applied),
      add: plan.add.filter(applied),
      problems: [...plan.problems, ...refused],
      hints: adviceFor(confirm),
    };
  }

  async #ask(
    store: StoreAddress,
    body: RequestBody,
    target: Target,
  ): Promise<{ answer: Answer; certificate: Certificate }> {
    const { signer, nextSeqNum, transport } = this.#options;
    const request = { ...body, terse: body.type === 'update', ref: { target, seqNum: nextSeqNum() } };
    const { reply, store: certificate } = await exchange(store, signRequest(request, signer), transport);
    if (reply.type !== 'error') return { answer: reply, certificate };
    throw new TampHsmError('ERR_REFUSED', `the store refused the ${body.type}: ${reply.statuses[0]}`, {
      hint: adviceFor(reply)[0],
    });
  }

  /** Otherwise whoever sits on the network could have one store answer for another, which would then look in sync. */
  #claim({ key }: Certificate, url: URL): void {
    const first = this.#answeredAt.get(key.fingerprint) ?? url;
    if (first !== url)
      throw new TampHsmError('ERR_REFUSED', `the store that answered is the one at ${first.href}`);
    this.#answeredAt.set(key.fingerprint, url);
  }

  #decode(der: Buffer): Anchor {
    const hash = sha256Hex(der);
    const anchor = this.#decoded.get(hash) ?? parseAnchor(Buffer.from(der));
    this.#decoded.set(hash, anchor);
    return anchor;
  }
}
