import type { Anchor } from '../anchor/anchor.js';
import { messageOf } from '../common/errors.js';
import type { ExportTarget } from '../files/export.js';
import { DiskFault } from '../files/write.js';
import { identityAnchors, roleOf, type StoreState } from '../processor/state.js';
import { type Changes, changesBetween } from '../store/audit.js';
import { Exported } from './exported.js';
import type { ExportsState, News, Summary } from './protocol.js';

type Anchors = StoreState['anchors'];

/** Keeps what the outside sees of the store current: the exported files, and the figures for metrics. */
export class Publisher {
  readonly #exports: readonly Exported[];
  readonly #waitForDisk: boolean;
  readonly #tell: (news: News) => void;
  #anchors: Anchors | undefined;
  #updatedAt = 0;
  #failures: readonly string[] = [];
  #filesChanged = false;
  #toldStamps: readonly (string | undefined)[] | undefined;

  constructor(targets: readonly ExportTarget[], waitForDisk: boolean, tell: (news: News) => void) {
    this.#exports = targets.map((target) => new Exported(target, () => (this.#filesChanged = true)));
    this.#waitForDisk = waitForDisk;
    this.#tell = tell;
  }

  /**
   * False if nothing is new. `audited` is what a request's own audit line names. At the start, a path that cannot be
   * written is thrown. Later its file keeps its last good contents, until `mend` works.
   */
  async publish(anchors: Anchors, updatedAt: number, audited?: Changes): Promise<boolean> {
    if (anchors === this.#anchors && updatedAt === this.#updatedAt) return false;
    const before = this.#anchors;
    const changes = before && changesBetween(before, anchors);
    const changed = keyIdsIn(changes);
    const known = new Set(keyIdsIn(audited));
    if (changed.some((keyId) => !known.has(keyId))) this.#tell({ unaudited: changes });
    if (!before || changed.length > 0) {
      const warnings: string[] = [];
      const identities = identityAnchors({ anchors });
      for (const exported of this.#exports) await exported.render(identities, (text) => warnings.push(text));
      this.#tell({ warnings });
      this.#failures = [];
      this.#keepAll((error) => !before && !(this.#waitForDisk && error instanceof DiskFault));
    }
    this.#anchors = anchors;
    this.#updatedAt = updatedAt;
    this.#tell({ summary: { ...figures(anchors), updatedAt } });
    return true;
  }

  /** Puts right what somebody has changed or deleted, and what could not be written before. It needs no token. */
  mend(): void {
    if (this.#anchors) this.#keepAll(() => false);
  }

  #keepAll(isFatal: (error: unknown) => boolean): void {
    const [warnings, failures]: [string[], string[]] = [[], []];
    for (const exported of this.#exports) {
      try {
        if (exported.keep())
          warnings.push(`${exported.path} was changed or deleted by something else, and is written again`);
      } catch (error) {
        if (isFatal(error)) throw error;
        failures.push(`an export is out of date: ${messageOf(error)}`);
      }
    }
    warnings.push(...failures.filter((failure) => !this.#failures.includes(failure)));
    this.#failures = failures;
    const stamps = this.#exports.map(({ stamp }) => stamp);
    const same = this.#toldStamps?.every((stamp, index) => stamp === stamps[index]);
    if (same && warnings.length === 0 && !this.#filesChanged) return;
    const exports: ExportsState = this.#exports.map(({ path, stamp }) => ({ path, stamp }));
    this.#tell({ warnings, exports, filesChanged: this.#filesChanged });
    this.#toldStamps = stamps;
    this.#filesChanged = false;
  }
}

function keyIdsIn(changes: Changes | undefined): string[] {
  return changes ? [...changes.added, ...changes.removed] : [];
}

function figures(anchors: Anchors): Omit<Summary, 'updatedAt'> {
  const trusted = anchors.filter(({ distrust }) => !distrust);
  const counts = { apex: 0, management: 0, identity: 0 };
  for (const anchor of trusted) counts[roleOf(anchor, anchors[0])]++;
  return {
    anchors: counts,
    distrusted: anchors.length - trusted.length,
    expiries: trusted.flatMap(expiryOf).toSorted((a, b) => a - b),
  };
}

function expiryOf({ tbs }: Anchor): number[] {
  return tbs ? [tbs.notAfter.getTime() / 1000] : [];
}
