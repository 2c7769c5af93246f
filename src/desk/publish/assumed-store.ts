// The store that a desk builds from feeds, in order to run a store's own code on it. What they do not show is assumed.
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { type Anchor, parseAnchor } from '../../core/anchor/anchor.js';
import { anchorForKey } from '../../core/anchor/build.js';
import { ANY_CONTENT, encodeContentConstraints } from '../../core/anchor/content-constraints.js';
import { contingencyExtension } from '../../core/anchor/contingency.js';
import { uniqueBy } from '../../core/common/collections.js';
import { unlessFaulty } from '../../core/common/errors.js';
import { MAX_APPROVERS } from '../../core/common/limits.js';
import { hex } from '../../core/common/text.js';
import { withApprovals } from '../../core/message/approval.js';
import type { Feed } from '../../core/message/feed.js';
import { moveOf } from '../../core/message/request-attributes.js';
import type { Request } from '../../core/message/request.js';
import { ALL_MODULES, type Target } from '../../core/message/target.js';
import { reconcile } from '../../core/processor/counters.js';
import { keyOf } from '../../core/processor/entry-keys.js';
import { applyFeed, type FeedResult } from '../../core/processor/feed/apply.js';
import { carriedFor } from '../../core/processor/feed/effects.js';
import { hostCrypto } from '../../core/processor/host-crypto.js';
import type { Crypto, StoreState } from '../../core/processor/state.js';
import { applyUpdate } from '../../core/processor/update.js';
import { Ext, type Extensions } from '../../core/x509/extensions.js';
import { parseName } from '../../core/x509/name-string.js';
import { parsePublicKey, type PublicKey, shownKeyId } from '../../core/x509/public-key.js';
import { type SigningKey, type Verifier, verifyOnHost } from '../../core/x509/signature.js';

/** Stands in for a signature that is yet to be made. No file can have it. */
const PROMISED = randomBytes(32);
const NAME = 'CN=assumed';

/** A key whose signatures an assumed store takes on trust, for a publication that is only planned. */
export function plannedSigner(key: PublicKey, keyId: Buffer): SigningKey {
  return { key, keyId, sign: () => PROMISED };
}

function newKey(): PublicKey {
  return parsePublicKey(generateKeyPairSync('ed25519').publicKey.export({ type: 'spki', format: 'der' }));
}

/** The name and the communities of some store that this target is for. */
export function storeFor(target: Target): Pick<StoreState, 'name' | 'communities'> {
  const [module] = target.kind === 'hardware' ? target.modules : [];
  const [entry] = module?.serials ?? [];
  const serial = entry?.kind === 'single' ? entry.serial : entry?.kind === 'block' ? entry.low : Buffer.of(0);
  return {
    name: {
      uri: target.kind === 'uri' ? target.uri : undefined,
      hardware: module && { type: module.type, serial },
    },
    communities: target.kind === 'communities' ? target.communities.slice(0, 1) : [],
  };
}

/** The anchors that a request gives a store. */
export function anchorsIn(request: Request): Anchor[] {
  const added =
    request.type === 'update'
      ? request.entries.flatMap((entry) => (entry.action === 'add' ? entry.anchor : []))
      : [];
  return (request.type === 'apexUpdate' ? [request.apex] : added).flatMap(
    (der) => unlessFaulty(() => parseAnchor(der)) ?? [],
  );
}

/** Who must be in a store already for these feeds to work. */
interface Uncarried {
  /** By key id. The key is known where a feed shows it. */
  readonly signers: Map<string, PublicKey | undefined>;
  /** The key id of the one that seems to be the apex. */
  apex: string | undefined;
  /** Of a recovery from an apex that no request installs. */
  secret: Buffer | undefined;
  /** The approvers of all the anchors that are carried. */
  readonly approvers: PublicKey[];
}

function uncarriedIn(feeds: readonly Feed[], store: StoreState): Uncarried {
  const found: Uncarried = { signers: new Map(), apex: undefined, secret: undefined, approvers: [] };
  const publishers = new Map(feeds.map(({ signature, publisher }) => [hex(signature.keyId), publisher]));
  const [installed, touched, candidates] = [new Set<string>(), new Set<string>(), new Set<string>()];
  const keys = new Map(publishers);
  const need = (id: string): unknown => installed.has(id) || found.signers.set(id, undefined);
  let hasApex = false;
  /** Only the apex moves a store to another feed. */
  let mover: string | undefined;
  for (const [index, feed] of feeds.entries()) {
    for (const { request, signature } of feed.carried.flatMap((bytes) => carriedFor(store, bytes) ?? [])) {
      const [id, anchors] = [hex(signature.keyId), anchorsIn(request)];
      if (!signature.contingencySecret && !installed.has(id)) candidates.add(id);
      if (!signature.contingencySecret) need(id);
      if (candidates.has(id) && unlessFaulty(() => moveOf(signature))) mover ??= id;
      if (request.type === 'apexUpdate' && !hasApex) {
        // After a recovery whose new apex publishes, the earlier publisher is taken for the lost apex.
        const earlier =
          anchors[0]?.key.fingerprint === feed.publisher.fingerprint ? feeds[index - 1] : undefined;
        const apex = signature.contingencySecret ? earlier && hex(earlier.signature.keyId) : id;
        [found.apex, found.secret, hasApex] = [apex, signature.contingencySecret, true];
      }
      for (const entry of request.type === 'update' ? request.entries : []) {
        const key = entry.action === 'add' ? undefined : keyOf(entry);
        const named = key && shownKeyId(key);
        if (key && named) keys.set(named, key);
        if (named) touched.add(named);
        if (named && entry.action === 'change' && publishers.has(named)) need(named);
      }
      for (const { keyId, approvalRule } of anchors) {
        installed.add(hex(keyId));
        found.approvers.push(...(approvalRule?.approvers ?? []));
      }
    }
    need(hex(feed.signature.keyId));
  }
  // No update can remove or change the apex, and an apex seldom publishes.
  const possible = [...candidates].filter((id) => !touched.has(id));
  if (!hasApex) found.apex = mover ?? possible.find((id) => !publishers.has(id)) ?? possible[0];
  for (const id of found.signers.keys()) found.signers.set(id, keys.get(id));
  return found;
}

export class AssumedStore {
  /** Before any feed. */
  readonly initial: StoreState;
  /** The signers that it has only because the feeds need them. */
  readonly assumed: readonly Anchor[];
  readonly #crypto: Crypto;
  readonly #approvers: readonly PublicKey[];

  /** `feeds` are those that it will be given, the oldest first. It is one of the stores that `target` is for. */
  constructor(feeds: readonly Feed[], target: Target = feeds.at(-1)?.update.ref.target ?? ALL_MODULES) {
    const madeUp = new Set<string>();
    const madeUpKey = (): PublicKey => {
      const key = newKey();
      madeUp.add(key.fingerprint);
      return key;
    };
    const nobody = anchorForKey(parseName(NAME), madeUpKey(), {});
    const empty: StoreState = {
      ...storeFor(target),
      anchors: [nobody],
      counters: new Map(),
      retired: new Map(),
    };
    const { signers, apex, secret, approvers } = uncarriedIn(feeds, empty);
    const anchorOf = (id: string | undefined, extensions: Extensions): Anchor =>
      anchorForKey(parseName(NAME), (id && signers.get(id)) || madeUpKey(), {
        keyId: id ? Buffer.from(id, 'hex') : undefined,
        extensions,
      });
    const anyContent = new Map([
      [Ext.contentConstraints, { critical: true, value: encodeContentConstraints([ANY_CONTENT]) }],
    ]);
    const kit = new Map(
      secret?.length === 32 ? [[Ext.contingencyKey, contingencyExtension(madeUpKey(), secret)]] : [],
    );
    const managers = [...signers.keys()].filter((id) => id !== apex).map((id) => anchorOf(id, anyContent));
    this.initial = reconcile({ ...empty, anchors: [anchorOf(apex, kit), ...managers] });
    this.assumed = this.initial.anchors;
    this.#approvers = uniqueBy(approvers, ({ fingerprint }) => fingerprint);
    const verify: Verifier = (key, scheme, data, value) =>
      madeUp.has(key.fingerprint) || value.equals(PROMISED) || verifyOnHost(key, scheme, data, value);
    this.#crypto = { ...hostCrypto, verify, verifyOnce: verify };
  }

  /** With the approvals that it has now. */
  takeAsItIs(state: StoreState, feed: Feed): FeedResult {
    return applyFeed(state, feed, { crypto: this.#crypto, now: new Date() });
  }

  /** As if every approver had approved every request. */
  take(state: StoreState, feed: Feed): FeedResult {
    const known = state.anchors.flatMap(({ approvalRule }) => approvalRule?.approvers ?? []);
    const approvals = uniqueBy([...this.#approvers, ...known], ({ fingerprint }) => fingerprint)
      .slice(-MAX_APPROVERS)
      .map((approver) => ({ approver, value: PROMISED }));
    const approved = (bytes: Buffer): Buffer =>
      (approvals.length > 0 && unlessFaulty(() => withApprovals(bytes, approvals))) || bytes;
    return this.takeAsItIs(state, {
      ...feed,
      carried: feed.carried.map(approved),
      last: approved(feed.last),
    });
  }

  /** The same store, holding these too. */
  holding(anchors: readonly Anchor[]): StoreState {
    const entries = anchors.map(({ der }) => ({ action: 'add', anchor: der }) as const);
    const context = { authority: undefined, crypto: this.#crypto };
    return applyUpdate(this.initial, { type: 'update', entries, seqNums: [] }, context).state;
  }
}
