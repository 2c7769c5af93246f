import { DerError } from '../der/read.js';

/** It comes along when a file is copied out of a ticket or a chat. */
const MARKDOWN_FENCE = /^```[\w-]{0,20} ?$/gm;

/** Told by a byte-order mark, or by the zero byte of the first ASCII character. */
export function encodingOf([first, second]: Buffer): 'utf-8' | 'utf-16le' | 'utf-16be' {
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return (first === 0xff && second === 0xfe) || second === 0 ? 'utf-16le' : 'utf-8';
}

/** The text of a list, with "\n" ending each line. All that counts in a list is ASCII, so no code page is guessed. */
export function listText(bytes: Buffer): string {
  return new TextDecoder(encodingOf(bytes))
    .decode(bytes)
    .replaceAll('\0', '')
    .replaceAll('\x1a', '')
    .replaceAll('\ufeff', '')
    .replace(/\r+\n?/g, '\n')
    .replaceAll('\xa0', ' ')
    .replace(MARKDOWN_FENCE, '');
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
