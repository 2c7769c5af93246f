import { describeAnchor } from '../../core/anchor/describe.js';
import { verifyReply } from '../../desk/client/replies.js';
import { readRequestFile } from '../../desk/client/request-file.js';
import { refusedError, usageError } from '../../core/common/errors.js';
import { previewAnchorFiles, readCertificateFiles, readOneAnchor } from '../../io/files/anchors.js';
import { aboutFile } from '../../io/files/errors.js';
import { messageIn } from '../../io/files/message.js';
import { isOneFile } from '../../io/files/named.js';
import { readFile } from '../../io/files/read.js';
import type { Sources } from '../../io/files/trust.js';
import { describeMessageFile } from '../../desk/inspect/messages.js';
import { succeeded } from '../../core/message/reply.js';
import { defineCommand } from '../command.js';
import { chosenSources, namedFiles, ROOT_FILES, rootFileOptions, STORE_CERT } from '../flags/anchor-files.js';
import { one, type Values } from '../flags/flag.js';
import { JSON_OUTPUT } from '../flags/output.js';
import { pathValue } from '../flags/values.js';
import { Exit, type ExitCode, note, printData, warn } from '../ui/output.js';
import { explainReply } from '../ui/replies.js';

const flags = {
  ...STORE_CERT,
  request: one('file', pathValue, 'with --store-cert: verify that the file is the reply to this request'),
  signer: one(
    'file',
    pathValue,
    'verify a request or a feed under this anchor, and show whose approval it lacks',
  ),
  ...JSON_OUTPUT,
  ...ROOT_FILES,
};

export default defineCommand({
  usage: 'inspect <file...>',
  summary:
    'explain a TAMP message or an InstallRoot stream, or preview the anchors in files, folders and trust files',
  examples: [
    'inspect certdata.txt --take serverAuth',
    'inspect update.tuc --store-cert store.pem --request update.tur',
  ],
  flags,
  async run(values, paths) {
    const [only] = paths.length === 1 ? paths.filter(isOneFile) : [];
    const bytes = only === undefined ? undefined : readFile(only);
    // Given the root of a stream's signer, show the anchors that `sync` would take from the stream.
    const asSync = values.request === undefined && values.streamRoot !== undefined;
    const verdict = only !== undefined && bytes && !asSync ? inspectMessage(only, bytes, values) : undefined;
    if (verdict !== undefined) {
      const lists = {
        take: values.take,
        purpose: values.purpose,
        'password-file': values.passwordFile,
        'skip-unreadable': values.skipUnreadable,
      };
      for (const [long, value] of Object.entries(lists))
        if (value) warn(`--${long} has no effect on a message`);
      return verdict;
    }
    if (values.request !== undefined) throw usageError('--request goes with one file, the reply');

    if (values.signer !== undefined)
      throw refusedError('it is not verified: --signer is for one request or feed');
    const options = rootFileOptions(values, readCertificateFiles(values.storeCert));
    const named = namedFiles(paths, values, (path) => (bytes && path === only ? bytes : readFile(path)));
    if (named.trustFiles.length > 0) {
      printData(describeSources(await chosenSources(named, options)), values.json);
      return Exit.done;
    }
    const found = previewAnchorFiles(paths, warn, { ...options, read: named.read });
    const anchors = found.map(({ anchor, source, problem }) => ({
      ...describeAnchor(anchor),
      source: bytes ? undefined : source,
      problem,
    }));
    printData({ kind: 'anchors', anchors }, values.json);
    return Exit.done;
  },
});

/** A record gets its date when it is made, so a key to distrust is shown without one. */
function describeSources(sources: Sources): object {
  return {
    kind: 'anchors',
    anchors: sources.roots.map(({ anchor, source, why }) => ({ ...describeAnchor(anchor), source, why })),
    distrusted: sources.barred.map(({ anchor, source, why }) => {
      const { keyId, name, key } = describeAnchor(anchor);
      return { keyId, name, key, source, why };
    }),
  };
}

/** Undefined if the file holds no TAMP message. */
function inspectMessage(path: string, bytes: Buffer, values: Values<typeof flags>): ExitCode | undefined {
  const { storeCert, request, signer, json } = values;
  // An old reply verifies as well as a new one, so a signature alone proves nothing about a request.
  if ((storeCert.length === 0) !== (request === undefined))
    throw usageError('--store-cert and --request go together');
  const anchor = signer === undefined ? undefined : readOneAnchor(signer, warn).anchor;
  const description = aboutFile(path, () =>
    describeMessageFile(bytes, request === undefined ? anchor : undefined),
  );
  if (request === undefined) {
    if (!description) return undefined;
    printData(description, json);
    if (!anchor || description.verified) return Exit.done;
    const { problem } = description;
    note(
      `it is not verified: ${typeof problem === 'string' ? problem : '--signer is for a request or a feed'}`,
    );
    return Exit.no;
  }
  const outgoing = readRequestFile(request, true);
  const verified = verifyReply(messageIn(bytes), readCertificateFiles(storeCert), outgoing);
  const { reply, matchedBy } = verified;
  printData({ ok: succeeded(reply), ...description, verified: true, matchedBy }, json);
  explainReply(verified, outgoing.request);
  return succeeded(reply) ? Exit.done : Exit.no;
}
