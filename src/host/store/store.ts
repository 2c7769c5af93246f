import { setTimeout as sleep } from 'node:timers/promises';
import { digest } from '../../core/common/bytes.js';
import { hasCode, TampHsmError } from '../../core/common/errors.js';
import { DerError } from '../../core/der/read.js';
import type { Feed } from '../../core/message/feed.js';
import type { Health } from '../../core/message/health.js';
import { signReply } from '../../core/message/reply-attributes.js';
import type { Answer, Reply } from '../../core/message/reply.js';
import { Refusal } from '../../core/message/status.js';
import { applyFeed, type FeedContext, type FeedResult } from '../../core/processor/feed/apply.js';
import { hostCrypto } from '../../core/processor/host-crypto.js';
import { decide, type Decision, type Incoming, refuse } from '../../core/processor/process.js';
import type { Crypto, StoreState } from '../../core/processor/state.js';
import type { TokenConfig } from '../../io/token/config.js';
import { TokenCrypto } from '../../io/token/crypto.js';
import { identifyToken } from '../../io/token/discovery.js';
import { TokenError } from '../../io/token/errors.js';
import { tokenSigningKey } from '../../io/token/signing.js';
import { Token } from '../../io/token/token.js';
import type { SigningKey } from '../../core/x509/signature.js';
import { type Audit, auditOf } from './audit.js';
import { openStorage } from './kinds.js';
import { acquireTokenAlone, type Lock } from '../../io/token/lock.js';
import { serveSnapshots } from './readers/snapshot.js';
import {
  checkFollows,
  OutOfSpace,
  type OpenOptions,
  ConcurrentWrite,
  type Snapshot,
  type Storage,
} from './storage.js';

export interface DecidedRequest {
  readonly decision: Decision;
  readonly audit: Audit;
}

export type OnDecided = (settled: DecidedRequest) => void | Promise<void>;

type HealthOf = (answer: Answer) => Promise<Health | undefined>;

export interface Processed extends DecidedRequest {
  /** The signed reply. What it reports is stored already. */
  readonly message: Buffer;
}

interface Connection {
  readonly token: Token;
  readonly storage: Storage;
  /** Undefined where the host does that work. */
  readonly tokenCrypto: TokenCrypto | undefined;
  readonly signer: SigningKey;
}

/** SoftHSM frees the memory of destroyed session keys only when it is finalised. This many hold about 25 MB. */
const SESSION_KEYS_PER_CONNECTION = 100_000;
/** A signature can take a TPM a good part of a second, so not every probe asks for one. */
const SIGNING_PROBE_MS = 4000;
/** What a reply's or a state's signature covers begins otherwise. */
const PROBE_TEXT = Buffer.from('tamp-hsm probe');
/** The wait before each new reading, so that another host can finish its commit. */
const RELOAD_WAITS_MS = [0, 25, 50, 100, 200];

/**
 * A store that this process has open for writing. It holds the token's lock until it is closed. After any
 * failure it drops its connection to the token, and reads the store afresh before it does anything else.
 */
export class Store {
  /** Undefined for any token that other hosts may share. */
  softHsmDirectory: string | undefined;
  readonly #config: TokenConfig;
  readonly #identity: string;
  readonly #lock: Lock;
  readonly #options: OpenOptions;
  #connection: Connection | undefined;
  #lastSeen: Storage | undefined;
  /** Set for good: by `close`, or by a refused PIN, which is never tried again. */
  #ended: TampHsmError | undefined;
  #probeSignedAt = performance.now();
  #stopServing: (() => void) | undefined;
  #queue: Promise<unknown> = Promise.resolve();

  private constructor(config: TokenConfig, identity: string, lock: Lock, options: OpenOptions) {
    this.#config = config;
    this.#identity = identity;
    this.#lock = lock;
    this.#options = options;
  }

  static async open(config: TokenConfig, given: Partial<OpenOptions> = {}): Promise<Store> {
    const identity = await identifyToken(config);
    const lock = await acquireTokenAlone(identity);
    // Other hosts can reach a SoftHSM through its p11-kit server without taking the lock.
    const alone = lock.coversDirectory && !config.uri['module-path']?.includes('p11-kit');
    const store = new Store(config, identity.name, lock, {
      warn: (): void => {},
      spares: {},
      alone,
      ...given,
    });
    store.softHsmDirectory = alone ? identity.directory : undefined;
    try {
      await store.read();
      return store;
    } catch (error) {
      await store.close();
      throw error;
    }
  }

  /** Makes this process the daemon: readers get snapshots from it, and writers are turned away. Gives its socket. */
  async serveReaders(): Promise<string> {
    const { path, close } = await serveSnapshots(this.#config, this.#identity, () => this.read());
    this.#stopServing = close;
    this.#lock.announce(path);
    return path;
  }

  /** Reaches the token, so it also shows whether that is there. Only a signature proves it: a module may make up random bytes. */
  read(): Promise<Snapshot> {
    return this.#exclusively(({ token, storage, signer }) => {
      storage.mend();
      if (!token.has(storage.stored.replyKey)) throw new ConcurrentWrite();
      if (!token.ping() || performance.now() - this.#probeSignedAt > SIGNING_PROBE_MS) {
        signer.sign(PROBE_TEXT);
        this.#probeSignedAt = performance.now();
      }
      return storage.stored;
    });
  }

  /** Throws `DerError` for what is no message at all. After any other error the request may have been applied. */
  process(incoming: Incoming, onDecided?: OnDecided, healthOf?: HealthOf): Promise<Processed> {
    return this.#exclusively(async (connection) => {
      // The change stands even if the token is gone before it can sign the reply.
      const decideNow = (state: StoreState, crypto: Crypto): Decision =>
        decide(state, incoming, crypto, new Date());
      const settled = commit(
        connection.storage,
        decideInTurn(connection, decideNow, ({ reply }) => reply.type !== 'error'),
      );
      await onDecided?.(settled);
      const { reply } = settled.decision;
      const health = reply.type === 'error' ? undefined : await healthOf?.(reply);
      const remarks = { ...reply.remarks, health };
      const message = signReply({ ...reply, remarks }, digest('sha256', incoming.bytes), connection.signer);
      return { ...settled, message };
    });
  }

  /** Commits what `applyFeed` decides, one request at a time, and tells `onDecided` of each, or of the refusal. */
  takeFeed(
    feed: Feed,
    context: Omit<FeedContext, 'crypto' | 'now'>,
    onDecided?: OnDecided,
  ): Promise<FeedResult> {
    return this.#exclusively(async (connection) => {
      const result = decideInTurn(
        connection,
        (state, crypto) => applyFeed(state, feed, { ...context, crypto, now: new Date() }),
        ({ steps }) => steps.length > 0,
      );
      for (const step of result.steps) {
        const settled = commit(connection.storage, step.decision);
        await onDecided?.(settled);
        const { decision } = settled;
        // The token is full. To go on would put the store past this request.
        if (decision !== step.decision)
          return { ...result, verdict: 'refused', state: decision.state, last: { ...step, decision } };
      }
      const { decision } = result.last;
      if (decision.reply.type === 'error')
        await onDecided?.({ decision, audit: auditOf(decision.state, decision) });
      return result;
    });
  }

  /** Signs a reply, made from the state as it is now, to a request that was settled before. */
  sign(replyFor: (state: StoreState) => Reply, requestHash: Buffer): Promise<Buffer> {
    return this.#exclusively((connection) =>
      signReply(ifCurrent(connection, replyFor), requestHash, connection.signer),
    );
  }

  /** Lets `work` read the state, and verify with the token. Nothing is stored. */
  examine<T>(work: (state: StoreState, crypto: Crypto) => T): Promise<T> {
    return this.#exclusively((connection) => ifCurrent(connection, work));
  }

  /** When more than a counter last changed, in seconds since 1970. */
  get updatedAt(): number {
    return this.#lastSeen?.stored.time ?? 0;
  }

  get hasGarbage(): boolean {
    return this.#connection?.storage.hasGarbage ?? false;
  }

  /** Removes one thing that a commit has left behind. The next writer finds what stays, so no failure is reported. */
  sweep(): Promise<void> {
    return this.#inTurn(() => {
      try {
        this.#connection?.storage.sweep();
      } catch {
        this.#disconnect();
      }
    });
  }

  async sweepAll(): Promise<void> {
    while (this.hasGarbage) await this.sweep();
  }

  /** Clears away all that earlier writers have left. */
  async tidy(): Promise<void> {
    await this.#exclusively(({ storage }) => storage.takeTurn());
    await this.sweepAll();
  }

  async close(): Promise<void> {
    await this.#inTurn(() => {
      this.#ended = new TampHsmError('ERR_USAGE', 'the store has been closed');
      this.#disconnect();
      this.#stopServing?.();
      this.#lock.release();
    });
  }

  #inTurn<T>(work: () => T | Promise<T>): Promise<T> {
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => {});
    return result;
  }

  #exclusively<T>(work: (connection: Connection) => T | Promise<T>): Promise<T> {
    return this.#inTurn(async () => {
      if (this.#ended) throw this.#ended;
      if ((this.#connection?.tokenCrypto?.sessionKeysMade ?? 0) > SESSION_KEYS_PER_CONNECTION)
        this.#disconnect();
      for (let reloads = 0; ; reloads++) {
        try {
          // After another host's work, what looks unfinished is that host's, and is left to it.
          return await work(this.#connection ?? (await this.#connect({ recover: reloads === 0 })));
        } catch (error) {
          if (error instanceof DerError) throw error;
          this.#disconnect();
          if (hasCode(error, 'ERR_PIN_REFUSED')) this.#ended = error;
          if (!(error instanceof ConcurrentWrite) || reloads === RELOAD_WAITS_MS.length) throw error;
          await sleep(RELOAD_WAITS_MS[reloads]);
        }
      }
    });
  }

  async #connect({ recover }: { recover: boolean }): Promise<Connection> {
    const token = await Token.open(this.#config, this.#identity);
    let storage: Storage | undefined;
    try {
      const last = this.#lastSeen?.stored;
      const spares = last
        ? { anchors: last.state.anchors, certificate: last.certificate }
        : this.#options.spares;
      storage = await openStorage(token, this.#config, { ...this.#options, spares });
      if (last) checkFollows(last, storage.stored);
      this.#lastSeen = storage;
      token.directory?.saveKeyFile();
      if (recover) storage.recover();
      const { choices, replyKey, certificate } = storage.stored;
      const tokenCrypto = choices.crypto === 'token' ? new TokenCrypto(token) : undefined;
      tokenCrypto?.removeStaleKeys();
      return (this.#connection = {
        token,
        storage,
        tokenCrypto,
        signer: tokenSigningKey(token, replyKey, certificate.key),
      });
    } catch (error) {
      disconnect({ token, storage });
      throw error;
    }
  }

  #disconnect(): void {
    if (this.#connection) disconnect(this.#connection);
    this.#connection = undefined;
  }
}

function disconnect({ token, storage }: { token: Token; storage: Storage | undefined }): void {
  try {
    storage?.close();
  } catch {
    // The token has gone, and the next writer tidies up.
  }
  token.close();
}

/** The check comes last, to be as close to a commit as it can, and also explains any failure of a stale handle. */
function ifCurrent<T>(
  { token, storage, tokenCrypto }: Connection,
  work: (state: StoreState, crypto: Crypto) => T,
): T {
  const { state } = storage.stored;
  tokenCrypto?.useApexKey(state.anchors[0].key, storage.apexKey);
  try {
    return work(state, tokenCrypto ?? hostCrypto);
  } catch (error) {
    // A host that was tidying up may have destroyed the copy of the apex key that this one found.
    const isStale = error instanceof TokenError && storage.apexKey && !token.has(storage.apexKey);
    throw isStale ? new ConcurrentWrite() : error;
  } finally {
    storage.checkCurrent();
  }
}

/** Only what will be stored takes the turn, so that a forger cannot make the store write or read anything. */
function decideInTurn<T>(
  connection: Connection,
  work: (state: StoreState, crypto: Crypto) => T,
  writes: (result: T) => boolean,
): T {
  const { storage } = connection;
  for (;;) {
    const before = storage.stored.state;
    const result = ifCurrent(connection, work);
    try {
      if (writes(result)) storage.takeTurn();
    } catch (error) {
      // The commit finds this too, and refuses the request.
      if (!(error instanceof OutOfSpace)) throw error;
    }
    if (storage.stored.state === before) return result;
  }
}

/** With no room for it, an accepted request is refused after all. */
function commit(storage: Storage, decided: Decision): DecidedRequest {
  const [before, { state, signer, reply }] = [storage.stored.state, decided];
  let decision = decided;
  try {
    if (reply.type !== 'error' && signer) {
      storage.takeTurn();
      if (storage.stored.state !== before) throw new ConcurrentWrite();
      storage.commit(state, signer.key.fingerprint, reply.type === 'statusResponse');
    }
  } catch (error) {
    if (!(error instanceof OutOfSpace)) throw error;
    decision = refuse(before, decided, reply.ref, new Refusal('insufficientMemory', error.message));
  }
  return { decision, audit: auditOf(before, decision) };
}
