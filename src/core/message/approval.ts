// Approvals: further people's signatures on a request, in an unsigned attribute (RFC 5934 §2.2.4).
import { digest } from '../common/bytes.js';
import { MAX_APPROVERS } from '../common/limits.js';
import { OwnAttr } from '../common/own-oids.js';
import { DerError, Tag } from '../der/read.js';
import { octets, oid, sequence } from '../der/write.js';
import { type PublicKey, readPublicKey } from '../x509/public-key.js';
import { signingScheme, type Verifier } from '../x509/signature.js';
import type { Envelope, Signature } from './envelope.js';
import { withUnsigned } from './sign.js';

export interface Approval {
  readonly approver: PublicKey;
  readonly value: Buffer;
}

/** How a request stands against a rule. Approvers are named by the SHA-1 of their key bits. */
export interface Tally {
  readonly needed: number;
  readonly approved: readonly Buffer[];
  readonly missing: readonly Buffer[];
}

/** No certificate or CMS signature covers bytes that begin so, and so neither can pass for an approval. */
const PREFIX = Buffer.from('tamp-hsm approval 1\0');

/** What an approver signs. `signerId` is the SHA-1 of the signer's key bits, as a request does not carry the key. */
export function approvedBytes(
  { contentType, payload }: Envelope,
  signature: Signature,
  signerId: Buffer,
): Buffer {
  const hashes = [payload, signature.signedBytes, signature.value].map((part) =>
    octets(digest('sha256', part)),
  );
  return Buffer.concat([PREFIX, sequence(oid(contentType), octets(signerId), ...hashes)]);
}

export function readApprovals({ approvals }: Signature): Approval[] {
  if (approvals.length > MAX_APPROVERS) throw new DerError(`there are more than ${MAX_APPROVERS} approvals`);
  return approvals.map((item) =>
    item.sequence('an approval', (f) => ({
      approver: readPublicKey(f.take(Tag.sequence, "approver's key")),
      value: f.take(Tag.octetString, 'signature').body,
    })),
  );
}

export function approves({ approver, value }: Approval, approved: Buffer, verify: Verifier): boolean {
  return verify(approver, signingScheme(approver), approved, value);
}

/** The same message with exactly these approvals. `readSignature` must have passed it. */
export function withApprovals(message: Buffer, approvals: readonly Approval[]): Buffer {
  const values = approvals.map(({ approver, value }) => sequence(approver.der, octets(value)));
  return withUnsigned(message, OwnAttr.approval, values);
}
