// What passes between the main thread and the worker that has the token.
import type { Failure } from '../common/errors.js';
import type { ExportTarget } from '../files/export.js';
import type { ReplyType, RequestType } from '../message/types.js';
import type { Role } from '../processor/state.js';
import type { Audit } from '../store/audit.js';
import type { Pin } from '../token/config.js';
import type { TokenUri } from '../token/uri.js';

export interface WorkerSetup {
  readonly uri: TokenUri;
  readonly pin: Pin;
  readonly exports: readonly ExportTarget[];
  /** Rises before and after each token call, so it is odd inside one. */
  readonly pulse: Int32Array;
}

/** A probe opens the store if need be, and touches the token. */
export type Job =
  | { readonly kind: 'probe' | 'close' }
  | { readonly kind: 'request'; readonly bytes: Uint8Array; readonly type: RequestType };

export interface Summary {
  readonly anchors: Readonly<Record<Role, number>>;
  /** In seconds since 1970. */
  readonly soonestExpiry: number | undefined;
  readonly updatedAt: number;
  readonly exportsCurrent: boolean;
}

export interface Answered {
  readonly message: Uint8Array;
  readonly type: ReplyType;
  readonly audit: Audit;
}

export interface Outcome {
  readonly failure?: Failure;
  readonly answered?: Answered;
  /** Only when it has changed. */
  readonly summary?: Summary;
  readonly warnings?: readonly string[];
}

/** Bytes that have their memory to themselves, so that it can be handed to another thread. */
export function transferable(bytes: Uint8Array): { bytes: Uint8Array; transfer: ArrayBuffer[] } {
  const own = bytes.byteLength === bytes.buffer.byteLength ? bytes : new Uint8Array(bytes);
  return { bytes: own, transfer: own.buffer instanceof ArrayBuffer ? [own.buffer] : [] };
}
