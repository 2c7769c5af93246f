// The store is imported only when it is used, as it loads the native PKCS#11 binding.
import type { Anchor } from '../core/anchor/anchor.js';
import { isBarred, setsOf } from '../core/anchor/trust.js';
import { usageError } from '../core/common/errors.js';
import { succeeded } from '../core/message/reply.js';
import { roleOf } from '../core/processor/state.js';
import type { Snapshot } from '../host/store/storage.js';
import { chosenStateDir, type TokenConfig, tokenConfig } from '../io/token/config.js';
import { parseTokenUri } from '../io/token/uri.js';
import { checkOptions, copyIn, setIn } from './input.js';
import { TrustAnchor } from './trust-anchor.js';

export interface StoreOptions {
  /** A PKCS#11 URI (RFC 7512) with `module-path`. */
  readonly token: string;
  /** By default it is looked for where the command looks, but never prompted for. */
  readonly pin?: string;
  /** For a store that was made with `--state-dir`. By default, `TAMP_HSM_STATE_DIR`. */
  readonly stateDir?: string;
  /** The one set whose roots are read. By default, `default`. Distrust records come with every set. */
  readonly set?: string;
}

export interface StoredAnchor {
  /** Applications should rely only on identity anchors (RFC 5934 §1.3.4). */
  readonly role: 'apex' | 'management' | 'identity';
  readonly anchor: TrustAnchor;
}

export interface ProcessResult {
  /** The signed reply, to go back to the manager whatever it says. */
  readonly reply: Uint8Array;
  /** False if the request or any entry in it was refused. */
  readonly ok: boolean;
  /** The status codes in the reply, by their names in RFC 5934 §5. A status response has none. */
  readonly statuses: string[];
  /** Why the first refusal was made, for a log. */
  readonly reason: string | undefined;
}

/** An open store. Calls are served one at a time, and block the thread while the token works. */
export interface TrustStore {
  /**
   * Processes one TAMP request, and resolves once its effects are on the token. Rejects with `ERR_ENCODING`
   * if it is no message at all. After any other rejection it may have been applied, but never in part.
   */
  process(request: Uint8Array): Promise<ProcessResult>;
  /** The apex first, and of the roots only those in the `set` that it was opened with. */
  anchors(): Promise<StoredAnchor[]>;
  close(): Promise<void>;
}

function configOf(options: StoreOptions): TokenConfig {
  const { token, pin, stateDir } = checkOptions(options, ['token', 'pin', 'stateDir', 'set']);
  if (typeof token !== 'string') throw usageError('the token option must be a PKCS#11 URI');
  if (stateDir !== undefined && typeof stateDir !== 'string')
    throw usageError('the stateDir option must be a path');
  return { ...tokenConfig(parseTokenUri(token), { pin }), stateDir: chosenStateDir(stateDir) };
}

function storedAnchors({ state: { anchors } }: Snapshot, set: string): StoredAnchor[] {
  const isWanted = (anchor: Anchor): boolean =>
    (anchor.content ?? anchor.distrust) !== undefined || setsOf(anchor).includes(set);
  return anchors
    .filter((anchor) => anchor === anchors[0] || (isWanted(anchor) && !isBarred(anchor, anchors)))
    .map((anchor) => ({ role: roleOf(anchor, anchors[0]), anchor: TrustAnchor.wrap(anchor) }));
}

/**
 * Opens a provisioned store for writing, and keeps other processes off the token until it is closed.
 * Rejects with `ERR_TOKEN_BUSY` while a daemon has it.
 *
 * @example
 * ```ts
 * const store = await openStore({ token: 'pkcs11:token=anchors?module-path=/opt/hsm/p11.so', pin });
 * try {
 *   const { reply } = await store.process(await readFile('update.tur'));
 *   await writeFile('update.tuc', reply);
 * } finally {
 *   await store.close();
 * }
 * ```
 */
export async function openStore(options: StoreOptions): Promise<TrustStore> {
  const { Store } = await import('../host/store/store.js');
  const [config, set] = [configOf(options), setIn(options.set)];
  const store = await Store.open(config);
  return {
    async process(request: Uint8Array): Promise<ProcessResult> {
      const { message, decision, audit } = await store.process({ bytes: copyIn(request, 'a request') });
      await store.sweepAll();
      const { reply } = decision;
      return {
        reply: new Uint8Array(message),
        ok: succeeded(reply),
        statuses: [...reply.statuses],
        reason: audit.reason,
      };
    },
    anchors: async (): Promise<StoredAnchor[]> => storedAnchors(await store.read(), set),
    close: (): Promise<void> => store.close(),
  };
}

/**
 * Reads a store's anchors once, the apex first. It works beside a daemon too.
 *
 * @example
 * ```ts
 * const stored = await readAnchors({ token: process.env.TAMP_HSM_TOKEN });
 * const anchors = stored.filter(({ role }) => role === 'identity').map(({ anchor }) => anchor);
 * const result = await validatePath(leafPem, { anchors });
 * ```
 */
export async function readAnchors(options: StoreOptions): Promise<StoredAnchor[]> {
  const { readStore } = await import('../host/store/readers/read.js');
  const [config, set] = [configOf(options), setIn(options.set)];
  return storedAnchors(await readStore(config), set);
}
