import { MAX_MESSAGE_BYTES } from '../../common/limits.js';
import { readCertificateFiles } from '../../files/anchors.js';
import { aboutFile, readFile } from '../../files/read.js';
import { exchange, parseStoreUrl } from '../../manager/client.js';
import { describeReply } from '../../manager/describe.js';
import { adviceFor, readRequest } from '../../manager/replies.js';
import { succeeded } from '../../message/reply.js';
import { chosenTransport, type OutputOptions, type TransportOptions } from '../manager-options.js';
import { Exit, type ExitCode, hint, printData } from '../output.js';
import { prepareReplyFile } from '../reply-file.js';

interface SendOptions extends TransportOptions, OutputOptions {
  readonly to: string;
  readonly storeCert: readonly string[];
}

export async function send(path: string, options: SendOptions): Promise<ExitCode> {
  const store = { url: parseStoreUrl(options.to), certificates: readCertificateFiles(options.storeCert) };
  const message = readFile(path, MAX_MESSAGE_BYTES);
  const request = aboutFile(path, () => readRequest(message));
  const save = options.out === undefined ? undefined : prepareReplyFile(options.out, options.overwrite);
  const { reply, message: signed } = await exchange(store, { request, message }, chosenTransport(options));
  const description = describeReply(reply);
  // People have asked for the whole store only with a status query.
  const brief = !options.json && reply.type !== 'statusResponse';
  printData({ ok: succeeded(reply), ...description, ...(brief && { anchors: undefined }) }, options.json);
  adviceFor(reply).forEach(hint);
  save?.(signed);
  return succeeded(reply) ? Exit.done : Exit.no;
}
