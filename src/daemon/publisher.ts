import { messageOf } from '../common/errors.js';
import { type ExportTarget, writeExport } from '../files/export.js';
import { identityAnchors, roleOf, type StoreState } from '../processor/state.js';
import type { Outcome, Summary } from './protocol.js';

/** Keeps what the outside sees of the store current: the exported files, and the figures for metrics. */
export class Publisher {
  readonly #targets: readonly ExportTarget[];
  #anchors: StoreState['anchors'] | undefined;
  #updatedAt = 0;
  #failures: readonly string[] = [];

  constructor(targets: readonly ExportTarget[]) {
    this.#targets = targets;
  }

  /** A file that cannot be written stops the start. Later it keeps its last good contents, until a `retry` works. */
  async publish({ anchors }: StoreState, updatedAt: number, retry: boolean): Promise<Outcome> {
    const changed = anchors !== this.#anchors;
    const due = changed || (retry && this.#failures.length > 0);
    if (!due && updatedAt === this.#updatedAt) return {};
    const warnings: string[] = [];
    if (due) {
      const failures: string[] = [];
      for (const target of this.#targets) {
        await writeExport(
          identityAnchors({ anchors }),
          target,
          (text) => changed && warnings.push(`${target.path}: ${text}`),
        ).catch((error: unknown) => {
          if (!this.#anchors) throw error;
          failures.push(`an export is out of date: ${messageOf(error)}`);
        });
      }
      warnings.push(...failures.filter((failure) => changed || !this.#failures.includes(failure)));
      this.#failures = failures;
    }
    this.#anchors = anchors;
    this.#updatedAt = updatedAt;
    return {
      warnings,
      summary: { ...figures(anchors), updatedAt, exportsCurrent: this.#failures.length === 0 },
    };
  }
}

function figures(anchors: StoreState['anchors']): Pick<Summary, 'anchors' | 'soonestExpiry'> {
  const counts = { apex: 0, management: 0, identity: 0 };
  let soonest = Infinity;
  for (const anchor of anchors) {
    counts[roleOf(anchor, anchors[0])]++;
    soonest = Math.min(soonest, anchor.tbs?.notAfter.getTime() ?? Infinity);
  }
  return { anchors: counts, soonestExpiry: soonest === Infinity ? undefined : soonest / 1000 };
}
