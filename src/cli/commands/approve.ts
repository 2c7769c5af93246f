import type { Anchor } from '../../anchor/anchor.js';
import { refusedError, usageError } from '../../common/errors.js';
import { count, hex, isoTime } from '../../common/text.js';
import { readOneAnchor } from '../../files/anchors.js';
import { readMessageFile } from '../../files/message.js';
import { canAsk, promptYesNo } from '../../files/prompt.js';
import { aboutFile, fileError } from '../../files/read.js';
import { checkWritable, writeFile } from '../../files/write.js';
import { describeTally } from '../../manager/advice.js';
import { Approvable } from '../../manager/approving.js';
import { type KeyAccess, withSigningKey } from '../../manager/keys.js';
import { inPlainWords } from '../../manager/plain-words.js';
import { readRequest } from '../../manager/requests.js';
import { defaultKeyId, shownKeyId } from '../../x509/public-key.js';
import type { SigningKey } from '../../x509/signature.js';
import { whileChanging } from '../in-place.js';
import { Exit, type ExitCode, note, printLines, warn } from '../output.js';
import { withoutPin } from '../values.js';

interface ApproveOptions extends KeyAccess {
  readonly key: string;
  readonly signer?: string;
  readonly yes?: boolean;
}

const SHA1_BYTES = 20;

export async function approve(path: string, options: ApproveOptions): Promise<ExitCode> {
  const anchor = options.signer === undefined ? undefined : readOneAnchor(options.signer, warn).anchor;
  const read = (): Approvable => aboutFile(path, () => new Approvable(readMessageFile(path), anchor));
  const shown = read();
  if (shown.signature.contingencySecret)
    throw fileError(path, 'it is signed with a kit, which needs no approval');
  if (shown.signerId.length !== SHA1_BYTES)
    throw fileError(
      path,
      "its signer's key id does not name a key",
      "pass the signer's anchor with --signer",
    );
  checkWritable(path, { overwrite: true });
  printLines(aboutFile(path, () => explanation(shown)));
  await confirm(options);

  await withSigningKey(withoutPin('--key', options.key), options, (approver) =>
    whileChanging(path, () => {
      // Another approver may have added theirs in the meantime.
      const current = read();
      if (!current.bytes.equals(shown.bytes))
        throw fileError(path, 'it has changed since it was shown', 'run `approve` again');
      checkApprover(approver, current, anchor);
      writeFile(
        path,
        aboutFile(path, () => current.approvedBy(approver)),
        { overwrite: true },
      );
    }),
  );
  const approved = read();
  const tally = anchor && approved.tally(anchor);
  note(
    `approved; ${tally ? describeTally(tally) : `it has ${count(approved.approvals.filter(({ valid }) => valid).length, 'approval')} now`}`,
  );
  return Exit.done;
}

function explanation({ feed, request, signerId, approvals }: Approvable): string[] {
  const carried = feed?.carried.flatMap((message, index) => [
    `Request ${index + 1} of the feed, which needs its own signer's approvals:`,
    ...inPlainWords(readRequest(message)),
    '',
  ]);
  const approvers = approvals.filter(({ valid }) => valid).map(({ approver }) => shownKeyId(approver));
  return [
    ...(carried ?? []),
    `${feed ? `The publication of ${isoTime(feed.publishedAt)} is signed` : 'Signed'} by ${hex(signerId)}, and approved so far by ${approvers.join(', ') || 'nobody'}.`,
    ...inPlainWords(request),
  ];
}

async function confirm({ yes }: ApproveOptions): Promise<void> {
  if (yes) return;
  if (!canAsk())
    throw usageError(
      'there is no terminal to ask on, so nothing was approved',
      'read the above, and pass --yes',
    );
  if (!(await promptYesNo('Approve it?'))) throw refusedError('nothing was approved');
}

function checkApprover({ key }: SigningKey, { signerId }: Approvable, anchor: Anchor | undefined): void {
  if (defaultKeyId(key).equals(signerId))
    throw usageError("this is the signer's own key, which cannot approve its request");
  if (anchor && !anchor.approvalRule?.approvers.some(({ fingerprint }) => fingerprint === key.fingerprint))
    throw usageError(`the key ${shownKeyId(key)} is not among the approvers of the anchor from --signer`);
}
