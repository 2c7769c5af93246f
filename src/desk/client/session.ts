// One signer's conversation with many stores.
import { type Anchor, parseAnchor } from '../../core/anchor/anchor.js';
import { sha256Hex } from '../../core/common/bytes.js';
import { refusedError, TampHsmError, usageError } from '../../core/common/errors.js';
import type { Answer, ErrorReply } from '../../core/message/reply.js';
import type { RequestBody, UpdateEntry } from '../../core/message/request.js';
import { whyAttributes } from '../../core/message/request-attributes.js';
import type { Status } from '../../core/message/status.js';
import { targetFor } from '../../core/message/store-name.js';
import { ALL_MODULES, type Target } from '../../core/message/target.js';
import type { Transport } from '../../io/net/http.js';
import type { Certificate } from '../../core/x509/certificate.js';
import type { SigningKey } from '../../core/x509/signature.js';
import { adviceFor } from './advice.js';
import { AnsweringStores } from './each-store.js';
import { exchange, type StoreAddress } from './exchange.js';
import { type VerifiedReply, verifyReply } from './replies.js';
import { signRequest } from './requests.js';

export interface SessionOptions {
  readonly signer: SigningKey;
  readonly nextSeqNum: () => bigint;
  readonly transport: Transport;
  /** Signed with each update. */
  readonly why?: string | undefined;
}

export type VerifiedAnswer = VerifiedReply & { readonly reply: Answer };

/** What a store has shown, in a verbose reply, that it holds. */
export interface StoreContents extends VerifiedAnswer {
  readonly anchors: readonly Anchor[];
  readonly apex: Anchor | undefined;
}

export class StoreRefusal extends TampHsmError {
  readonly status: Status;

  constructor(type: string, reply: ErrorReply) {
    const hint = reply.remarks?.tally ? NEEDS_APPROVALS : adviceFor(reply)[0];
    super('ERR_REFUSED', `the store refused the ${type}: ${reply.statuses[0]}`, { hint });
    this.status = reply.statuses[0];
  }
}

/** The stores of a fleet mostly hold the same anchors, so each is decoded once. */
export class StoreContentsReader {
  readonly #decoded = new Map<string, Anchor>();
  /** Most of a fleet has the same list, and so shares one array and all that is worked out from it. */
  readonly #lists = new Map<number, Anchor[][]>();

  read(answer: VerifiedAnswer): StoreContents {
    const { reply } = answer;
    if (!reply.anchors) throw refusedError('the store answered tersely, without its anchors');
    const anchors = this.#list(reply.anchors);
    // The encodings are views of the whole message, and would keep it in memory.
    const light = { ...reply, anchors: anchors.map(({ der }) => der) };
    return { ...answer, reply: light, anchors, apex: reply.usesApex === false ? undefined : anchors[0] };
  }

  #list(ders: readonly Buffer[]): Anchor[] {
    const bytes = ders.reduce((sum, { length }) => sum + length, 0);
    const recent = this.#lists.get(bytes) ?? [];
    const known = recent.find(
      (list) => list.length === ders.length && list.every(({ der }, at) => ders[at]?.equals(der)),
    );
    if (known) return known;
    const list = ders.map((der) => this.#decode(der));
    this.#lists.set(bytes, [list, ...recent.slice(0, 15)]);
    return list;
  }

  #decode(der: Buffer): Anchor {
    const hash = sha256Hex(der);
    const anchor = this.#decoded.get(hash) ?? parseAnchor(Buffer.from(der));
    this.#decoded.set(hash, anchor);
    return anchor;
  }
}

/** A forged reply could pair a key id with another key, or list any root, so it has to verify. */
export function savedStoreContents(message: Buffer, stores: readonly Certificate[]): StoreContents {
  if (stores.length === 0)
    throw usageError('it is a TAMP message, and a reply counts only with --store-cert');
  const { reply, ...rest } = verifyReply(message, stores);
  if (reply.type === 'error' || !reply.anchors)
    throw usageError('the reply lists no anchors', 'save the answer to a verbose `request status`');
  return new StoreContentsReader().read({ ...rest, reply });
}

const NEEDS_APPROVALS =
  "every request of this key needs other people's approval, which this command cannot wait for. Use `request` or `publish`, then `approve`, then `send`; or use a manager's key that has no approvers";

export class Session {
  readonly #options: SessionOptions;
  readonly #answering = new AnsweringStores();
  readonly #reader = new StoreContentsReader();

  constructor(options: SessionOptions) {
    this.#options = options;
  }

  get signer(): SigningKey {
    return this.#options.signer;
  }

  /** `keep` is given the signed reply. */
  async holdings(store: StoreAddress, keep?: (message: Buffer) => void): Promise<StoreContents> {
    const { message, ...answer } = await this.#ask(store, { type: 'statusQuery' }, ALL_MODULES, false);
    this.#answering.claim(answer.store, store.url);
    keep?.(message);
    return this.#reader.read(answer);
  }

  /** The entries follow from this store's holdings alone, so the update must be of no use at any other. */
  async update(
    url: URL,
    { store, requestHash }: StoreContents,
    entries: readonly UpdateEntry[],
  ): Promise<Answer> {
    const only = { url, certificates: [store] };
    // Without the request's hash, only a verbose confirm can be told from another signer's.
    const { reply, matchedBy } = await this.#ask(
      only,
      { type: 'update', entries, seqNums: [] },
      targetFor(store),
      requestHash !== undefined,
    );
    if (matchedBy !== 'reference' || (!requestHash && !reply.terse)) return reply;
    throw refusedError('the reply does not count: nothing in it shows that it answers this update');
  }

  async #ask(
    store: StoreAddress,
    body: RequestBody,
    target: Target,
    terse: boolean,
  ): Promise<VerifiedAnswer & { message: Buffer }> {
    const { signer, nextSeqNum, transport, why } = this.#options;
    const attributes = whyAttributes(body.type === 'update' ? why : undefined);
    const request = { ...body, terse, ref: { target, seqNum: nextSeqNum() } };
    const { reply, ...rest } = await exchange(store, signRequest(request, signer, { attributes }), transport);
    if (reply.type !== 'error') return { ...rest, reply };
    throw new StoreRefusal(body.type, reply);
  }
}
