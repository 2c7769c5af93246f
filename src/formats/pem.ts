import { DerError } from '../der/read.js';

export interface PemBlock {
  readonly label: string;
  readonly der: Buffer;
}

const MARKER = /-{5}(BEGIN|END) ([A-Z\d][A-Z\d #]{0,40})-{5}/g;
/** What is left of a marker after a word processor, or a cut, has been at it. */
const BROKEN_MARKER =
  /\b(?:BEGIN|END)(?![A-Z]{2})[^\n]{1,12}?(?:CERTIFICATE|PKCS ?#?7|CMS|CRL|KEY)|(?:BEGIN|END)CERTIFICATE|---[ \t]?(?:BEGIN|END)\b(?! [a-z])|-----(?:B|BE|BEG|BEGI)$/;
/** Text around the blocks is ignored, unless it shows that the file means something else than they say. */
const NOT_A_COMMENT: readonly (readonly [RegExp, string])[] = [
  [BROKEN_MARKER, 'has a damaged BEGIN or END line'],
  [/-----(?:begin|end) [a-z\d #]{1,40}-----/i, 'has a BEGIN or END line that is not in capitals'],
  [/^[ \t]*MI[IG][A-Za-z\d+/]{57}|0\x82[^]{1,2}0[\x81\x82]/m, 'is DER or base64 without a BEGIN line'],
  [/^x-distrusted: *true/m, 'is marked as distrusted by p11-kit'],
];

/**
 * PEM is ASCII, and the text around it does not matter. Dropping zero bytes therefore reads UTF-16 and
 * UTF-32 too, with or without a byte-order mark, even when one was appended to a file in another encoding.
 */
function asciiView(bytes: Buffer): string {
  return bytes.toString('latin1').replaceAll('\0', '');
}

function decodeBase64(text: string): Buffer | undefined {
  const digits = text.replace(/\xc2\xa0|\s/g, '').replace(/={1,2}$/, '');
  return digits !== '' && !/[^A-Za-z\d+/]/.test(digits) ? Buffer.from(digits, 'base64') : undefined;
}

/** Every block of a text (RFC 7468). A damaged one is an error, never skipped. */
export function readPem(bytes: Buffer): PemBlock[] {
  const text = asciiView(bytes);
  const blocks: PemBlock[] = [];
  let open: string | undefined;
  let from = 0;
  const damaged = (problem: string): DerError => new DerError(`PEM block ${blocks.length + 1} ${problem}`);
  const checkOutside = (between: string): void => {
    const [, problem] = NOT_A_COMMENT.find(([pattern]) => pattern.test(between.trimEnd())) ?? [];
    if (problem) throw damaged(problem);
  };
  for (const { 0: marker, 1: edge, 2: label = '', index } of text.matchAll(MARKER)) {
    const between = text.slice(from, index);
    from = index + marker.length;
    if (open === undefined) {
      checkOutside(between);
      if (edge === 'END') throw damaged('has no BEGIN line');
      if (/(?:#|;|\/\/)[ \t]*$/.test(between.slice(-80)))
        throw damaged('is commented out; delete it, or take the comment mark away');
      open = label;
      continue;
    }
    if (edge !== 'END' || label !== open) break;
    if (between.includes('Proc-Type:'))
      throw damaged('is encrypted in the legacy way; convert it with `openssl pkcs8 -topk8`');
    const der = decodeBase64(between);
    if (!der) throw damaged('is not base64');
    blocks.push({ label, der });
    open = undefined;
  }
  if (open !== undefined) throw damaged('is cut short: it has no END line');
  // With no block at all, the text may be bare base64.
  if (blocks.length > 0 || text.includes('-')) checkOutside(text.slice(from));
  return blocks;
}

/** Text that happens to begin with "0" has no such length octet after it. */
function looksBinary(bytes: Buffer): boolean {
  const [tag = 0, length = 0] = bytes;
  return (
    [0x30, 0xa1, 0xa2].includes(tag) && ((length >= 0x80 && length <= 0x84) || length + 2 === bytes.length)
  );
}

/** The encoded values in a file of DER, PEM or bare base64. Only PEM gives them labels. */
export function readEncoded(bytes: Buffer): PemBlock[] {
  if (looksBinary(bytes)) return [{ label: '', der: bytes }];
  const blocks = readPem(bytes);
  if (blocks.length > 0) return blocks;
  const text = asciiView(bytes).replace(/^(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)/, '');
  if (text.trim() === '') throw new DerError('it is empty');
  const der = decodeBase64(text);
  if (!der || !looksBinary(der)) throw new DerError('it is not PEM, DER or base64 of DER');
  return [{ label: '', der }];
}

/** Reads each block, and says which one was at fault. */
export function eachBlock<T>(blocks: readonly PemBlock[], read: (block: PemBlock) => T[]): T[] {
  return blocks.flatMap((block, index) => {
    try {
      return read(block);
    } catch (error) {
      if (error instanceof Error && blocks.length > 1)
        error.message = `PEM block ${index + 1}: ${error.message}`;
      throw error;
    }
  });
}

export function writePem(label: string, der: Buffer): string {
  return `-----BEGIN ${label}-----\n${der.toString('base64').replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
}
