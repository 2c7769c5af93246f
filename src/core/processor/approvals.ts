// Whether enough other people have approved a request.
import type { ApprovalRule } from '../anchor/approval-rule.js';
import { memoize } from '../common/collections.js';
import { hex } from '../common/text.js';
import { type Approval, approvedBytes, approves, readApprovals, type Tally } from '../message/approval.js';
import type { Envelope, Signature } from '../message/envelope.js';
import { decoding, Refusal } from '../message/status.js';
import { defaultKeyId, type PublicKey } from '../x509/public-key.js';
import type { Verifier } from '../x509/signature.js';

export class Unapproved extends Refusal {
  readonly tally: Tally;

  constructor(tally: Tally) {
    const { needed, approved, missing } = tally;
    super(
      'notAuthorized',
      `it has ${approved.length} of the ${needed} approvals that it needs; missing: ${missing.map(hex).join(', ')}`,
    );
    this.tally = tally;
  }
}

/** The approvals on one request, as given to one signer. Each is verified at most once, and only for a rule that lists its key. */
export class Approvals {
  readonly #signer: PublicKey;
  readonly #signature: Signature;
  readonly #counts: (approval: Approval) => boolean;
  #given: Approval[] | undefined;
  /** The key ids of the approvers whom a rule has counted. */
  readonly counted = new Set<string>();

  constructor(envelope: Envelope, signature: Signature, signer: PublicKey, verify: Verifier) {
    this.#signer = signer;
    this.#signature = signature;
    let approved: Buffer | undefined;
    this.#counts = memoize((approval) =>
      approves(approval, (approved ??= approvedBytes(envelope, signature, defaultKeyId(signer))), verify),
    );
  }

  tally({ needed, approvers }: ApprovalRule): Tally {
    const given = (this.#given ??= decoding('badUnsignedAttrs', () => readApprovals(this.#signature)));
    const others = approvers.filter(({ fingerprint }) => fingerprint !== this.#signer.fingerprint);
    const approved = others.filter((key) =>
      given.some((approval) => approval.approver.fingerprint === key.fingerprint && this.#counts(approval)),
    );
    for (const key of approved) this.counted.add(hex(defaultKeyId(key)));
    const missing = others.filter((key) => !approved.includes(key));
    return { needed, approved: approved.map(defaultKeyId), missing: missing.map(defaultKeyId) };
  }

  demand(rule: ApprovalRule | undefined): void {
    const tally = rule && this.tally(rule);
    if (tally && tally.approved.length < tally.needed) throw new Unapproved(tally);
  }
}
