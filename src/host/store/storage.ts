// What the rest of the product knows of where a state is kept: in the token's objects, or in a signed file.
import type { Anchor } from '../../core/anchor/anchor.js';
import { TampHsmError, type Warn } from '../../core/common/errors.js';
import type { StoreState } from '../../core/processor/state.js';
import type { ReplyKeyType } from '../../io/token/signing.js';
import type { TokenObject } from '../../io/token/token.js';
import type { TokenUri } from '../../io/token/uri.js';
import type { Certificate } from '../../core/x509/certificate.js';

/** Made at `init`, and never changed. */
export interface Choices {
  readonly storage: 'token' | 'file';
  readonly crypto: 'token' | 'host';
  /** On a TPM: whether its counter refuses an older disk. A store can gain that later. */
  readonly tpmCounter?: boolean | undefined;
}

/** A store as a reader gets it. */
export interface Snapshot {
  readonly state: StoreState;
  /** Of the reply key. */
  readonly certificate: Certificate;
  readonly choices: Choices;
  /** Of the daemon that gave it, if one did. */
  readonly socket?: string;
}

export interface Stored extends Snapshot {
  /** Rises with each commit. */
  readonly generation: number;
  /** When more than a counter last changed, in seconds since 1970. No decision rests on it. */
  readonly time: number;
  readonly replyKey: TokenObject;
}

/** A store that is open for writing. After any error but `OutOfSpace` it may be out of date, and must be closed. */
export interface Storage {
  readonly stored: Stored;
  /** The apex's key as a token object, where the store keeps one. */
  readonly apexKey: TokenObject | undefined;
  readonly hasGarbage: boolean;
  /** Finishes what an interrupted writer left undone. */
  recover(): void;
  /** Must come before `commit`. It may read the store again, so `stored` can change. */
  takeTurn(): void;
  /** Throws `ConcurrentWrite` if another writer has been at work. Its cost does not grow with the store. */
  checkCurrent(): void;
  /** As `checkCurrent`, and also writes again whatever has been lost. */
  mend(): void;
  /** Stores `next` whole, or not at all. `signer` is the fingerprint of the key that asked. */
  commit(next: StoreState, signer: string, isQuery?: boolean): void;
  /** Removes one thing that is no longer needed. */
  sweep(): void;
  close(): void;
}

/** What `init` makes. */
export interface NewStore {
  readonly state: StoreState;
  readonly crypto: Choices['crypto'];
  readonly replyKey: ReplyKeyChoice;
}

/** A type to make, a key that is there, or undefined for the best type that the token can make. */
export type ReplyKeyChoice = ReplyKeyType | TokenUri | undefined;

/** Copies from elsewhere, which stand in for a lost object if the manifest lists their hash. */
export interface Spares {
  readonly anchors?: readonly Anchor[] | undefined;
  readonly certificate?: Certificate | undefined;
}

export interface OpenOptions {
  /** Told of what was lost, and has been put back. */
  readonly warn: Warn;
  readonly spares: Spares;
  /** No other process can be writing to the token: a lock shows it, or the operator vouches for it. */
  readonly alone: boolean;
}

/** Another writer has been at work since the store was read, and nothing of ours has been written. */
export class ConcurrentWrite extends TampHsmError {
  constructor() {
    super('ERR_TOKEN_BUSY', 'another host has changed the store');
  }
}

/** There was no room for a change, and the store is known to be as it was. */
export class OutOfSpace extends TampHsmError {
  constructor(message: string, hint?: string) {
    super('ERR_TOKEN_FULL', message, { hint });
  }
}

const RESTORE = 'restore the token from a backup, or provision a new one';

export function corrupt(problem: string, advice: string = RESTORE): TampHsmError {
  return new TampHsmError('ERR_STORE_CORRUPT', `the store is damaged: ${problem}`, {
    hint: `nothing was changed; ${advice}`,
  });
}

export function laterFormat(version: string | undefined): TampHsmError {
  return new TampHsmError(
    'ERR_STORE_VERSION',
    `the store has format version ${version}, and this release reads 1 to 4`,
    {
      hint: 'nothing was changed; open it with a later release',
    },
  );
}

export function storeExists(what: string): TampHsmError {
  return new TampHsmError('ERR_STORE_EXISTS', `${what} already`, {
    hint: 'only signed messages can change a store',
  });
}

export function secondsNow(): number {
  return Math.floor(Date.now() / 1000);
}

/** A process that has seen a store never goes back to an older state of it, nor on to another store. */
export function checkFollows(earlier: Stored, later: Stored): void {
  const counterWentBack = (): boolean =>
    [...earlier.state.counters].some(
      ([key, { last = -1n }]) => (later.state.counters.get(key)?.last ?? -1n) < last,
    );
  if (!later.certificate.der.equals(earlier.certificate.der))
    throw corrupt('another store has taken its place');
  if (later.generation < earlier.generation || (later.generation === earlier.generation && counterWentBack()))
    throw corrupt(
      `the ${later.choices.storage === 'file' ? 'folder' : 'token'} holds an older state than it did a moment ago`,
    );
}

/** Whether the two differ in nothing but the last number of this signer. */
export function differOnlyInNumberOf(
  signer: string,
  { anchors, communities, counters, feed }: StoreState,
  next: StoreState,
): boolean {
  if (
    next.feed !== feed ||
    next.anchors !== anchors ||
    next.communities !== communities ||
    next.counters.size !== counters.size
  )
    return false;
  for (const [key, { last, preset, certified }] of next.counters) {
    const old = counters.get(key);
    if (old?.certified !== certified || old.preset !== preset || (key !== signer && old.last !== last))
      return false;
  }
  return true;
}
