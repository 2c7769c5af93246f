import { statSync } from 'node:fs';
import { describeAnchor } from '../../anchor/describe.js';
import { usageError } from '../../common/errors.js';
import { previewAnchorFiles, readCertificateFiles } from '../../files/anchors.js';
import { readFile } from '../../files/read.js';
import { chosenListOptions } from '../list-options.js';
import { Exit, type ExitCode, printData, warn } from '../output.js';
import { streamAndReplyReader, type WantedFlags } from '../wanted-anchors.js';
import { inspectMessage, type InspectMessageOptions } from './inspect-message.js';

export function inspect(paths: readonly string[], options: InspectMessageOptions & WantedFlags): ExitCode {
  const [only] = paths.length === 1 ? paths : [];
  const isFile = only !== undefined && !isFolder(only);
  const bytes = isFile ? readFile(only) : undefined;
  // Given the root of a stream's signer, show the anchors that `sync` would take from the stream.
  const asSync = options.request === undefined && options.streamRoot !== undefined;
  const verdict = isFile && bytes && !asSync ? inspectMessage(only, bytes, options) : undefined;
  if (verdict !== undefined) return verdict;
  if (options.request !== undefined) throw usageError('--request goes with one file, the reply');

  const found = previewAnchorFiles(paths, warn, {
    ...chosenListOptions(options),
    special: streamAndReplyReader(options, readCertificateFiles(options.storeCert ?? [])),
    read: (path) => bytes ?? readFile(path),
  });
  const anchors = found.map(({ anchor, source, problem }) => ({
    ...describeAnchor(anchor),
    source: isFile ? undefined : source,
    problem,
  }));
  printData({ kind: 'anchors', anchors }, options.json);
  return Exit.done;
}

/** Whatever else is wrong with the path is reported when it is read. */
function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}
