// Adds an approval to a file, for exactly what its approver was shown.
import type { Anchor } from '../../core/anchor/anchor.js';
import { describeTally } from '../client/advice.js';
import { Approvable } from '../client/approving.js';
import { usageError } from '../../core/common/errors.js';
import { count } from '../../core/common/text.js';
import { aboutFile, fileError } from '../../io/files/errors.js';
import { whileChanging } from '../../io/files/lock.js';
import { readMessageFile } from '../../io/files/message.js';
import { checkWritable, writeFile } from '../../io/files/write.js';
import { defaultKeyId, shownKeyId } from '../../core/x509/public-key.js';
import type { SigningKey } from '../../core/x509/signature.js';

const SHA1_BYTES = 20;

/** `anchor` is the signer's. */
export function readForApproval(path: string, anchor: Anchor | undefined): Approvable {
  const approvable = aboutFile(path, () => new Approvable(readMessageFile(path), anchor));
  if (approvable.signature.contingencySecret)
    throw fileError(path, 'it is signed with a kit, which needs no approval');
  if (approvable.signerId.length !== SHA1_BYTES)
    throw fileError(
      path,
      "its signer's key id does not name a key",
      "pass the signer's anchor with --signer",
    );
  checkWritable(path, { overwrite: true });
  return approvable;
}

/** Resolves with where the approvals stand. */
export function addApproval(
  path: string,
  shown: Approvable,
  approver: SigningKey,
  anchor: Anchor | undefined,
): Promise<string> {
  const { key } = approver;
  if (defaultKeyId(key).equals(shown.signerId))
    throw usageError("this is the signer's own key, which cannot approve its request");
  if (anchor && !anchor.approvalRule?.approvers.some(({ fingerprint }) => fingerprint === key.fingerprint))
    throw usageError(`the key ${shownKeyId(key)} is not among the approvers of the anchor from --signer`);
  return whileChanging(path, () => {
    // Another approver may have added theirs in the meantime.
    const current = readForApproval(path, anchor);
    if (!current.bytes.equals(shown.bytes))
      throw fileError(path, 'it has changed since it was shown', 'run `approve` again');
    const file = aboutFile(path, () => current.approvedBy(approver));
    writeFile(path, file, { overwrite: true });
    const approved = new Approvable(file, anchor);
    const tally = anchor && approved.tally(anchor);
    const valid = approved.approvals.filter((approval) => approval.valid);
    return `approved; ${tally ? describeTally(tally) : `it has ${count(valid.length, 'approval')} now`}`;
  });
}
