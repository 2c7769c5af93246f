// What one file on a disk holds, with all that is inside it. Nothing is written, and memory does not grow with its size.
import { basename, dirname, resolve } from 'node:path';
import { EMPTY } from '../../core/common/bytes.js';
import { messageOf } from '../../core/common/errors.js';
import { Tag } from '../../core/der/read.js';
import { oid } from '../../core/der/write.js';
import { isBcfks } from '../../core/formats/foreign.js';
import { LOOK_BACK, REACH } from '../../core/scan/embedded.js';
import { FileReading, type Holdings, Judge, needsWhole } from '../../core/scan/holdings.js';
import { withheldByName } from '../../io/files/folder.js';
import { archiveOf, type Member, zip, zipAtEnd } from './archives.js';
import { fill, Lookahead, type Source, sourceOf } from './source.js';

export type Finding = { readonly inner: string } & (
  { readonly holdings: Holdings } | { readonly reason: string }
);

/** Between a file's name and the name of one inside it. */
export const INSIDE = '!/';

export const SCAN_LIMITS = {
  /** A tar.gz counts twice. */
  depth: 24,
  /** What an archive may unpack to: so many times its size, or these bytes if that is more. */
  growth: 100,
  unpackedBytes: 2 ** 30,
  /** Of a keystore or a database. */
  wholeBytes: 8 * 2 ** 20,
  findings: 20_000,
  links: 1000,
};

const HEAD_BYTES = 64 * 1024;
/** One for all, as only the innermost file is ever searched. */
const WINDOW = Buffer.allocUnsafeSlow(4 * 2 ** 20);

class TooMuch extends Error {}

export class FileScan {
  readonly findings: Finding[] = [];
  readonly #judge: Judge;
  readonly #onProgress: () => void;
  /** What members of a blocklist hold, and the links to them from other folders, by their path in the archive. */
  readonly #blocked = new Map<string, Holdings>();
  readonly #links: { inner: string; target: string }[] = [];
  #room: number;

  constructor(judge: Judge, size: number, onProgress: () => void) {
    [this.#judge, this.#onProgress] = [judge, onProgress];
    this.#room = Math.max(SCAN_LIMITS.unpackedBytes, SCAN_LIMITS.growth * size);
  }

  /** `open` reads the file from its start, as often as it is called. */
  async read(open: () => Source): Promise<void> {
    try {
      await this.#visit(open(), '', 0, open);
      for (const { inner, target } of this.#links)
        for (const [path, holdings] of this.#blocked)
          if (path === target || dirname(path) === target)
            this.#note({ inner: inner + path.slice(target.length), holdings });
    } catch (error) {
      this.findings.push({ inner: '', reason: messageOf(error) });
    }
  }

  #note(finding: Finding): void {
    if (this.findings.push(finding) > SCAN_LIMITS.findings)
      throw new TooMuch(`it has more than ${SCAN_LIMITS.findings} files with certificates`);
  }

  async #visit(source: Source, inner: string, depth: number, again?: () => Source): Promise<void> {
    const head = WINDOW.subarray(0, await fill(source, WINDOW.subarray(0, HEAD_BYTES)));
    if (head.length === 0 || isOwnMessage(head)) return;
    const start = afterScript(head);
    const archive = archiveOf(head.subarray(start));
    if (typeof archive === 'string') return this.#note({ inner, reason: archive });
    if (archive) {
      const input = new Lookahead(source, head.subarray(start));
      if (start > 0) await this.#search(() => 0, head.subarray(0, start), inner);
      return this.#unpack(archive(input), inner, depth);
    }
    const isScript = startsScript(head);
    if (head[0] === Tag.sequence && isBcfks({ bytes: head, text: '' }))
      return this.#note({ inner, reason: 'it is a BCFKS keystore, which is not read' });
    const { tail, isWhole, archives } = await this.#search(source, head, inner);
    if (zipAtEnd(tail)) {
      const input = again ? new Lookahead(again(), EMPTY) : isWhole && new Lookahead(() => 0, tail);
      if (input) await this.#unpack(zip(input), inner, depth);
      else this.#note({ inner, reason: 'it has a zip archive at its end, which is not unpacked in here' });
    } else if (isScript && tail.length > HEAD_BYTES && tail.subarray(-HEAD_BYTES).includes(0))
      this.#note({ inner, reason: 'it is a script with other data behind it, which is not unpacked' });
    if (archives.length === 0) return;
    const encoded = archives.map((bytes) => ({ name: '', content: [bytes].values() }));
    return this.#unpack(encoded, inner, depth);
  }

  async #unpack(members: AsyncIterable<Member> | Member[], outer: string, depth: number): Promise<void> {
    if (depth >= SCAN_LIMITS.depth)
      return this.#note({ inner: outer, reason: `it is inside more than ${SCAN_LIMITS.depth} archives` });
    for await (const { name, content, target } of members) {
      const inner = name ? outer + INSIDE + name.slice(-1024) : outer;
      if (typeof content === 'string') {
        this.#note({ inner, reason: content });
        continue;
      }
      const isIntoBlocklist = target && (isInBlocklist(target) || isInBlocklist(`${target}/any`));
      if (
        isIntoBlocklist &&
        !isInBlocklist(name) &&
        !isInBlocklist(`${name}/any`) &&
        this.#links.push({ inner, target }) > SCAN_LIMITS.links
      )
        throw new TooMuch(`it has more than ${SCAN_LIMITS.links} links into a blocklist`);
      const [source, before] = [this.#counted(sourceOf(content)), this.findings.length];
      try {
        await this.#visit(source, inner, depth + 1);
        const finding = this.findings[before];
        if (
          finding &&
          'holdings' in finding &&
          finding.inner === inner &&
          isBlocked(name, finding.holdings) &&
          this.#blocked.size < SCAN_LIMITS.findings
        ) {
          this.#blocked.set(resolve('/', name), finding.holdings);
          this.findings.splice(before, 1);
        }
      } catch (error) {
        if (error instanceof TooMuch || this.#room < 0) throw error;
        // If the fault is this archive's own, it comes again below.
        await drain(source);
        this.#note({ inner, reason: messageOf(error) });
      }
      await drain(source);
    }
    return undefined;
  }

  #counted(source: Source): Source {
    return async (into) => {
      const got = await source(into);
      // An empty file costs time too.
      if ((this.#room -= got || 512) < 0)
        throw new TooMuch(`it unpacks to more than 1 GiB, and ${SCAN_LIMITS.growth} times its size`);
      return got;
    };
  }

  /** `head` is the start of the window. */
  async #search(
    source: Source,
    head: Buffer,
    inner: string,
  ): Promise<{ tail: Buffer; isWhole: boolean; archives: Buffer[] }> {
    const reading = new FileReading(this.#judge, head, (bytes) => archiveOf(bytes) !== undefined);
    let length =
      head.length + (head.length < HEAD_BYTES ? 0 : await fill(source, WINDOW.subarray(head.length)));
    const isWhole = length < WINDOW.length;
    if (isWhole) reading.whole(WINDOW.subarray(0, length));
    else if (needsWhole(head)) {
      const whole = Buffer.allocUnsafeSlow(SCAN_LIMITS.wholeBytes);
      const size = WINDOW.copy(whole) + (await fill(source, whole.subarray(length)));
      reading.whole(whole.subarray(0, size));
      if (size === whole.length)
        reading.unread = `it is a list of more than ${SCAN_LIMITS.wholeBytes / 2 ** 20} MiB`;
    } else {
      let start = 0;
      for (; length === WINDOW.length; start = LOOK_BACK) {
        reading.window(WINDOW, start, length - REACH);
        const kept = WINDOW.copy(WINDOW, 0, length - REACH - LOOK_BACK);
        length = kept + (await fill(source, WINDOW.subarray(kept)));
        this.#onProgress();
      }
      reading.window(WINDOW.subarray(0, length), start, length);
    }
    const { holdings, unread, archives } = reading;
    if (holdings) this.#note({ inner, holdings });
    if (unread) this.#note({ inner, reason: unread });
    this.#onProgress();
    return { tail: WINDOW.subarray(0, length), isWhole, archives };
  }
}

async function drain(source: Source): Promise<void> {
  while ((await source(WINDOW)) > 0);
}

function startsScript(head: Buffer): boolean {
  return head.toString('latin1', 0, 2) === '#!';
}

/** Where the archive starts that a script runs or unpacks. 0 if there is none. */
function afterScript(head: Buffer): number {
  const binary = startsScript(head) ? head.indexOf(0) : -1;
  // Each kind of archive has a zero in its first bytes.
  for (let at = binary; at > 0 && at > binary - 200; at--)
    if (head[at - 1] === 0x0a && archiveOf(head.subarray(at))) return at;
  return 0;
}

/** Certificates in a blocklist are not trusted there. A program or a keystore is, wherever it lies. */
export function isBlocked(path: string, { format }: Holdings): boolean {
  return isInBlocklist(path) && ['PEM', 'DER', 'p11-kit'].includes(format);
}

function isInBlocklist(path: string): boolean {
  return withheldByName(basename(dirname(path))) === 'distrusted';
}

/** RFC 5934 §4: the arc of its content types, as they stand near the start of a request, a reply or a feed. */
const TAMP_CONTENT = oid('2.16.840.1.101.2.1.2.77').subarray(2);

/** No program takes its roots from one. */
function isOwnMessage(head: Buffer): boolean {
  return (
    head[0] === Tag.sequence &&
    head.subarray(0, 20).includes(Buffer.from('2a864886f70d01', 'hex')) &&
    head.subarray(0, 128).includes(TAMP_CONTENT)
  );
}
