// Where a command's result goes, and whether it may ask first.
import { writeFile } from '../../io/files/write.js';
import { printBinary } from '../ui/output.js';
import { one, toggle, type Values } from './flag.js';
import { countValue, pathValue } from './values.js';

export const JSON_OUTPUT = { json: toggle('print JSON') };
export const YES = { yes: toggle('answer yes to the question that a terminal would be asked') };

export const REMOVALS = {
  maxRemovals: one('number', countValue, 'change nothing where more roots than this would be lost'),
  ...YES,
};

export const OUTPUT = {
  out: one('file', pathValue, 'file to write (default: stdout)'),
  overwrite: toggle('replace that file if it is there'),
};

export function emit(bytes: Buffer, { out, overwrite }: Values<typeof OUTPUT>, mode?: number): void {
  if (out === undefined) printBinary(bytes);
  else writeFile(out, bytes, { overwrite, mode });
}
