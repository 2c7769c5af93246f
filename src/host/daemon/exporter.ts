// Keeps all exports equal to the store, and knows which of them are not.
import { existsSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import type { Trust } from '../../core/anchor/trust.js';
import { messageOf, toFailure } from '../../core/common/errors.js';
import type { ExportTarget } from '../../io/files/export.js';
import { inodeOf } from '../../io/files/stamps.js';
import { SETTINGS_FILE } from '../system/paths.js';
import { type SystemState, SystemWatch } from '../system/watch.js';
import { ExportFile } from './export-file.js';
import type { Journal } from './journal.js';
import type { ExportsState, WorkerEvent } from './protocol.js';

export interface ExporterOptions {
  readonly targets: readonly ExportTarget[];
  readonly config: string | undefined;
  /** Whether the faults that these exports have at the start end the daemon. */
  readonly isFatal: (faults: readonly unknown[]) => boolean;
  /** The store is to get its roots from a feed. */
  readonly awaitsFeed: boolean;
  readonly journal: Journal;
  readonly tell: (event: WorkerEvent) => void;
}

const HELD_BACK = 'it is left as it was until the store has taken its feed';

export class Exporter {
  state: ExportsState | undefined;
  readonly #options: ExporterOptions;
  readonly #exports: readonly ExportFile[];
  #trust: Trust | undefined;
  #rendered: Trust | undefined;
  /** The times for which the exports are right: a distrust date takes a root out, and a clock that is put back returns it. */
  #valid = { from: 0, until: 0 };
  #neverWorked = false;
  /** A new store has nothing yet to replace these with. A root of another set does not change that. */
  readonly #heldBack: Set<ExportFile>;
  #noted: string | undefined;
  #started = false;
  #notes: readonly string[] = [];
  #changes = 0;
  #watch: SystemWatch | undefined;
  #system: SystemState | undefined;
  #work: Promise<void> = Promise.resolve();

  constructor(options: ExporterOptions) {
    const { targets, awaitsFeed, journal } = options;
    this.#options = options;
    this.#exports = targets.map((target) => new ExportFile(target, journal, () => this.#changes++));
    const written = String(awaitsFeed && journal.read('exports'));
    this.#heldBack = new Set(
      this.#exports.filter(({ path }) => awaitsFeed && !written.includes(JSON.stringify(path))),
    );
  }

  get #kept(): ExportFile[] {
    return this.#exports.filter((exported) => !this.#heldBack.has(exported));
  }

  /** An export that cannot be written keeps its last good contents, and holds back no other. */
  update(trust: Trust): Promise<void> {
    this.#trust = trust;
    return this.mend();
  }

  /** The store has taken its feed, so even no roots at all are what it should export. */
  release(): Promise<void> {
    this.#heldBack.clear();
    return this.mend();
  }

  /** Puts right what somebody has changed or deleted, and what could not be written before. It needs no token. */
  mend(): Promise<void> {
    const work = this.#work.then(() => this.#mend());
    this.#work = work.catch(() => {});
    return work;
  }

  async #mend(): Promise<void> {
    const trust = this.#trust;
    if (!trust) return;
    const [now, warnings]: [Date, string[]] = [new Date(), []];
    const atStart = !this.state;
    for (const exported of this.#heldBack)
      if (trust.distrusted.length > 0 || exported.hasRootsIn(trust)) this.#heldBack.delete(exported);
    this.#noteKept();
    this.#outdateIfDue(trust, now);
    const faults = new Map<ExportFile, unknown>();
    for (const exported of this.#exports)
      await this.#keep(exported, trust, now, warnings).catch((error: unknown) => faults.set(exported, error));
    const found = [...faults.values()];
    if (atStart && found.length > 0 && this.#options.isFatal(found)) throw found[0];
    this.#neverWorked = [...faults.keys()].some(({ wasWritten }) => !wasWritten);
    await this.#lookAtSystem(trust, now, warnings);
    this.#tell(warnings, (exported) => {
      if (faults.has(exported)) {
        const { message, hint } = toFailure(faults.get(exported));
        return message.replace(`${exported.path}: `, '') + (hint ? `; ${hint}` : '');
      }
      if (this.#heldBack.has(exported)) return HELD_BACK;
      return exported.hasWriteConflict || exported.stamp === undefined
        ? 'something else keeps writing it'
        : undefined;
    });
  }

  async #keep(exported: ExportFile, trust: Trust, now: Date, warnings: string[]): Promise<void> {
    const isHeldBack = this.#heldBack.has(exported);
    await exported.claim();
    if (isHeldBack) return;
    if (!exported.isRendered) {
      await exported.render(trust, now, (text) => warnings.push(text));
      this.#notes = this.#exports.flatMap(({ notes }) => notes);
    }
    if (exported.keep() && !exported.hasWriteConflict)
      warnings.push(`${exported.path} was changed or deleted by something else, and is written again`);
  }

  /** Root's work counts as a change, so that programs are reloaded after it. */
  async #lookAtSystem(trust: Trust, now: Date, warnings: string[]): Promise<void> {
    const [before, { config }] = [this.#system, this.#options];
    try {
      const settings =
        config !== undefined && existsSync(SETTINGS_FILE)
          ? (await import('../system/settings.js')).readSystemSettings()
          : undefined;
      const isOurs = settings && !settings.isEnding && inodeOf(settings.config) === inodeOf(config ?? '');
      if (isOurs) this.#watch ??= new (await import('../system/watch.js')).SystemWatch();
      this.#system = isOurs ? await this.#watch?.look(settings, trust, now) : undefined;
    } catch (error) {
      const problems = [`the machine's roots cannot be compared with the store's: ${messageOf(error)}`];
      this.#system = { stamp: undefined, problems, isWaiting: false, notes: [], unenforced: [] };
    }
    const { stamp, isWaiting, problems = [] } = this.#system ?? {};
    if (this.state && (this.#system ? stamp !== undefined && stamp !== before?.stamp : before))
      this.#changes++;
    if (!isWaiting)
      warnings.push(...problems.filter((text) => before?.isWaiting || !before?.problems.includes(text)));
  }

  #noteKept(): void {
    const kept = this.#kept;
    const paths = JSON.stringify(kept.map(({ path }) => path));
    if (paths !== this.#noted && kept.length > 0) this.#options.journal.write('exports', paths);
    this.#noted = paths;
    this.#started ||= kept.length > 0 || this.#exports.length === 0 || this.#system !== undefined;
  }

  #outdateIfDue(trust: Trust, now: Date): void {
    const time = now.getTime();
    if (trust === this.#rendered && time > this.#valid.from && time <= this.#valid.until) return;
    const dates = this.#exports.flatMap((exported) => exported.datesIn(trust));
    this.#rendered = trust;
    this.#valid = {
      from: Math.max(...dates.filter((date) => date < time)),
      until: Math.min(...dates.filter((date) => date >= time)),
    };
    for (const exported of this.#exports) exported.outdate();
  }

  #tell(warnings: string[], faultOf: (exported: ExportFile) => string | undefined): void {
    const before = this.state;
    const files = this.#exports.map((exported, index) => {
      const [{ path, stamp }, fault] = [exported, faultOf(exported)];
      const problem = fault && `the export ${path} is out of date: ${fault}`;
      // To wait for the first feed is no fault in itself, and the poller says if that goes wrong.
      if (problem && fault !== HELD_BACK && problem !== before?.files[index]?.problem) warnings.push(problem);
      return { path, stamp, problem };
    });
    const same =
      before?.changes === this.#changes &&
      before.notes === this.#notes &&
      before.started === this.#started &&
      isDeepStrictEqual(before.system, this.#system) &&
      before.files.every(
        ({ stamp, problem }, at) => stamp === files[at]?.stamp && problem === files[at]?.problem,
      );
    if (same && warnings.length === 0) return;
    const neverWorked = this.#neverWorked;
    const unenforced = this.#exports.flatMap((exported) => exported.unenforced);
    this.state = {
      files,
      unenforced,
      system: this.#system,
      notes: this.#notes,
      changes: this.#changes,
      started: this.#started,
      neverWorked,
    };
    for (const text of warnings) this.#options.tell({ kind: 'warning', text });
    this.#options.tell({ kind: 'exports', exports: this.state });
  }
}
