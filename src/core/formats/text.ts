import { MAX_LIST_ITEMS } from '../common/limits.js';
import { DerError } from '../der/read.js';

/** It comes along when a file is copied out of a ticket or a chat. */
const MARKDOWN_FENCE = /^```[\w-]{0,20} ?$/gm;

const MENTION =
  /^(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[ \t]*(?:#|;|\/\/ )(?=.*?(?:BEGIN|END|-----(?:begin|end) )).*/gm;
const [LF, CR] = [0x0a, 0x0d];

/** Told by a byte-order mark, or by the zero byte of the first ASCII character. */
export function encodingOf([first, second]: Buffer): 'utf-8' | 'utf-16le' | 'utf-16be' {
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return (first === 0xff && second === 0xfe) || second === 0 ? 'utf-16le' : 'utf-8';
}

/** The text of a list, with "\n" ending each line. All that counts in a list is ASCII, so no code page is guessed. */
export function listText(bytes: Buffer): string {
  return tidied(new TextDecoder(encodingOf(bytes)).decode(bytes)).replace(MARKDOWN_FENCE, '');
}

/** In place, as `replace` keeps a list of its matches, which can take many times the room of the text. */
function tidied(text: string): string {
  if (!['\0', '\r', '\x1a', '\xa0', '\ufeff'].some((odd) => text.includes(odd))) return text;
  const encoding = /[^\0-\xff\ufeff]/.test(text) ? 'utf16le' : 'latin1';
  const units = encoding === 'latin1' ? new Uint8Array(text.length) : new Uint16Array(text.length);
  let [length, previous] = [0, 0];
  for (let at = 0; at < text.length; at++) {
    const unit = text.charCodeAt(at);
    if (unit === 0 || unit === 0x1a || unit === 0xfeff) continue;
    if (previous !== CR || (unit !== CR && unit !== LF))
      units[length++] = unit === CR ? LF : unit === 0xa0 ? 0x20 : unit;
    previous = unit;
  }
  return Buffer.from(units.buffer, 0, length * units.BYTES_PER_ELEMENT).toString(encoding);
}

/**
 * PEM is ASCII, and the text around it does not matter. Dropping zero bytes therefore reads UTF-16 and
 * UTF-32 too, with or without a byte-order mark, even when one was appended to a file in another encoding.
 */
export function asciiView(bytes: Buffer): string {
  if (!bytes.includes(0)) return bytes.toString('latin1');
  const kept = Buffer.allocUnsafe(bytes.length);
  let length = 0;
  for (let at = 0; at < bytes.length; at++) if (bytes[at]) kept[length++] = bytes[at] ?? 0;
  return kept.toString('latin1', 0, length);
}

/** Counted in the bytes, so that too many can be refused before any is made into a string. */
export function countLines(bytes: Buffer): number {
  let [feeds, returns] = [0, 0];
  for (let at = 0; at < bytes.length; at++) {
    if (bytes[at] === LF) feeds++;
    else if (bytes[at] === CR) returns++;
  }
  return Math.max(feeds, returns);
}

export function lineAt(text: string, index: number): number {
  let number = 1;
  for (let at = text.indexOf('\n'); at >= 0 && at < index; at = text.indexOf('\n', at + 1)) number++;
  return number;
}

/** Blanks the comments that speak of a BEGIN or END line, and keeps those that are part of a block. */
export function withoutMentions(text: string): string {
  let mentions = 0;
  for (const _ of text.matchAll(MENTION))
    if (++mentions > MAX_LIST_ITEMS)
      throw new DerError(`it has more than ${MAX_LIST_ITEMS} comments on BEGIN and END lines`);
  if (mentions === 0) return text;
  return text.replace(MENTION, (line, at: number) => {
    const isMarker = /^[\s#;/]*-----[A-Z\d ]+-----\s*$/.test(line);
    const next = text.slice(at + line.length, at + line.length + 100);
    const hasData =
      /[A-Za-z\d+/]{60}/.test(line) ||
      (/-----\s*$/.test(line.slice(-20)) && /^[\s#;/]*[A-Za-z\d+/]{40}/.test(next));
    return isMarker || hasData ? line : '';
  });
}

export interface Line {
  readonly number: number;
  readonly text: string;
}

/** The lines that are neither blank nor `#` comments, trimmed. */
export function* meaningfulLines(text: string): Generator<Line, undefined> {
  for (let [start, number] = [0, 1]; start < text.length; number++) {
    const found = text.indexOf('\n', start);
    const end = found < 0 ? text.length : found;
    const line = text.slice(start, end).trim();
    if (line !== '' && !line.startsWith('#')) yield { number, text: line };
    start = end + 1;
  }
}

export function lineError(number: number, problem: string): DerError {
  return new DerError(`line ${number}: ${problem}`);
}
