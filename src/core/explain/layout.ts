// Fits lines to the width of a terminal. With no width, as for a pipe or a file, nothing is cut or wrapped.
import { printable } from '../common/text.js';

export type Rows = readonly (readonly string[])[];

const GAP = '  ';
const NARROWEST_COLUMN = 8;
/** East Asian scripts, full-width forms and emoji take two cells (Unicode Standard Annex 11). */
const WIDE =
  /[\p{Emoji_Presentation}\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\ufe30-\ufe6f\uff01-\uff60\uffe0-\uffe6\u{20000}-\u{3fffd}]/u;

function cellsOf(character: string): number {
  if (character <= '~') return 1;
  if (/[\p{Mn}\p{Me}]/u.test(character)) return 0;
  return WIDE.test(character) ? 2 : 1;
}

function widthOf(text: string): number {
  let cells = 0;
  for (const character of text) cells += cellsOf(character);
  return cells;
}

/** The longest beginning of the text that fits. */
function head(text: string, width: number): string {
  let kept = '';
  let room = width;
  for (const character of text) {
    room -= cellsOf(character);
    if (room < 0) break;
    kept += character;
  }
  return kept;
}

export function cut(text: string, width: number): string {
  return widthOf(text) <= width ? text : `${head(text, width - 1)}…`;
}

/** Aligns the columns, and shortens the widest until a row fits. */
export function fitRows(rows: Rows, width: number = Infinity): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widths = cells.reduce<number[]>(
    (most, row) =>
      Object.assign(
        most,
        row.map((cell, column) => Math.max(widthOf(cell), most[column] ?? 0)),
      ),
    [],
  );
  let excess = widths.reduce((sum, cell) => sum + cell + GAP.length, -GAP.length) - width;
  for (; excess > 0 && Math.max(...widths) > NARROWEST_COLUMN; excess--) {
    const widest = Math.max(...widths);
    widths[widths.indexOf(widest)] = widest - 1;
  }
  const fit = (cell: string, room = 0): string => {
    const text = cut(cell, room);
    return text + ' '.repeat(Math.max(0, room - widthOf(text)));
  };
  return cells.map((row) =>
    cut(
      row
        .map((cell, column) => fit(cell, widths[column]))
        .join(GAP)
        .trimEnd(),
      width,
    ),
  );
}

/** Breaks a line at spaces, and indents what follows. Nothing is lost. */
export function wrap(line: string, width: number): string[] {
  let rest = printable(line);
  const indent = ' '.repeat(rest.length - rest.trimStart().length + 2);
  const lines: string[] = [];
  while (widthOf(rest) > width && width > indent.length + 1) {
    const most = head(rest, width).length;
    const space = rest.lastIndexOf(' ', most);
    const end = space > indent.length ? space : most;
    lines.push(rest.slice(0, end));
    rest = indent + rest.slice(end).trimStart();
  }
  return [...lines, rest];
}

export function wrapAll(lines: readonly string[], width: number | undefined): readonly string[] {
  return width === undefined ? lines : lines.flatMap((line) => wrap(line, width));
}
