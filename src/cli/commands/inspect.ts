import { usageError } from '../../common/errors.js';
import { readCertificateFiles } from '../../files/anchors.js';
import { aboutFile, parseFile, readFile } from '../../files/read.js';
import { describeFile } from '../../manager/describe.js';
import { adviceFor, readRequest, verifyReply } from '../../manager/replies.js';
import { succeeded } from '../../message/reply.js';
import { Exit, type ExitCode, hint, printData, warn } from '../output.js';

interface InspectOptions {
  readonly storeCert?: readonly string[];
  readonly request?: string;
  readonly json?: boolean;
}

export function inspect(path: string, { storeCert, request, json }: InspectOptions): ExitCode {
  // An old reply verifies as well as a new one, so a signature alone proves nothing about a request.
  if ((storeCert === undefined) !== (request === undefined))
    throw usageError('--store-cert and --request go together');
  const bytes = readFile(path);
  const description = aboutFile(path, () => describeFile(bytes, warn));
  if (storeCert === undefined || request === undefined) {
    printData(description, json);
    return Exit.done;
  }
  const { reply } = verifyReply(bytes, readCertificateFiles(storeCert), parseFile(request, readRequest));
  printData({ ok: succeeded(reply), ...description, verified: true }, json);
  adviceFor(reply).forEach(hint);
  return succeeded(reply) ? Exit.done : Exit.no;
}
