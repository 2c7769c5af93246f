import { addApproval, readForApproval } from '../../desk/approve/approve.js';
import { type Baseline, doubtAboutBaseline, explanation } from '../../desk/approve/explain.js';
import { Approvable } from '../../desk/client/approving.js';
import { refusedError, unlessFaulty, usageError } from '../../core/common/errors.js';
import { readOneAnchor } from '../../io/files/anchors.js';
import { aboutFile } from '../../io/files/errors.js';
import { readMessageFile } from '../../io/files/message.js';
import { canAsk, promptYesNo } from '../../io/files/prompt.js';
import { withSigningKey } from '../../desk/keys/access.js';
import { isFeed } from '../../core/message/feed.js';
import { defineCommand } from '../command.js';
import { chosenBaseline, ROOT_FILES } from '../flags/anchor-files.js';
import { many, needed, one, type Values } from '../flags/flag.js';
import { YES } from '../flags/output.js';
import { SECRETS } from '../flags/signer.js';
import { pathValue, withoutPin } from '../flags/values.js';
import { Exit, note, printLines, warn } from '../ui/output.js';

export default defineCommand({
  usage: 'approve <file>',
  summary: 'add your approval to a request or a feed',
  examples: [
    'approve update.tur --key approver.key --signer apex.ta',
    'approve prod.feed --against last.feed --key approver.key',
  ],
  flags: {
    key: needed('key', withoutPin, 'file or PKCS#11 URI of your key'),
    ...SECRETS,
    signer: one(
      'file',
      pathValue,
      "the signer's anchor, to check the request's signature and show whose approval it lacks",
    ),
    against: many(
      'file',
      pathValue,
      'show only the differences from this: the last feed that you approved, or any anchor file',
    ),
    ...YES,
    ...ROOT_FILES,
  },
  async run(flags, [path = '']) {
    const anchor = flags.signer === undefined ? undefined : readOneAnchor(flags.signer, warn).anchor;
    const shown = readForApproval(path, anchor);
    const baseline = flags.against.length > 0 ? await readBaseline(flags.against, flags) : undefined;
    const lines = aboutFile(path, () => explanation(shown, baseline));
    const approved = await withSigningKey(flags.key, flags, async (approver) => {
      const doubt = baseline && doubtAboutBaseline(baseline, shown, approver.key);
      if (doubt) warn(`${doubt}, and whatever it holds is not shown below`);
      printLines(lines);
      if (!flags.yes && !canAsk())
        throw usageError(
          'there is no terminal to ask on, so nothing was approved',
          'read the above, and pass --yes',
        );
      if (!flags.yes && !(await promptYesNo('Approve it?'))) throw refusedError('nothing was approved');
      return addApproval(path, shown, approver, anchor);
    });
    note(approved);
    return Exit.done;
  },
});

async function readBaseline(paths: readonly string[], flags: Values<typeof ROOT_FILES>): Promise<Baseline> {
  const [only] = paths.length === 1 ? paths : [];
  const bytes = only === undefined ? undefined : unlessFaulty(() => readMessageFile(only));
  if (only === undefined || !bytes || !isFeed(bytes))
    return { anchors: await chosenBaseline(paths, flags), file: undefined };
  return aboutFile(only, () => ({ anchors: [], file: new Approvable(bytes) }));
}
