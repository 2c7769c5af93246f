// Tells a trust file from the files that hold roots. It names other files, so it counts only where it was asked for.
import { MAX_SETTINGS_BYTES } from '../common/limits.js';
import { type Format, type ListFile, refusal } from './entries.js';
import { asBinary } from './pem.js';
import { meaningfulLines } from './text.js';

const VERSION = /^["']?tamp-hsm["']? *:[ \t]*["']?\d[\d.]*["']?[ \t]*(?:#|$)/;
const VERSION_IN_BRACES = /[{,\n][ \t]*["']?tamp-hsm["']? *: *["']?\d/;
const SECTION = /(?:^|[\s{,])["']?(?:tamp-hsm|roots|distrust)["']? *:/;
const FROM = /[\s{,]["']?from["']? *:/;
const CERTIFICATE = /-----BEGIN |LS0tLS1CRUdJTi|MI[IG][A-Za-z\d+/]{20}/;

/** Also true of one whose first line is missing or mistyped, so that its reader can say so. */
export function isTrustFile({ bytes, text }: Pick<ListFile, 'bytes' | 'text'>): boolean {
  if (!SECTION.test(text) || asBinary(bytes)) return false;
  if (FROM.test(text) && !CERTIFICATE.test(text)) {
    const bare = text.replace(/^[ \t]*#.*/gm, '');
    if (SECTION.test(bare) && FROM.test(bare)) return true;
  }
  // A manifest may have a label of that name, but not at its top.
  if (text.includes('tamp-hsm') && text.split('\n').some((line) => VERSION.test(line))) return true;
  const first = meaningfulLines(text).next().value?.text ?? '';
  return VERSION.test(first) || (first.startsWith('{') && VERSION_IN_BRACES.test(text) && FROM.test(text));
}

export const refuseTrustFile: Format = (file) => {
  if (!isTrustFile(file)) return undefined;
  if (file.bytes.length > MAX_SETTINGS_BYTES)
    throw refusal(`it is a trust file, and larger than ${MAX_SETTINGS_BYTES} bytes`);
  throw refusal(
    'it is a trust file, which is read only when it is named on the command line, and never from a folder or another file',
    'name the file itself to plan, publish, sync, inspect, status --against or init --anchors, and keep it out of the folders of roots',
  );
};
