import type { Anchor } from '../anchor/anchor.js';
import { maySource } from '../anchor/content-constraints.js';
import { isLimited } from '../anchor/limits.js';
import { splitTrust, type Trust } from '../anchor/trust.js';
import { memoize } from '../common/collections.js';
import { OwnExt } from '../common/own-oids.js';
import type { StoreName } from '../message/store-name.js';
import { contentTypeOf, REQUEST_TYPES } from '../message/types.js';
import type { PublicKey } from '../x509/public-key.js';
import type { Verifier } from '../x509/signature.js';

export interface Counter {
  /** The highest number that the key itself has used. */
  readonly last: bigint | undefined;
  /** The highest that another signer has set for its anchor. With neither, even 0 passes (RFC 5934 §6). */
  readonly preset: bigint | undefined;
  /** The key has signed through a certification path. Its certificates outlive any anchor, so the counter does too. */
  readonly certified: boolean;
}

/** By key fingerprint. */
export type Counters = ReadonlyMap<string, Counter>;

/** The named feed that a store follows, and how far it has come. */
export interface FeedRecord {
  readonly name: string;
  /** Of the last publication. It is 0 again once the apex has withdrawn one of `signers`. */
  readonly number: bigint;
  /** Of that publication's signed attributes. */
  readonly hash: string | undefined;
  /** The fingerprints of the keys that may publish next. With none, any manager may. */
  readonly keys: readonly string[];
  /** Of the keys that have published it or handed it on, since its order last started afresh. */
  readonly signers: readonly string[];
}

/** Everything that a store holds. It is never modified, and a part that has not changed keeps its identity. */
export interface StoreState {
  readonly name: StoreName;
  /** The apex first. */
  readonly anchors: readonly [Anchor, ...Anchor[]];
  readonly communities: readonly string[];
  readonly counters: Counters;
  /** The last numbers of keys whose counters were freed, oldest first. A certificate must not revive their requests. */
  readonly retired: ReadonlyMap<string, bigint>;
  readonly feed?: FeedRecord | undefined;
}

/** What the processor needs of a token. Each throws `Unsupported` if the token cannot do it. */
export interface Crypto {
  readonly verify: Verifier;
  /** As `verify`, but keeps nothing of the key. */
  readonly verifyOnce: Verifier;
  /** AES key wrap with padding. Undefined if the secret is wrong. */
  unwrap(secret: Buffer, wrapped: Buffer): Buffer | undefined;
  checkCanVerify(key: PublicKey): void;
  checkCanUnwrap(): void;
}

export type Role = 'apex' | 'management' | 'identity';

export function roleOf(anchor: Anchor, apex: Anchor | undefined): Role {
  if (anchor === apex) return 'apex';
  return anchor.content ? 'management' : 'identity';
}

const identitiesAmong = memoize((anchors: readonly Anchor[]) =>
  anchors.filter((anchor, index) => index > 0 && !anchor.content),
);

/** What applications may rely on (RFC 5934 §1.3.4). Of a reply that has no apex, the first anchor counts too. */
export function trustOf(held: {
  readonly anchors: readonly Anchor[];
  readonly apex?: Anchor | undefined;
}): Trust {
  const hasApex = !('apex' in held) || held.apex !== undefined;
  return splitTrust(hasApex ? identitiesAmong(held.anchors) : held.anchors.filter(({ content }) => !content));
}

const namesSets = memoize((anchors: StoreState['anchors']) => anchors.some(({ sets }) => sets));

/** A root that is in `default` too is the same to release 0.2, until there is a limited signer to keep from it. */
const formatOfAnchors = memoize((anchors: StoreState['anchors']): number => {
  if (anchors.some(({ extensions }) => extensions.has(OwnExt.sets))) return 3;
  if (namesSets(anchors) && anchors.some(({ content, limits }) => content && isLimited(limits))) return 3;
  return anchors.some(({ distrust, approvalRule }) => distrust ?? approvalRule) ? 2 : 1;
});

/** The oldest store format whose releases enforce all that this state asks. */
export function formatOf({ anchors, counters, feed }: StoreState): number {
  // A certificate can limit its signer too.
  const mayBeLimited = namesSets(anchors) && [...counters.values()].some(({ certified }) => certified);
  return feed || mayBeLimited ? 3 : formatOfAnchors(anchors);
}

const DELEGABLE_TYPES = REQUEST_TYPES.filter((type) => type !== 'apexUpdate').map(contentTypeOf);

export function maySignRequests({ content }: Anchor): boolean {
  return content !== undefined && DELEGABLE_TYPES.some((type) => maySource(content, type));
}

/** The anchors that have a counter. */
export const signingAnchors = memoize((anchors: StoreState['anchors']): Anchor[] =>
  anchors.filter((anchor, index) => index === 0 || maySignRequests(anchor)),
);
