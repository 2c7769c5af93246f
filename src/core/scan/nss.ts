// NSS's cert9.db: certificates and their trust, as rows of an SQLite table (sqlite.org/fileformat.html).
import { hex } from '../common/text.js';
import { DerError } from '../der/read.js';
import { Input } from '../formats/input.js';

type Row = (Buffer | number | undefined)[];

const [INTERIOR_PAGE, LEAF_PAGE] = [5, 13];
/** Columns are named by their PKCS#11 attribute. */
const [VALUE, ISSUER, SERIAL] = ['a11', 'a81', 'a82'];
/** Each purpose, as NSS names it, and as PKCS#11 3.2 does. */
const TRUST_COLUMN = /^a(?:ce53635[89ab]|62[c-f])$/;
/** CKT_NSS_TRUSTED, CKT_NSS_TRUSTED_DELEGATOR, CKT_TRUSTED and CKT_TRUST_ANCHOR. */
const TRUSTED = new Set(['ce534351', 'ce534352', '00000001', '00000002']);

export function isSqlite(head: Buffer): boolean {
  return head.toString('latin1', 0, 16) === 'SQLite format 3\0';
}

export function isNssDatabase(head: Buffer): boolean {
  return isSqlite(head) && head.includes('CREATE TABLE nssPublic');
}

function varint(input: Input): number {
  let value = 0;
  for (let octets = 1; ; octets++) {
    const octet = input.number(1);
    if (octets === 9) return value * 256 + octet;
    value = value * 128 + (octet & 0x7f);
    if (octet < 0x80) return value;
  }
}

/** §2.1. */
function readRow(payload: Buffer): Row {
  const input = new Input(payload, 'a row');
  const headerBytes = varint(input);
  const types = new Input(input.take(Math.max(0, headerBytes - (headerBytes < 0x80 ? 1 : 2))), 'a row');
  const row: Row = [];
  while (!types.isEmpty) {
    const type = varint(types);
    const value = input.take(
      type >= 12 ? Math.floor((type - 12) / 2) : ([0, 1, 2, 3, 4, 6, 8, 8][type] ?? 0),
    );
    row.push(type >= 12 ? value : type >= 1 && type <= 4 ? value.readUIntBE(0, value.length) : undefined);
  }
  return row;
}

/** §1.6. It follows the tree, as a deleted row stays in its page. */
function* rowsUnder(file: Buffer, root: number): Generator<Row> {
  const header = new Input(file.subarray(16), 'the database');
  const size = header.number(2);
  const pageBytes = size === 1 ? 65_536 : size;
  const usable = pageBytes - (file[20] ?? 0);
  if (usable < 480) throw new DerError('its pages are too small');
  const seen = new Set<number>();
  const page = (number: number): Buffer => {
    if (number < 1 || seen.has(number)) throw new DerError('its pages form a loop');
    seen.add(number);
    return file.subarray((number - 1) * pageBytes, (number - 1) * pageBytes + usable);
  };
  const payloadOf = (cell: Input): Buffer => {
    const [total] = [varint(cell), varint(cell)];
    if (total <= usable - 35) return cell.take(total);
    const least = Math.floor(((usable - 12) * 32) / 255) - 23;
    const fitting = least + ((total - least) % (usable - 4));
    const parts = [cell.take(fitting <= usable - 35 ? fitting : least)];
    for (let [next, left] = [cell.number(4), total - (parts[0]?.length ?? 0)]; left > 0; left -= usable - 4) {
      const overflow = new Input(page(next), 'a page');
      next = overflow.number(4);
      parts.push(overflow.take(Math.min(left, usable - 4)));
    }
    return Buffer.concat(parts);
  };
  const pending = [root];
  for (const number of pending) {
    const bytes = page(number);
    const input = new Input(bytes.subarray(number === 1 ? 100 : 0), 'a page');
    const [type, , cells] = [input.number(1), input.take(2), input.number(2), input.take(3)];
    if (type === INTERIOR_PAGE) pending.push(input.number(4));
    else if (type !== LEAF_PAGE) throw new DerError('a page is of no table');
    // Cells that share their bytes could make a small file into a vast table.
    let room = usable;
    for (let left = cells; left > 0; left--) {
      const cell = new Input(bytes.subarray(input.number(2)), 'a page');
      const payload = type === LEAF_PAGE ? payloadOf(cell) : void pending.push(cell.number(4));
      if ((room -= Math.min(payload?.length ?? 4, usable - 35) % (usable - 35)) < 0)
        throw new DerError('its cells overlap');
      if (payload) yield readRow(payload);
    }
  }
}

/** The certificates that it trusts for some purpose. */
export function trustedInNss(file: Buffer): Buffer[] {
  const [, , , root, sql] = [...rowsUnder(file, 1)].find(([, name]) => String(name) === 'nssPublic') ?? [];
  if (typeof root !== 'number') throw new DerError('it has no table of certificates');
  const columns = (String(sql).split('(')[1] ?? '')
    .split(/[,)]/)
    .map((column) => column.trim().split(' ')[0] ?? '');
  const [certificates, trusted] = [new Array<[string, Buffer]>(), new Set<string>()];
  for (const row of rowsUnder(file, root)) {
    const text = (value: Row[number]): string => (Buffer.isBuffer(value) ? hex(value) : '');
    const [value, issuer, serial] = [VALUE, ISSUER, SERIAL].map((name) => row[columns.indexOf(name)]);
    const name = `${text(issuer)} ${text(serial)}`;
    if (Buffer.isBuffer(value)) certificates.push([name, value]);
    if (columns.some((column, index) => TRUST_COLUMN.test(column) && TRUSTED.has(text(row[index]))))
      trusted.add(name);
  }
  return certificates.flatMap(([name, der]) => (trusted.has(name) ? der : []));
}
