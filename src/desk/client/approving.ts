// A request, or the last update of a feed, as its approvers see it.
import type { Anchor } from '../../core/anchor/anchor.js';
import { splitTrust } from '../../core/anchor/trust.js';
import { unlessFaulty, usageError } from '../../core/common/errors.js';
import { MAX_APPROVERS } from '../../core/common/limits.js';
import { ifDecodable } from '../../core/der/read.js';
import {
  type Approval,
  approvedBytes,
  approves,
  readApprovals,
  type Tally,
  withApprovals,
} from '../../core/message/approval.js';
import {
  attachedCertificates,
  readEnvelope,
  readSignature,
  type Signature,
  verifies,
} from '../../core/message/envelope.js';
import { encodeFeed, type Feed, isFeed, readFeed } from '../../core/message/feed.js';
import type { Request } from '../../core/message/request.js';
import { findPath } from '../../core/path/search.js';
import { Approvals } from '../../core/processor/approvals.js';
import { HANDLED_EXTENSIONS } from '../../core/processor/signer.js';
import { keyIdOf } from '../../core/x509/certificate.js';
import { defaultKeyId, type PublicKey } from '../../core/x509/public-key.js';
import { type SigningKey, verifyOnHost } from '../../core/x509/signature.js';
import { readRequest } from './requests.js';

export class Approvable {
  readonly feed: Feed | undefined;
  readonly request: Request;
  readonly signature: Signature;
  /** The SHA-1 of the signer's key bits. A request names its signer by key id, which is that unless it was chosen. */
  readonly signerId: Buffer;
  /** What an approver signs. */
  readonly bytes: Buffer;
  readonly #message: Buffer;
  readonly #signerKey: PublicKey | undefined;

  /** `anchor` is the signer's, or the one that certifies it. */
  constructor(file: Buffer, anchor?: Anchor) {
    this.feed = isFeed(file) ? readFeed(file) : undefined;
    this.#message = this.feed?.last ?? file;
    this.request = readRequest(this.#message);
    const envelope = readEnvelope(this.#message);
    this.signature = readSignature(envelope);
    const known = this.feed?.publisher ?? certifiedKey(this.signature) ?? anchor?.key;
    if (known && !verifies(this.signature, known, verifyOnHost))
      throw usageError(
        `its signature does not verify under ${known === anchor?.key ? 'the anchor from --signer' : 'the key that it names'}`,
      );
    if (anchor && known && !isUnder(anchor, known, this.signature))
      throw usageError('it is signed neither by the anchor from --signer, nor by a key that it certifies');
    this.#signerKey = known;
    this.signerId = known ? defaultKeyId(known) : this.signature.keyId;
    this.bytes = approvedBytes(envelope, this.signature, this.signerId);
  }

  get approvals(): (Approval & { readonly valid: boolean })[] {
    return readApprovals(this.signature).map((approval) => ({
      ...approval,
      valid: unlessFaulty(() => approves(approval, this.bytes, verifyOnHost)) ?? false,
    }));
  }

  tally({ approvalRule }: Anchor): Tally | undefined {
    if (!approvalRule || !this.#signerKey) return undefined;
    return new Approvals(readEnvelope(this.#message), this.signature, this.#signerKey, verifyOnHost).tally(
      approvalRule,
    );
  }

  /** The whole file, with this approver's earlier approval replaced. */
  approvedBy(approver: SigningKey): Buffer {
    const others = readApprovals(this.signature).filter(
      (other) => other.approver.fingerprint !== approver.key.fingerprint,
    );
    if (others.length === MAX_APPROVERS)
      throw usageError(`it has ${MAX_APPROVERS} approvals already, which is the most`);
    const message = withApprovals(this.#message, [
      ...others,
      { approver: approver.key, value: approver.sign(this.bytes) },
    ]);
    return this.feed ? encodeFeed(this.feed.carried, message) : message;
  }
}

function certifiedKey(signature: Signature): PublicKey | undefined {
  return attachedCertificates(signature).find((certificate) =>
    ifDecodable(() => keyIdOf(certificate))?.equals(signature.keyId),
  )?.key;
}

function isUnder(anchor: Anchor, { fingerprint }: PublicKey, signature: Signature): boolean {
  if (fingerprint === anchor.key.fingerprint) return true;
  const candidates = attachedCertificates(signature);
  const [target, ...others] = candidates.filter(({ key }) => key.fingerprint === fingerprint);
  const search = {
    candidates,
    trust: splitTrust([anchor]),
    at: new Date(),
    handledExtensions: HANDLED_EXTENSIONS,
  };
  return target !== undefined && !('rule' in findPath({ ...search, targets: [target, ...others] }));
}
