import { statSync } from 'node:fs';
import { readFile } from '../../io/files/read.js';
import { checkWritable, writeFile } from '../../io/files/write.js';
import { tampTypeOf } from '../../core/message/envelope.js';
import { isRequestType } from '../../core/message/types.js';

/**
 * A reply cannot be had twice, so its file is checked before the request goes in. An earlier reply there is
 * replaced, as scripts reuse the name. Anything else, such as the request itself, needs --overwrite.
 */
export function prepareReplyFile(path: string, overwrite = false): (reply: Buffer) => void {
  const options = { overwrite: overwrite || isReplaceable(path) };
  checkWritable(path, options);
  return (reply) => writeFile(path, reply, options);
}

function isReplaceable(path: string): boolean {
  try {
    const stats = statSync(path);
    if (!stats.isFile() || stats.size === 0) return true;
    const type = tampTypeOf(readFile(path));
    return type !== undefined && !isRequestType(type);
  } catch {
    return false;
  }
}
