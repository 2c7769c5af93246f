import type { Session } from 'graphene-pk11';
import { call } from './errors.js';

/** The C_SignInit or C_VerifyInit of an operation. Two with the same `name` must have the same key and mechanism. */
export interface Start<T> {
  readonly name: string;
  readonly begin: (session: Session) => T;
}

/**
 * A token takes longer to load a key than to use it, so between requests the last operation is begun again, on
 * a session of its own. This only saves time: after any failure the caller does all the work as usual.
 */
export class HeadStart<T> {
  readonly #openSession: () => Session;
  #last: Start<T> | undefined;
  #session: Session | undefined;
  #begun: { readonly name: string; readonly operation: T } | undefined;

  constructor(openSession: () => Session) {
    this.#openSession = openSession;
  }

  /** Undefined if no such operation was begun, or if it fails, as it may once its session has been idle for long. */
  finish<R>(start: Start<T>, complete: (operation: T) => R): R | undefined {
    this.#last = start;
    const begun = this.#begun;
    if (begun?.name !== start.name) return undefined;
    this.#begun = undefined;
    return this.#attempt(() => complete(begun.operation));
  }

  prepare(): void {
    const last = this.#last;
    if (!last || last.name === this.#begun?.name) return;
    // PKCS#11 v2.40 has no other way to cancel an operation.
    if (this.#begun) this.close();
    this.#begun = this.#attempt(() => ({
      name: last.name,
      operation: last.begin((this.#session ??= this.#openSession())),
    }));
  }

  close(): void {
    const session = this.#session;
    this.#session = this.#begun = undefined;
    if (session) this.#attempt(() => session.close());
  }

  #attempt<R>(run: () => R): R | undefined {
    try {
      return call('work ahead', run);
    } catch {
      this.close();
      return undefined;
    }
  }
}
