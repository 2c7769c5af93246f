// What passes between the main thread and the worker that has the token.
import type { Failure } from '../../core/common/errors.js';
import type { ReplyType, RequestType } from '../../core/message/types.js';
import type { Role } from '../../core/processor/state.js';
import type { Baseline } from '../../core/scan/holdings.js';
import type { ExportTarget } from '../../io/files/export.js';
import type { Pin, TokenConfig } from '../../io/token/config.js';
import type { FeedHealth, FeedReport } from '../feed/poller.js';
import type { FeedFault } from '../feed/source.js';
import type { ScanHealth } from '../scan/scanner.js';
import type { Audit, Changes } from '../store/audit.js';
import type { SystemState } from '../system/watch.js';

export interface WorkerSetup {
  readonly token: Omit<TokenConfig, 'pin'>;
  readonly pin: Pin;
  readonly exports: readonly ExportTarget[];
  /** For the journal. */
  readonly workDir: string;
  /** If the machine's own roots follow the store of this configuration, they are watched too. */
  readonly config?: string | undefined;
  readonly followsFeed: boolean;
  readonly feedName: string | undefined;
  /** With this, a new store takes no feed that is older. */
  readonly firstMaxAgeMs: number | undefined;
  /** Keep trying if the token, the address or room for an export is not there at the start. */
  readonly wait: boolean;
  /** One round and no more, whose end reports every fault. */
  readonly once?: boolean;
  /** The set whose roots the feed's servers may be under. */
  readonly caSet: string | undefined;
  /** A count that rises before and after each token call, and is odd inside one; and `pulseTime()` when it last did. */
  readonly pulse: Int32Array;
}

/** Milliseconds on a clock that all threads share. It wraps round, so only differences count. */
export function pulseTime(): number {
  return (1000 * process.uptime()) | 0;
}

/** The main thread's part, which it hands over with each job. */
export interface HostState {
  readonly onChange: OnChangeState | undefined;
  readonly feed: FeedHealth | undefined;
  readonly scan?: ScanHealth | undefined;
  /** Why the store seems to be another machine's. */
  readonly copy?: string | undefined;
}

export interface OnChangeState {
  /** Of the last run. */
  readonly failure: string | undefined;
  /** The count of changes to the exports that the last good run had before it. */
  readonly followed: number | undefined;
}

/** A probe opens the store if need be, and touches the token. */
export type Job =
  | { readonly kind: 'probe' | 'mend' | 'close' }
  | { readonly kind: 'feed'; readonly bytes: Uint8Array }
  | {
      readonly kind: 'request';
      readonly bytes: Uint8Array;
      readonly type: RequestType;
      readonly host: HostState;
    }
  | { readonly kind: 'receipt'; readonly host: HostState };

export interface Summary {
  readonly anchors: Readonly<Record<Role, number>>;
  /** How many roots each set has. */
  readonly sets: Readonly<Record<string, number>>;
  /** Distrust records, which the other figures leave out. */
  readonly distrusted: number;
  /** Earliest first. Times are in seconds since 1970. */
  readonly expiries: readonly number[];
  readonly updatedAt: number;
}

export interface ExportsState {
  /** One that is not known to be right has no stamp. */
  readonly files: readonly {
    readonly path: string;
    readonly stamp: string | undefined;
    readonly problem: string | undefined;
  }[];
  /** What they leave out. */
  readonly notes: readonly string[];
  /** The distrusted keys that their readers accept. */
  readonly unenforced: readonly string[];
  readonly system: SystemState | undefined;
  /** Rises with each file that is written or removed. */
  readonly changes: number;
  /** False while they are left as they were found. */
  readonly started: boolean;
  /** One of them cannot be written, and has not been since the start. */
  readonly neverWorked: boolean;
}

export interface Answered {
  readonly message: Uint8Array;
  readonly type: ReplyType;
  readonly audit: Audit;
}

/** How a job has ended. */
export type JobResult =
  | { readonly kind: 'done' }
  | { readonly kind: 'failed'; readonly failure: Failure }
  | { readonly kind: 'answered'; readonly answered: Answered }
  | { readonly kind: 'feed'; readonly report: FeedReport | FeedFault }
  | { readonly kind: 'receipt'; readonly receipt: Uint8Array };

/** Sent as it happens, as the job in hand may never end. */
export type WorkerEvent =
  /** With the fingerprint of the reply key, and the key id of its certificate. */
  | {
      readonly kind: 'opened';
      readonly storeKey: string;
      readonly storeId: string;
      readonly softHsmDirectory: string | undefined;
    }
  /** Readers can ask at this socket. */
  | { readonly kind: 'serving'; readonly socket: string }
  /** The worker's own probe has failed. It makes no more until a job has gone well. */
  | { readonly kind: 'tokenLost'; readonly failure: Failure }
  | { readonly kind: 'warning'; readonly text: string }
  | { readonly kind: 'summary'; readonly summary: Summary }
  | { readonly kind: 'exports'; readonly exports: ExportsState }
  /** The roots of the set `caSet`, and the distrust records. */
  | { readonly kind: 'caSet'; readonly anchors: readonly Uint8Array[] }
  | { readonly kind: 'distrusted'; readonly keys: Baseline['distrusted'] }
  /** The request in hand has been decided and committed. Its reply is not signed yet. */
  | { readonly kind: 'settled'; readonly audit: Audit }
  | { readonly kind: 'feedRequestTaken'; readonly audit: Audit }
  /** How many roots the feed has never named. */
  | { readonly kind: 'unnamedRoots'; readonly count: number }
  /** Found on the token: the work of another host, or of a commit that the token never acknowledged. */
  | { readonly kind: 'unaudited'; readonly changes: Changes };

export type WorkerMessage =
  | { readonly kind: 'event'; readonly event: WorkerEvent }
  | { readonly kind: 'result'; readonly result: JobResult };

/** Bytes that have their memory to themselves, so that it can be handed to another thread. */
export function transferable(bytes: Uint8Array): { bytes: Uint8Array; transfer: ArrayBuffer[] } {
  const own = bytes.byteLength === bytes.buffer.byteLength ? bytes : new Uint8Array(bytes);
  return { bytes: own, transfer: own.buffer instanceof ArrayBuffer ? [own.buffer] : [] };
}

/** Bytes that are no message fail their job, and say nothing against the token. */
export function tokenFailureOf(job: Job, result: JobResult): Failure | undefined {
  const isBadInput =
    result.kind === 'failed' && job.kind !== 'probe' && result.failure.code === 'ERR_ENCODING';
  return result.kind === 'failed' && !isBadInput ? result.failure : undefined;
}
