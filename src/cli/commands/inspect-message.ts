import { usageError } from '../../common/errors.js';
import { readCertificateFiles, readOneAnchor } from '../../files/anchors.js';
import { messageIn } from '../../files/message.js';
import { aboutFile } from '../../files/read.js';
import { describeMessageFile } from '../../manager/describe.js';
import { verifyReply } from '../../manager/replies.js';
import { succeeded } from '../../message/reply.js';
import { Exit, type ExitCode, printData, warn } from '../output.js';
import { explainReply } from '../reply-report.js';
import { readRequestFile } from '../request-file.js';

export interface InspectMessageOptions {
  readonly storeCert?: readonly string[];
  readonly request?: string;
  readonly signer?: string;
  readonly json?: boolean;
}

/** Undefined if the file holds no TAMP message. */
export function inspectMessage(
  path: string,
  bytes: Buffer,
  { storeCert, request, signer, json }: InspectMessageOptions,
): ExitCode | undefined {
  // An old reply verifies as well as a new one, so a signature alone proves nothing about a request.
  if ((storeCert === undefined) !== (request === undefined))
    throw usageError('--store-cert and --request go together');
  const anchor = signer === undefined ? undefined : readOneAnchor(signer, warn).anchor;
  const description = aboutFile(path, () => describeMessageFile(bytes, anchor));
  if (storeCert === undefined || request === undefined) {
    if (description) printData(description, json);
    return description && Exit.done;
  }
  const outgoing = readRequestFile(request, true);
  const verified = verifyReply(messageIn(bytes), readCertificateFiles(storeCert), outgoing);
  const { reply, matchedBy } = verified;
  printData({ ok: succeeded(reply), ...description, verified: true, matchedBy }, json);
  explainReply(verified, outgoing.request);
  return succeeded(reply) ? Exit.done : Exit.no;
}
