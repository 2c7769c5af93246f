import type { Anchor } from '../anchor/anchor.js';
import type { ExportContent } from '../exports/export.js';
import type { Warn } from '../files/anchors.js';
import { type ExportTarget, renderExport, stampOf, writeExport } from '../files/export.js';
import { holdsPrivateKey } from '../files/private-key.js';
import { fileError } from '../files/read.js';

/** One exported file or folder, and what it should hold. */
export class Exported {
  readonly #target: ExportTarget;
  readonly #onChange: () => void;
  #content: ExportContent | undefined;
  #owned = false;
  /** Of the path when it was last seen to be right. Undefined while it is not known to be. */
  stamp: string | undefined;

  constructor(target: ExportTarget, onChange: () => void) {
    this.#target = target;
    this.#onChange = onChange;
  }

  get path(): string {
    return this.#target.path;
  }

  async render(anchors: readonly Anchor[], warn: Warn): Promise<void> {
    this.#content = await renderExport(anchors, this.#target, (text) => warn(`${this.path}: ${text}`));
    this.stamp = undefined;
  }

  /** Writes whatever differs, and returns true if that undid somebody else's change. */
  keep(): boolean {
    const [known, found] = [this.stamp, stampOf(this.path)];
    if (found === known) return false;
    this.stamp = undefined;
    // A stamp vouches for the contents only if it was taken before they were compared.
    if (!this.#write()) {
      this.stamp = found;
      return false;
    }
    const written = stampOf(this.path);
    if (!this.#write()) this.stamp = written;
    return known !== undefined;
  }

  #write(): boolean {
    if (!this.#content) return false;
    let changed = false;
    const onChange = (): void => {
      changed = true;
      this.#onChange();
    };
    if (holdsPrivateKey(this.path))
      throw fileError(this.path, 'it holds a private key, which the export would replace');
    writeExport(this.path, this.#content, { overwrite: true, owned: this.#owned, onChange });
    this.#owned = true;
    return changed;
  }
}
