import { usageError } from '../../common/errors.js';
import { readCertificateFiles } from '../../files/anchors.js';
import { aboutFile, parseFile } from '../../files/read.js';
import { describeMessageFile } from '../../manager/describe.js';
import { adviceFor, readRequest, verifyReply } from '../../manager/replies.js';
import { succeeded } from '../../message/reply.js';
import { Exit, type ExitCode, hint, printData } from '../output.js';

export interface InspectMessageOptions {
  readonly storeCert?: readonly string[];
  readonly request?: string;
  readonly json?: boolean;
}

/** Undefined if the file holds no TAMP message. */
export function inspectMessage(
  path: string,
  bytes: Buffer,
  { storeCert, request, json }: InspectMessageOptions,
): ExitCode | undefined {
  // An old reply verifies as well as a new one, so a signature alone proves nothing about a request.
  if ((storeCert === undefined) !== (request === undefined))
    throw usageError('--store-cert and --request go together');
  const description = aboutFile(path, () => describeMessageFile(bytes));
  if (storeCert === undefined || request === undefined) {
    if (description) printData(description, json);
    return description && Exit.done;
  }
  const { reply } = verifyReply(bytes, readCertificateFiles(storeCert), parseFile(request, readRequest));
  printData({ ok: succeeded(reply), ...description, verified: true }, json);
  adviceFor(reply).forEach(hint);
  return succeeded(reply) ? Exit.done : Exit.no;
}
