import { approvalRuleExtensions } from '../anchor/approval-rule.js';
import { usageError } from '../common/errors.js';
import { MAX_APPROVERS } from '../common/limits.js';
import { aboutFile } from '../files/read.js';
import { type KeyAccess, readPublicHalf } from '../manager/keys.js';
import { type Extensions, NO_EXTENSIONS } from '../x509/extensions.js';
import type { PublicKey } from '../x509/public-key.js';
import { signingScheme } from '../x509/signature.js';
import { countValue, withoutPin } from './values.js';

export interface ApproverOptions extends KeyAccess {
  readonly approver?: readonly string[];
  readonly approvals?: string;
}

/** The extension with the rule, if one is asked for. */
export async function chosenApprovalRule(options: ApproverOptions): Promise<Extensions> {
  const { approver: sources, approvals } = options;
  if (!sources && approvals === undefined) return NO_EXTENSIONS;
  if (!sources || approvals === undefined) throw usageError('--approver and --approvals go together');
  if (sources.length > MAX_APPROVERS) throw usageError(`an anchor has at most ${MAX_APPROVERS} approvers`);
  const approvers: PublicKey[] = [];
  for (const source of sources) {
    const key = await readPublicHalf(withoutPin('--approver', source), options);
    // It throws for a key that could never approve.
    aboutFile(source, () => signingScheme(key));
    approvers.push(key);
  }
  return approvalRuleExtensions({ needed: countValue('--approvals', approvals, 1), approvers });
}
