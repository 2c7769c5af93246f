// What a host's last scan has found, as a store signs it with its health. It is kept small, as every receipt has it.
import { sha256Hex } from '../common/bytes.js';
import { hex } from '../common/text.js';
import { Der, Tag } from '../der/read.js';
import { readCount, readTime, readUtf8 } from '../der/values.js';
import { integer, listOf, octets, sequence, time, utf8 } from '../der/write.js';

export interface ScanSummary {
  /** Undefined before the first has ended. `records` says which keys it looked for. */
  readonly last: { readonly at: Date; readonly records: string } | undefined;
  readonly unread: number;
  /** For each distrusted key that some file holds. Only the first files are named. */
  readonly held: readonly {
    readonly keyId: string;
    readonly files: number;
    readonly paths: readonly string[];
  }[];
}

const MOST = { keys: 100, paths: 20 };
/** In place of a key id, for all the keys that there is no room for. */
export const OTHER_KEYS = '';

export function recordsHash(identities: readonly string[]): string {
  return sha256Hex([...new Set(identities)].toSorted().join()).slice(0, 32);
}

/** Both ends of a path say more than its middle. */
export function shortPath(path: string, most = 200): string {
  const bytes = Buffer.from(path);
  return bytes.length <= most
    ? path
    : `${bytes.toString('utf8', 0, most / 2)}…${bytes.toString('utf8', bytes.length - most / 2)}`;
}

export function encodeScanSummary({ last, unread, held }: ScanSummary): Buffer {
  const fitting = held.filter(({ keyId }) => keyId.length <= 64).slice(0, MOST.keys);
  const rest = held.filter((each) => !fitting.includes(each)).reduce((sum, { files }) => sum + files, 0);
  const all = rest > 0 ? [...fitting, { keyId: OTHER_KEYS, files: rest, paths: [] }] : fitting;
  const share = Math.ceil(MOST.paths / all.length);
  const keys = all.map(({ keyId, files, paths }, index) =>
    sequence(
      octets(Buffer.from(keyId, 'hex')),
      integer(files),
      listOf(
        Tag.sequence,
        (index < MOST.paths ? paths.slice(0, share) : []).map((path) => utf8(shortPath(path))),
      ),
    ),
  );
  return sequence(
    integer(unread),
    listOf(Tag.sequence, keys),
    last && time(last.at),
    last && octets(Buffer.from(last.records, 'hex')),
  );
}

export function readScanSummary(value: Der): ScanSummary {
  return value.sequence('the scan', (f) => {
    const unread = readCount(f.take(Tag.integer, 'unread files'));
    const held = f
      .take(Tag.sequence, 'keys')
      .items('the keys')
      .map((item) =>
        item.sequence('a key', (g) => ({
          keyId: hex(g.take(Tag.octetString, 'key id').body),
          files: readCount(g.take(Tag.integer, 'files')),
          paths: g
            .take(Tag.sequence, 'paths')
            .items('the paths')
            .map((path) => readUtf8(path.expect(Tag.utf8String, 'a path'))),
        })),
      );
    const at = f.maybe(Tag.utcTime, readTime) ?? f.maybe(Tag.generalizedTime, readTime);
    const last = at && { at, records: hex(f.take(Tag.octetString, 'records').body) };
    while (f.next());
    return { last, unread, held };
  });
}
