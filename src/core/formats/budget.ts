// The work that all the files of one command may ask for together.
import { TampHsmError } from '../common/errors.js';
import {
  MAX_DOCUMENT_TOKENS,
  MAX_DOCUMENT_VALUES,
  MAX_INPUT_BYTES,
  MAX_INPUT_ENTRIES,
  MAX_INPUT_LINES,
  MAX_INPUT_ROUNDS,
} from '../common/limits.js';

const LIMITS = {
  bytes: [MAX_INPUT_BYTES, 'bytes'],
  lines: [MAX_INPUT_LINES, 'lines'],
  entries: [MAX_INPUT_ENTRIES, 'entries'],
  tokens: [MAX_DOCUMENT_TOKENS, 'tokens of YAML, JSON or the like'],
  values: [MAX_DOCUMENT_VALUES, 'values, with those that aliases repeat'],
  rounds: [MAX_INPUT_ROUNDS, 'rounds of password hashing'],
} as const;

/** Throws once a limit is passed. */
export type Spend = (what: keyof typeof LIMITS, amount: number) => void;

export function newBudget(): Spend {
  const spent = { bytes: 0, lines: 0, entries: 0, tokens: 0, values: 0, rounds: 0 };
  return (what, amount) => {
    const [limit, unit] = LIMITS[what];
    if ((spent[what] += amount) > limit)
      throw new TampHsmError(
        'ERR_UNSUPPORTED',
        `the input is too large: it has more than ${limit} ${unit}, the limit for one command`,
        { hint: 'name only the files that hold roots' },
      );
  };
}
