import { aboutFile, readFile } from '../../files/read.js';
import { unpack } from '../../formats/containers.js';
import { eachBlock, readEncoded } from '../../formats/pem.js';
import { describeEncodedAnchor } from '../../manager/describe.js';
import { Exit, type ExitCode, printData, warn } from '../output.js';
import { inspectMessage, type InspectMessageOptions } from './inspect-message.js';

export function inspect(path: string, options: InspectMessageOptions): ExitCode {
  const bytes = readFile(path);
  const verdict = inspectMessage(path, bytes, options);
  if (verdict !== undefined) return verdict;
  const anchors = aboutFile(path, () =>
    eachBlock(readEncoded(bytes), (block) => unpack(block, warn).map(describeEncodedAnchor)),
  );
  printData({ kind: 'anchors', anchors }, options.json);
  return Exit.done;
}
