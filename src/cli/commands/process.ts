import { hasCode } from '../../common/errors.js';
import { MAX_MESSAGE_BYTES } from '../../common/limits.js';
import { count } from '../../common/text.js';
import { fileError, readFile } from '../../files/read.js';
import { succeeded } from '../../message/reply.js';
import { type Processed, Store } from '../../store/store.js';
import { Exit, type ExitCode, note } from '../output.js';
import { prepareReplyFile } from '../reply-file.js';
import { chosenToken, type TokenOptions } from '../token-options.js';

interface ProcessOptions extends TokenOptions {
  readonly out: string;
  readonly overwrite?: boolean;
}

export async function processFile(path: string, options: ProcessOptions): Promise<ExitCode> {
  const config = chosenToken(options);
  const bytes = readFile(path, MAX_MESSAGE_BYTES);
  const save = prepareReplyFile(options.out, options.overwrite);
  const store = await Store.open(config);
  try {
    const processed = await store.process({ bytes }).catch((error: unknown) => {
      throw hasCode(error, 'ERR_ENCODING') ? fileError(path, error.message) : error;
    });
    // Said first, as it holds even if the reply cannot be saved.
    explain(processed);
    save(processed.message);
    await store.sweepAll();
    return succeeded(processed.decision.reply) ? Exit.done : Exit.no;
  } finally {
    await store.close();
  }
}

function explain({ decision: { reply, verdicts }, audit }: Processed): void {
  if (reply.type === 'error') return note(`refused with ${audit.outcome}: ${audit.reason}`);
  verdicts.forEach(({ status, reason }, index) => {
    if (status !== 'success') note(`entry ${index + 1} refused with ${status}: ${reason}`);
  });
  return note(
    `processed ${audit.type} ${audit.seqNum}: ${count(audit.added.length, 'anchor')} added, ${audit.removed.length} removed`,
  );
}
