// What every format is read into. A format reports what its file says, and `select.ts` decides what follows.
import { type ErrorCode, TampHsmError } from '../common/errors.js';
import { MAX_LIST_ITEMS } from '../common/limits.js';
import { DerError } from '../der/read.js';
import type { Spend } from './budget.js';

/** A certificate or an anchor, not decoded yet. */
export interface Offer {
  readonly kind: 'offer';
  /** Where in the file, such as "line 12". Empty if the file holds nothing else. */
  readonly place: string;
  readonly der: Buffer;
  /** What this entry is trusted for. Undefined for any purpose, and empty for none. */
  readonly purposes?: readonly string[];
  /** Without a chosen purpose it draws a warning, where other offers with purposes are refused. */
  readonly tolerated?: boolean;
}

export interface Says {
  /** The purposes that it must not be trusted for. */
  readonly rejected?: readonly string[];
  readonly distrustAfter?: { readonly purpose: string; readonly date: Date };
  /** An encoded Extension that is to bind as if the certificate had it. */
  readonly stapled?: Buffer;
}

/** Takes trust away from a key, whichever file offers it. */
export interface Statement extends Says {
  readonly kind: 'statement';
  /** From `handles.ts`. */
  readonly about: readonly string[];
  /** What to call it where the list has no certificate for it. */
  readonly label?: string;
  /** It keeps the key from being a root, and does not bar paths through it. */
  readonly onlyAsRoot?: boolean;
}

export type Remark =
  | 'distrusted'
  | 'untrusted'
  | 'privateKey'
  | 'ownChain'
  | 'notRoot'
  | 'unmarked'
  | 'placeholder'
  | 'crl'
  | 'pointer'
  | 'otherDate'
  | 'unknownName'
  | 'unknownAttribute';

export type ListEntry =
  | Offer
  | Statement
  | { readonly kind: 'remark'; readonly place: string; readonly remark: Remark; readonly der?: Buffer }
  /** An entry that can be skipped without trusting anything more. */
  | { readonly kind: 'unreadable'; readonly place: string; readonly problem: string };

/** Gives the anchors in a block that is no ordinary container, or undefined to leave it to `unpack`. */
export type SpecialReader = (der: Buffer) => Buffer[] | undefined;

export interface ReadOptions {
  /** Opens a keystore. */
  readonly password?: string;
  readonly special?: SpecialReader;
  /** A JSON Pointer to the only part of a document that is to be read. */
  readonly field?: string | undefined;
  /** Shared by the files of one command. */
  readonly budget?: Spend;
}

export interface ListFile extends ReadOptions {
  readonly bytes: Buffer;
  readonly text: string;
  readonly budget: Spend;
  /** Throws once the file has asked for too many rounds of password hashing. */
  readonly spend: (rounds: number) => void;
  /** Reads a file that this one wraps. Undefined if that is of no known format. */
  readonly readInner: (bytes: Buffer) => ListEntry[] | undefined;
}

/** Gives undefined for a file that is not of this format. */
export type Format = (file: ListFile) => ListEntry[] | undefined;

export function within(outer: string, inner: string): string {
  return outer && inner ? `${outer}, ${inner}` : outer || inner;
}

/** Turns a fault in one entry into a report of it, so that the other entries are still read. */
export function orUnreadable(place: string, read: () => ListEntry[]): ListEntry[] {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof DerError)) throw error;
    return [{ kind: 'unreadable', place, problem: error.message }];
  }
}

export function checkEntryCount(entries: number): void {
  if (entries > MAX_LIST_ITEMS) throw new DerError(`it has more than ${MAX_LIST_ITEMS} entries`);
}

export function refusal(problem: string, hint?: string): TampHsmError {
  return new TampHsmError('ERR_UNSUPPORTED', problem, { hint });
}

/** An error that an option for reading lists would mend. Each caller has its own name for that, or lacks it. */
export class OptionError extends TampHsmError {
  readonly option: 'purpose' | 'password-file' | 'skip-unreadable';
  /** The hint, given what the option is called. */
  readonly advice: (name: string) => string;

  constructor(
    code: ErrorCode,
    message: string,
    option: OptionError['option'],
    advice: (name: string) => string,
  ) {
    super(code, message, { hint: advice(option === 'purpose' ? '--take or --purpose' : `--${option}`) });
    this.option = option;
    this.advice = advice;
  }

  /** Also under the name of its file. */
  static behind(error: unknown): OptionError | undefined {
    if (error instanceof OptionError) return error;
    return error instanceof TampHsmError ? OptionError.behind(error.cause) : undefined;
  }
}
