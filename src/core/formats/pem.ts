import { MAX_LIST_ITEMS } from '../common/limits.js';
import { Der, DerError, ifDecodable } from '../der/read.js';
import { javaKeystoreType, MisplacedKeystore } from './jks.js';
import { asciiView, withoutMentions } from './text.js';

export interface PemBlock {
  readonly label: string;
  readonly der: Buffer;
}

/** A block, or what is wrong with the text where one was meant to be. */
type ScannedBlock = (PemBlock | { readonly damage: string; readonly label?: string }) & {
  readonly number: number;
};

export const PRIVATE_KEY = /-----BEGIN [A-Z ]{0,20}PRIVATE KEY-----/;
const MAX_ESCAPED_BLOCK = 4 * 1024 * 1024;
const MARKER = /-{5}(BEGIN|END) ([A-Z\d][A-Z\d #]{0,40})-{5}/g;
/** What is left of a marker after a word processor, or a cut, has been at it. */
const BROKEN_MARKER =
  /\b(?:BEGIN|END)(?![A-Z]{2})[^\n]{1,12}?(?:CERTIFICATE|PKCS ?#?7|CMS|CRL|KEY)|(?:BEGIN|END)CERTIFICATE|---[ \t]?(?:BEGIN|END)\b(?! [a-z])|-----(?:B|BE|BEG|BEGI)$/;
/** Text around the blocks is ignored, unless it shows that the file means something else than they say. */
const NOT_A_COMMENT: readonly (readonly [RegExp, string])[] = [
  [BROKEN_MARKER, 'has a damaged BEGIN or END line'],
  [/-----(?:begin|end) [a-z\d #]{1,40}-----/i, 'has a BEGIN or END line that is not in capitals'],
  [/^[ \t]*MI[IG][A-Za-z\d+/]{57}|0\x82[^]{1,2}0[\x81\x82]/m, 'is DER or base64 without a BEGIN line'],
  [/LS0tLS1CRUdJTi/, 'is PEM in base64, amid text that is not valid YAML or JSON'],
];

/** DER is full of the tags and lengths 1 to 6, which text has no use for. */
function isBinary(bytes: Buffer): boolean {
  return bytes.some((byte) => byte >= 1 && byte <= 6);
}

export function decodeBase64(text: string): Buffer | undefined {
  // Node passes over the space itself. To take it out first could need many times the room of the text.
  const end = text.indexOf('=');
  const isPadded =
    end < 0 ||
    /^=[\s\xc2]*=?$/.test(
      text
        .slice(end)
        .replace(/\xc2\xa0$/, '')
        .trimEnd(),
    );
  if (!isPadded || /[^A-Za-z\d+/=\s\xc2]|\xc2(?!\xa0)|[^\0-\xff]/.test(text) || !/[A-Za-z\d+/]/.test(text))
    return undefined;
  return Buffer.from(text, 'base64');
}

/** The bytes of a text that is all base64. Several padded pieces may have been joined. */
export function decodeWholeBase64(text: string): Buffer | undefined {
  if (/[^A-Za-z\d+/=\s\xc2]/.test(text)) return undefined;
  const pieces = text.trim().split(/(?<==)(?![=\s])|(?<==)\s+(?![=\s])/, MAX_LIST_ITEMS + 1);
  if (pieces.length > MAX_LIST_ITEMS) return undefined;
  const decoded = pieces.map(decodeBase64);
  return decoded.every((piece) => piece !== undefined) ? Buffer.concat(decoded) : undefined;
}

/** Every block of a text (RFC 7468), the damaged ones too. */
export function* scanPem(bytes: Buffer): Generator<ScannedBlock> {
  const text = withoutMentions(asciiView(bytes));
  let open: { label: string; commented: boolean } | undefined;
  let [from, number, inComment] = [0, 1, false];
  const outside = (between: string): ScannedBlock[] => {
    if (/^[ \t]*x-distrusted: *true/m.test(between))
      throw new DerError(`PEM block ${number} is marked as distrusted by p11-kit`);
    const [, damage] = NOT_A_COMMENT.find(([pattern]) => pattern.test(between.trimEnd())) ?? [];
    return damage ? [{ number, damage }] : [];
  };
  const cutShort = 'is cut short: it has no END line';
  for (const { 0: marker, 1: edge, 2: label = '', index } of text.matchAll(MARKER)) {
    if (number > MAX_LIST_ITEMS) throw new DerError(`it has more than ${MAX_LIST_ITEMS} PEM blocks`);
    const between = text.slice(from, index);
    from = index + marker.length;
    if (!open) {
      const damaged = outside(between);
      yield* damaged;
      if (edge === 'END' && damaged.length === 0) yield { number, damage: 'has no BEGIN line' };
      if (edge === 'END' || damaged.length > 0) number++;
    } else if (open.commented) {
      yield { number: number++, damage: 'is commented out; delete it, or take the comment mark away' };
    } else if (edge === 'END' && label === open.label) {
      yield { number: number++, label, ...readBody(label, between) };
    } else {
      yield { number: number++, label: open.label, damage: cutShort };
    }
    // A block that follows another on a commented line is commented out too.
    const line = between.slice(Math.max(between.lastIndexOf('\n'), between.lastIndexOf('\r')) + 1);
    if (line.length < between.length || index === between.length)
      inComment = /^\s*(?:#|;|\/\/ |REM |-- )/.test(line) && !line.includes('\\n');
    const commented = inComment || /(?:#|;|\/\/)[ \t]*$/.test(between.slice(-80));
    open = edge === 'BEGIN' ? { label, commented } : undefined;
  }
  if (open) yield { number, label: open.label, damage: cutShort };
  // With no block at all, the file may be bare base64, or a binary format that has certificates inside.
  else if (from > 0 || (text.includes('-') && !isBinary(bytes))) yield* outside(text.slice(from));
}

function readBody(label: string, body: string): PemBlock | { damage: string } {
  if (body.includes('Proc-Type:'))
    return { damage: 'is encrypted in the legacy way; convert it with `openssl pkcs8 -topk8`' };
  if (body.includes('\\') && body.length > MAX_ESCAPED_BLOCK) return { damage: 'is too large' };
  // A value copied out of JSON or an environment variable keeps its escapes.
  const der = decodeBase64(body.replace(/\\{1,4}(?:[rn]|(?=\/))/g, ''));
  return der ? { label, der } : { damage: 'is not base64' };
}

/** Every block of a text. A damaged one is an error, never skipped. */
export function readPem(bytes: Buffer): PemBlock[] {
  return Array.from(scanPem(bytes), (block) => {
    if ('damage' in block) throw new DerError(`PEM block ${block.number} ${block.damage}`);
    return { label: block.label, der: block.der };
  });
}

/** The bytes if they are DER or BER, without the line break that an editor or `echo` puts after them. */
export function asBinary(bytes: Buffer): Buffer | undefined {
  const [tag = 0, length = 0] = bytes;
  if (![0x30, 0xa1, 0xa2].includes(tag)) return undefined;
  const end =
    length === 0x80 ? bytes.lastIndexOf(0) + 1 : ifDecodable(() => new Der(bytes, 0, bytes.length).end);
  if (end && /^[\r\n]{0,4}$/.test(bytes.toString('latin1', end, end + 5))) return bytes.subarray(0, end);
  // Text that happens to begin with "0" has no such length octet after it.
  return length >= 0x80 && length <= 0x84 ? bytes : undefined;
}

/** The encoded values in a file of DER, PEM, or base64 of either. Only PEM gives them labels. */
export function readEncoded(bytes: Buffer): PemBlock[] {
  const binary = asBinary(bytes);
  if (binary) return [{ label: '', der: binary }];
  const keystore = javaKeystoreType(bytes);
  if (keystore) throw new MisplacedKeystore(`it is a ${keystore} keystore, not a file of PEM or DER`);
  const blocks = readPem(bytes);
  if (blocks.length > 0) return blocks;
  const text = asciiView(bytes).replace(/^(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)/, '');
  if (text.trim() === '') throw new DerError('it is empty');
  const decoded = decodeWholeBase64(text);
  const der = decoded && asBinary(decoded);
  if (der) return [{ label: '', der }];
  const wrapped = decoded ? readPem(decoded) : [];
  if (wrapped.length === 0) throw new DerError('it is not PEM, DER or base64 of either');
  return wrapped;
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
