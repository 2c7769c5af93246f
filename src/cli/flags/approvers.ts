import { approvalRuleExtensions } from '../../core/anchor/approval-rule.js';
import { usageError } from '../../core/common/errors.js';
import { MAX_APPROVERS } from '../../core/common/limits.js';
import { aboutFile } from '../../io/files/errors.js';
import { readPublicHalf } from '../../desk/keys/access.js';
import { type Extensions, NO_EXTENSIONS } from '../../core/x509/extensions.js';
import type { PublicKey } from '../../core/x509/public-key.js';
import { signingScheme } from '../../core/x509/signature.js';
import { many, one, type Values } from './flag.js';
import { SECRETS } from './signer.js';
import { positiveValue, withoutPin } from './values.js';

export const APPROVERS = {
  ...SECRETS,
  approver: many('key', withoutPin, "public key of someone who may approve this anchor's requests"),
  approvals: one('number', positiveValue, 'how many of the approvers each request needs'),
};

/** The extension with the rule, if one is asked for. */
export async function chosenApprovalRule(flags: Values<typeof APPROVERS>): Promise<Extensions> {
  const { approver: sources, approvals } = flags;
  if (sources.length === 0 && approvals === undefined) return NO_EXTENSIONS;
  if (sources.length === 0 || approvals === undefined)
    throw usageError('--approver and --approvals go together');
  if (sources.length > MAX_APPROVERS) throw usageError(`an anchor has at most ${MAX_APPROVERS} approvers`);
  const approvers: PublicKey[] = [];
  for (const source of sources) {
    const key = await readPublicHalf(source, flags);
    // It throws for a key that could never approve.
    aboutFile(source, () => signingScheme(key));
    approvers.push(key);
  }
  return approvalRuleExtensions({ needed: approvals, approvers });
}
