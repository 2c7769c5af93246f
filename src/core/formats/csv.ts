// Tables with a PEM column, as the Common CA Database publishes them. They are only told, to be refused.
import { type ListFile, OptionError } from './entries.js';
import { withoutMentions } from './text.js';

/** A BEGIN or END line with a cell beside it, under any usual delimiter. */
const CELL_BEFORE = /(?<!-----)(?<=[^\s,;|#/]) {0,2}[,;|\t][,;|\t "']{0,60}(?:-----BEGIN |LS0tLS1CRUdJTi)/;
const CELL_AFTER = /-----END [A-Z\d ]{1,40}-----\n?["']{0,3} ?[,;|\t][,;|\t "']{0,60}[^\s,;|"'#-]/;
/** A header row with a column such as "PEM Info", or a quoted block under a column that is the only one. */
const HEADER =
  /^(?!#)(?:.*[,;\t])?"(?:X\.509 Certificate \(PEM\)|PEM(?: Info)?)"(?:[,;\t]|$)|^(?!#)(?:.*[,;\t])?PEM Info(?:[,;\t]|$)/im;
const QUOTED_CELL = /[^\s\\+,([=][,;\t]{0,60}\n"'?-----BEGIN [A-Z\d ]{1,40}-----\n/;

export function refuseCsv(file: Pick<ListFile, 'text'>): undefined {
  const text = withoutMentions(file.text);
  if (!/-----BEGIN |LS0tLS1CRUdJTi/.test(text)) return undefined;
  // A plan reads thousands of plain PEM files, so a cheap test comes before each costly one.
  const head = text.slice(0, 4096);
  const isTable =
    (/PEM(?:[")]| Info)/i.test(head) && HEADER.test(head)) ||
    (/[,;|\t"]/.test(text) && [CELL_BEFORE, CELL_AFTER, QUOTED_CELL].some((sign) => sign.test(text)));
  if (!isTable) return undefined;
  throw new OptionError(
    'ERR_UNSUPPORTED',
    'it is a CSV table with a PEM column, and its other columns may say that a root is removed, distrusted or limited',
    'purpose',
    (name) =>
      `for Mozilla's roots, use certdata.txt with ${name}\nelse copy the certificates that you mean to trust into a PEM file`,
  );
}
