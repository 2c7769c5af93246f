import type { Server } from 'node:net';
import { hasCode, TampHsmError } from '../common/errors.js';
import { DerError } from '../der/read.js';
import { signReply } from '../message/reply-attributes.js';
import { Refusal } from '../message/status.js';
import { type Decision, decide, type Incoming, refuse } from '../processor/process.js';
import type { StoreState } from '../processor/state.js';
import type { TokenConfig } from '../token/config.js';
import { TokenCrypto } from '../token/crypto.js';
import { identifyToken } from '../token/discovery.js';
import { tokenSigningKey } from '../token/signing.js';
import { Token } from '../token/token.js';
import type { SigningKey } from '../x509/signature.js';
import { type Audit, auditOf } from './audit.js';
import { NoRoom } from './layout.js';
import { loadStore } from './load.js';
import { acquireAlone, type Lock } from './lock.js';
import { corrupt } from './manifest.js';
import { serveSnapshots, type Snapshot } from './snapshot.js';
import { Overtaken, Writer } from './writer.js';

export interface Processed {
  /** The signed reply. What it reports is on the token already. */
  readonly message: Buffer;
  readonly decision: Decision;
  readonly audit: Audit;
}

interface Connection {
  readonly token: Token;
  readonly crypto: TokenCrypto;
  readonly writer: Writer;
  readonly signer: SigningKey;
}

/** SoftHSM frees the memory of destroyed session keys only when it is finalised. This many hold about 25 MB. */
const SESSION_KEYS_PER_CONNECTION = 100_000;
const MAX_RELOADS = 3;

/**
 * A store that this process has open for writing. It holds the token's lock until it is closed. After any
 * failure it forgets all that it knew of the token, and reads it afresh before it does anything else.
 */
export class Store {
  readonly #config: TokenConfig;
  readonly #identity: string;
  readonly #lock: Lock;
  #connection: Connection | undefined;
  #lastSeen: Writer | undefined;
  /** Set for good: by `close`, or by a refused PIN, which is never tried again. */
  #ended: TampHsmError | undefined;
  #snapshots: Server | undefined;
  #queue: Promise<unknown> = Promise.resolve();

  private constructor(config: TokenConfig, identity: string, lock: Lock) {
    this.#config = config;
    this.#identity = identity;
    this.#lock = lock;
  }

  static async open(config: TokenConfig): Promise<Store> {
    const identity = await identifyToken(config.uri);
    const store = new Store(config, identity, await acquireAlone(identity));
    try {
      await store.read();
      return store;
    } catch (error) {
      await store.close();
      throw error;
    }
  }

  /** Makes this process the daemon: readers get snapshots from it, and writers are turned away. */
  async serveReaders(): Promise<void> {
    const { path, server } = await serveSnapshots(this.#config, this.#identity, () => this.read());
    this.#snapshots = server;
    this.#lock.announce(path);
  }

  /** Touches the token, so it also shows whether that is there. */
  read(): Promise<Snapshot> {
    return this.#exclusively(({ writer }) => {
      writer.checkAllCurrent();
      return { state: writer.state, certificate: writer.replyKey.certificate };
    });
  }

  /** Throws `DerError` for what is no message at all. After any other error the request may have been applied. */
  process(incoming: Incoming, onSettled?: (settled: Omit<Processed, 'message'>) => void): Promise<Processed> {
    return this.#exclusively(async (connection) => {
      const before = connection.writer.state;
      const decision = await this.#commit(connection, decideIfCurrent(connection, incoming));
      const audit = auditOf(before, decision);
      // The change stands even if the token is gone before it can sign the reply.
      onSettled?.({ decision, audit });
      const message = signReply(decision.reply, incoming.bytes, (this.#connection ?? connection).signer);
      return { message, decision, audit };
    });
  }

  /** When more than a counter last changed, in seconds since 1970. */
  get updatedAt(): number {
    return this.#lastSeen?.time ?? 0;
  }

  get hasGarbage(): boolean {
    return this.#connection?.writer.hasGarbage ?? false;
  }

  /** Lets the token load the keys that the next request is likely to need. */
  workAhead(): Promise<void> {
    return this.#inTurn(() => this.#connection?.token.workAhead());
  }

  /** Destroys one object that a commit has left behind. */
  sweep(): Promise<void> {
    return this.#exclusively(({ writer }) => writer.sweep());
  }

  /** What stays behind does no harm, and the next writer finds it, so a failure here is not reported. */
  async sweepAll(): Promise<void> {
    while (this.hasGarbage) await this.sweep().catch(() => {});
  }

  async close(): Promise<void> {
    await this.#inTurn(() => {
      this.#ended = new TampHsmError('ERR_USAGE', 'the store has been closed');
      this.#disconnect();
      this.#snapshots?.close();
      this.#lock.release();
    });
  }

  async #commit({ writer, crypto }: Connection, decision: Decision): Promise<Decision> {
    const { state, signer, reply } = decision;
    if (reply.type === 'error' || !signer) return decision;
    const { generation } = writer;
    try {
      writer.commit(state, signer.key.fingerprint);
      crypto.useApexKey(state.anchors[0].key, writer.apexKey);
      return decision;
    } catch (error) {
      if (!hasCode(error, 'ERR_TOKEN_FULL')) throw error;
      if (!(error instanceof NoRoom)) {
        // "Nothing was changed" may be said only once the token has been seen to agree.
        this.#disconnect();
        const fresh = (await this.#connect()).writer;
        if (fresh.generation !== generation || rolledBack(fresh.state, writer.state)) throw error;
      }
      return refuse(writer.state, decision, reply.ref, new Refusal('insufficientMemory', error.message));
    }
  }

  #inTurn<T>(work: () => T | Promise<T>): Promise<T> {
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => {});
    return result;
  }

  #exclusively<T>(work: (connection: Connection) => T | Promise<T>): Promise<T> {
    return this.#inTurn(async () => {
      if (this.#ended) throw this.#ended;
      if ((this.#connection?.crypto.sessionKeysMade ?? 0) > SESSION_KEYS_PER_CONNECTION) this.#disconnect();
      for (let reloads = 0; ; reloads++) {
        try {
          return await work(this.#connection ?? (await this.#connect(reloads === 0)));
        } catch (error) {
          if (error instanceof DerError) throw error;
          this.#disconnect();
          if (hasCode(error, 'ERR_PIN_REFUSED')) this.#ended = error;
          if (!(error instanceof Overtaken) || reloads === MAX_RELOADS) throw error;
        }
      }
    });
  }

  async #connect(recover = true): Promise<Connection> {
    const token = await Token.open(this.#config, this.#identity);
    try {
      const loaded = loadStore(token);
      const last = this.#lastSeen;
      if (
        last &&
        (loaded.generation < last.generation ||
          (loaded.generation === last.generation && rolledBack(last.state, loaded.state)))
      ) {
        throw corrupt('the token holds an older state than it did a moment ago');
      }
      token.directory?.saveKeyFile();
      const writer = new Writer(token, loaded, recover);
      const crypto = new TokenCrypto(token);
      crypto.useApexKey(writer.state.anchors[0].key, writer.apexKey);
      const signer = tokenSigningKey(token, loaded.replyKey.privateKey, loaded.replyKey.certificate.key);
      this.#lastSeen = writer;
      return (this.#connection = { token, crypto, writer, signer });
    } catch (error) {
      token.close();
      throw error;
    }
  }

  #disconnect(): void {
    this.#connection?.token.close();
    this.#connection = undefined;
  }
}

/** The check comes last, to be as close to the commit as it can, and also explains any failure of a stale handle. */
function decideIfCurrent({ writer, crypto }: Connection, incoming: Incoming): Decision {
  try {
    return decide(writer.state, incoming, crypto, new Date());
  } finally {
    writer.checkCurrent();
  }
}

/** Whether any counter in `later` is behind where it stood in `earlier`. */
function rolledBack(earlier: StoreState, later: StoreState): boolean {
  return [...earlier.counters].some(([key, { last = -1n }]) => (later.counters.get(key)?.last ?? -1n) < last);
}
