// Base64 as it stands in text: in lines, amid the quotes, escapes and words of source code.
import { Tag } from '../der/read.js';

/** Base64 with nothing in between. */
export interface Run {
  readonly text: string;
  readonly start: number;
  readonly end: number;
}

/** An escaped line break, which has letters of its own, or else a run. */
const TOKEN =
  /\\{1,4}(?:[rnt]|u000[ad]|x0[ad])|&#(?:x0?[ad]|1[03]);|%0[ad]|<br ?\/?>|((?:[a-z\d+/]+|\\\/|\\u002[bf]|%2[bf]|&#x2[bf];)+)/gi;
const ESCAPE = /\\\/|(?:\\u00|%|&#x)2([bf]);?/gi;

/** No shorter run is taken for a line of a file, and no longer one has a line after it. */
const [NARROWEST, WIDEST] = [24, 200];
const WIDEST_GAP = 100;

export function* runsIn(text: string, from = 0): Generator<Run> {
  for (let at = from; ;) {
    TOKEN.lastIndex = at;
    const match = TOKEN.exec(text);
    if (!match) return;
    at = TOKEN.lastIndex;
    const plain = match[1]?.replace(ESCAPE, (_, digit?: string) =>
      digit?.toLowerCase() === 'b' ? '+' : '/',
    );
    if (plain) yield { text: plain, start: match.index, end: at };
  }
}

/** The length of the element that starts here, and where its contents do. It is infinite in BER's open form. */
export function elementAt(bytes: Buffer, at: number): { length: number; inner: number } | undefined {
  const first = bytes[at + 1];
  if (first === undefined) return undefined;
  if (first < 0x80) return { length: 2 + first, inner: at + 2 };
  const octets = first - 0x80;
  if (octets > 3 || at + 2 + octets > bytes.length) return undefined;
  const length = octets === 0 ? Infinity : 2 + octets + bytes.readUIntBE(at + 2, octets);
  return { length, inner: at + 2 + octets };
}

/** A word that was taken for base64, or a line that was lost, moves all that follows, and the lengths no longer add up. */
function addsUp(bytes: Buffer, start: number, end: number, depth: number): boolean {
  for (let at = start; at < end;) {
    const { length = Infinity, inner = 0 } = elementAt(bytes, at) ?? {};
    const tag = bytes[at] ?? 0;
    if (tag === 0 || at + length > end) return false;
    if (depth > 0 && tag & 0x20 && !addsUp(bytes, inner, at + length, depth - 1)) return false;
    at += length;
  }
  return true;
}

/** The SEQUENCE of this length that the runs spell, with what follows it. Words of code are shorter than its lines. */
export function sequenceIn(runs: readonly Run[], length: number): { bytes: Buffer; isSound: boolean } {
  const reading = (shortest: number): Buffer => {
    let all = '';
    for (const { text } of runs) {
      const missing = Math.ceil((length * 4) / 3) - all.length;
      // The last line may be as short as a word.
      if (text.length === missing || text.length >= shortest) all += text;
    }
    return Buffer.from(all, 'base64');
  };
  for (const shortest of [1, 3, 12, NARROWEST, 56]) {
    const bytes = reading(shortest);
    if (bytes[0] === Tag.sequence && bytes.length >= length && addsUp(bytes, 0, length, 4))
      return { bytes, isSound: true };
  }
  return { bytes: reading(1), isSound: false };
}

/** The file that starts here, in lines of one width, and where its last line starts and ends. */
export function fileAt(text: string, from: number): { encoded: string; last: Run | undefined } {
  const lines: Run[] = [];
  let tail: Run | undefined;
  for (const run of runsIn(text, from)) {
    const [last, width] = [lines.at(-1), lines[1]?.text.length ?? WIDEST];
    if (last && (run.start - last.end > WIDEST_GAP || run.text.length > width)) break;
    if (last && run.text.length < NARROWEST) {
      tail ??= run;
      continue;
    }
    lines.push(run);
    tail = undefined;
    if (text[run.end] === '=' || run.text.length > WIDEST || (lines.length > 2 && run.text.length < width))
      break;
  }
  return { encoded: [...lines, ...(tail ? [tail] : [])].map((run) => run.text).join(''), last: lines.at(-1) };
}

const IS_BASE64 = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number(/[A-Za-z\d+/]/.test(String.fromCharCode(byte))),
);
const LONG_RUN = 60;

/** Where the next long run starts, or -1. It looks back from where one would have to reach, so it skips most text. */
export function nextLongRun(bytes: Buffer, from: number): number {
  for (let start = from; start + LONG_RUN <= bytes.length;) {
    let at = start + LONG_RUN - 1;
    while (at >= start && IS_BASE64[bytes[at] ?? 0]) at--;
    if (at < start) return start;
    start = at + 1;
  }
  return -1;
}
