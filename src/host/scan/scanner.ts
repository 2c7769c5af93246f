// A host's own scans: after each change of its distrust records, and daily. The journal has the last one.
import { type ChildProcess, fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import type { Logger } from 'pino';
import { groupBy } from '../../core/common/collections.js';
import { messageOf } from '../../core/common/errors.js';
import { DAY_MS } from '../../core/common/limits.js';
import { count, printable } from '../../core/common/text.js';
import { recordsHash, type ScanSummary, shortPath } from '../../core/message/scan-summary.js';
import type { Baseline } from '../../core/scan/holdings.js';
import { stampOfFile } from '../../io/files/stamps.js';
import { forSystem } from './paths.js';
import type { ScanOrder } from './walk.js';
import * as z from 'zod/mini';

export interface ScanOptions {
  readonly paths: readonly string[];
  readonly except: readonly string[];
}

export interface ScanHealth {
  readonly summary: ScanSummary;
  readonly problems: readonly string[];
  readonly notes: readonly string[];
}

const foundSchema = z.object({
  path: z.string(),
  onDisk: z.string(),
  distrusted: z.readonly(z.array(z.string())),
});
const lastSchema = z.object({
  found: z.array(foundSchema),
  unread: z.number(),
  firstUnread: z.optional(z.object({ path: z.string(), reason: z.string() })),
  /** The files that have held a key in this scan or the one before. One that is put back is seen at once. */
  watched: z.array(z.string()),
  settings: z.string(),
  records: z.string(),
  at: z.number(),
});

type LastScan = z.infer<typeof lastSchema>;
export type ChildOrder = ScanOrder & Pick<LastScan, 'watched'>;
/** `unsure` are the watched files that it could not read. */
export type ChildAnswer = Pick<LastScan, 'found' | 'unread' | 'firstUnread'> & { unsure: string[] };

interface Notes {
  read(name: string): Buffer | undefined;
  write(name: string, content: string): void;
}

const ENTRY = 'scan';
const LOOK_MS = 60_000;
const RETRY_MS = 10 * 60_000;
const STALL_MS = 10 * 60_000;
const MOST_NAMED = 5;

export class Scanner {
  readonly #options: ScanOptions;
  readonly #journal: Notes;
  readonly #log: Logger;
  readonly #changed: () => void;
  readonly #timer: NodeJS.Timeout;
  /** Of each file that was found, as it was before this process last read it. */
  readonly #stamps = new Map<string, string>();
  #keys: Baseline['distrusted'] | undefined;
  #last: LastScan | undefined;
  #failure: { readonly text: string; readonly at: number } | undefined;
  #child: ChildProcess | undefined;
  #work: Promise<void> = Promise.resolve();
  #isStopped = false;

  constructor(options: ScanOptions, journal: Notes, log: Logger, changed: () => void) {
    [this.#options, this.#journal, this.#log, this.#changed] = [options, journal, log, changed];
    this.#timer = setInterval(() => void this.look(), LOOK_MS).unref();
  }

  get #records(): string {
    return recordsHash((this.#keys ?? []).map(({ identity }) => identity));
  }

  get health(): ScanHealth {
    const { found = [], unread = 0, firstUnread, at, records } = this.#last ?? {};
    const held = found
      .flatMap(({ path, distrusted }) => distrusted.map((keyId) => ({ keyId, path })))
      .filter(({ keyId }) => this.#keys?.some((key) => key.keyId === keyId));
    const named = held
      .slice(0, MOST_NAMED)
      .map(({ keyId, path }) => `${shortPath(path)} holds the distrusted key ${keyId.slice(0, 40)}`);
    const more =
      held.length > MOST_NAMED
        ? [
            `${count(held.length - MOST_NAMED, 'more file')} with a distrusted key; \`tamp-hsm scan\` on the host names all`,
          ]
        : [];
    return {
      summary: {
        last: at === undefined || records === undefined ? undefined : { at: new Date(at), records },
        unread,
        held: [...groupBy(held, ({ keyId }) => keyId)].map(([keyId, files]) => ({
          keyId,
          files: files.length,
          paths: files.slice(0, 20).map(({ path }) => path),
        })),
      },
      problems: [...named, ...more, ...(this.#failure ? [`its scan failed: ${this.#failure.text}`] : [])],
      notes: [
        ...(records === this.#records ? [] : ['it has not been scanned since its distrust records changed']),
        ...(firstUnread
          ? [
              `its scan could not read ${count(unread, 'file')}, such as ${shortPath(firstUnread.path, 150)}: ${firstUnread.reason}`,
            ]
          : []),
      ],
    };
  }

  /** The store is open, or its records have changed. A scan for the earlier ones is given up. */
  follow(keys: Baseline['distrusted']): void {
    const before = this.#keys && this.#records;
    this.#keys = keys;
    if (before === undefined) this.#resume();
    else if (before !== this.#records) this.#child?.kill('SIGKILL');
  }

  /** Scans if that is due, and else reads again the files that were found. With `retries`, also soon after a failure. */
  look(retries = false): Promise<void> {
    if (retries) this.#failure = undefined;
    return (this.#work = this.#work.then(() => this.#look()));
  }

  stop(): void {
    this.#isStopped = true;
    clearInterval(this.#timer);
    this.#child?.kill('SIGKILL');
  }

  #resume(): void {
    try {
      const last = lastSchema.parse(JSON.parse(String(this.#journal.read(ENTRY))));
      if (last.settings === JSON.stringify(this.#options)) this.#last = last;
    } catch {
      // It is scanned again.
    }
  }

  async #look(): Promise<void> {
    const [last, records, now] = [this.#last, this.#records, Date.now()];
    if (!this.#keys || this.#isStopped || performance.now() - (this.#failure?.at ?? -Infinity) < RETRY_MS)
      return;
    const isDue = last?.records !== records || last.at > now || now - last.at >= DAY_MS;
    const watched = last?.watched ?? [];
    const touched = watched.filter((path) => this.#stamps.get(path) !== stampAt(path));
    if (!isDue && touched.length === 0 && !this.#failure) return;
    this.#stamps.clear();
    for (const path of watched) this.#stamps.set(path, stampAt(path));
    try {
      if (!isDue) {
        const again = await this.#scan(touched.filter((path) => stampAt(path) !== 'ENOENT'));
        const [was, is] = [last.found, again.found].map((files) =>
          files
            .flatMap((file) => (touched.includes(file.onDisk) ? JSON.stringify(file) : []))
            .toSorted()
            .join(),
        );
        if (was === is && !this.#failure) return;
      }
      // A file that has gone may only have a new name, so all is scanned again.
      const { found, unread, firstUnread } = await this.#scan(this.#options.paths);
      const earlier = isDue ? (last?.found.map(({ onDisk }) => onDisk) ?? []) : watched;
      this.#last = {
        found,
        unread,
        firstUnread,
        watched: [...new Set([...found.map(({ onDisk }) => onDisk), ...earlier])],
        settings: JSON.stringify(this.#options),
        records,
        at: now,
      };
      this.#failure = undefined;
      this.#journal.write(ENTRY, JSON.stringify(this.#last));
      this.#log.info({ found: found.length, unread }, 'scanned for distrusted keys');
    } catch (error) {
      this.#stamps.clear();
      if (this.#isStopped || records !== this.#records) return;
      this.#failure = { text: messageOf(error), at: performance.now() };
      this.#log.error(printable(`the scan failed: ${messageOf(error)}`));
    }
    this.#changed();
  }

  /** A file that can no longer be read has not been shown to be clean. */
  async #scan(paths: readonly string[]): Promise<ChildAnswer> {
    const answer = await this.#run(paths);
    const kept = (this.#last?.found ?? []).filter(
      ({ onDisk }) =>
        answer.unsure.includes(onDisk) &&
        stampAt(onDisk) !== 'ENOENT' &&
        !answer.found.some((file) => file.onDisk === onDisk),
    );
    return { ...answer, found: [...answer.found, ...kept] };
  }

  #run(paths: readonly string[]): Promise<ChildAnswer> {
    const order: ChildOrder = {
      paths,
      watched: this.#last?.watched ?? [],
      except: this.#options.except,
      baseline: { roots: [], distrusted: this.#keys ?? [] },
    };
    return new Promise((resolve, reject) => {
      const child = fork(fileURLToPath(new URL('scan.js', import.meta.url)), {
        env: {},
        stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
      });
      this.#child = child;
      const stall = setTimeout(() => {
        reject(new Error(`it made no headway for ${STALL_MS / 60_000} minutes, as on a dead disk or mount`));
        child.kill('SIGKILL');
      }, STALL_MS).unref();
      child.on('message', (answer: ChildAnswer | 'alive') =>
        answer === 'alive' ? stall.refresh() : resolve(answer),
      );
      child.on('error', reject).once('close', (code, signal) => {
        clearTimeout(stall);
        reject(new Error(`its process ended with ${signal ?? code}`));
      });
      child.send(order);
    });
  }
}

function stampAt(path: string): string {
  return stampOfFile(forSystem(path));
}
