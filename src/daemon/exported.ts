import { lstatSync, rmSync } from 'node:fs';
import type { Anchor } from '../anchor/anchor.js';
import type { Warn } from '../common/errors.js';
import type { ExportContent } from '../exports/export.js';
import { type ExportTarget, renderExport, writeExport } from '../files/export.js';
import { holdsPrivateKey } from '../files/private-key.js';
import { aboutFile, fileError } from '../files/read.js';
import { stampOf } from '../files/stamps.js';

/** One exported file or folder, and what it should hold. */
export class Exported {
  readonly #target: ExportTarget;
  readonly #onChange: () => void;
  #content: ExportContent | undefined;
  /** How the path was left by the last write that worked. */
  #left: { readonly stamp: string; readonly indirect: boolean } | undefined;
  #current = false;

  constructor(target: ExportTarget, onChange: () => void) {
    this.#target = target;
    this.#onChange = onChange;
  }

  get path(): string {
    return this.#target.path;
  }

  /** Undefined while the export is not known to be right. */
  get stamp(): string | undefined {
    return this.#current ? this.#left?.stamp : undefined;
  }

  async render(anchors: readonly Anchor[], warn: Warn): Promise<void> {
    this.#content = await renderExport(anchors, this.#target, (text) => warn(`${this.path}: ${text}`));
    this.#current = false;
  }

  /** Writes whatever differs, and returns true if that undid somebody else's change. */
  keep(): boolean {
    const [content, known] = [this.#content, this.stamp];
    let stamp = stampOf(this.path);
    if (!content || stamp === known) return false;
    this.#current = false;
    if (this.#left && stamp !== this.#left.stamp) this.#clearTheWay();
    const changed = this.#write(content);
    // A stamp vouches for the contents only if it was taken before they were compared.
    if (changed) stamp = stampOf(this.path);
    this.#left = { stamp, indirect: this.#left?.indirect ?? isIndirect(this.path) };
    this.#current = !changed || !this.#write(content);
    return changed && known !== undefined;
  }

  /** Mending must not destroy a key, nor follow a link that was not there at the start. */
  #clearTheWay(): void {
    if (!this.#left?.indirect && isIndirect(this.path)) aboutFile(this.path, () => rmSync(this.path));
    else if (holdsPrivateKey(this.path))
      throw fileError(this.path, 'it holds a private key, which the export would replace');
  }

  #write(content: ExportContent): boolean {
    let changed = false;
    const onChange = (): void => {
      changed = true;
      this.#onChange();
    };
    writeExport(this.path, content, { overwrite: true, owned: this.#left !== undefined, onChange });
    return changed;
  }
}

/** A link, a pipe or a device: what is written there ends up somewhere else. */
function isIndirect(path: string): boolean {
  const stats = aboutFile(path, () => lstatSync(path, { throwIfNoEntry: false }));
  return stats !== undefined && !stats.isFile() && !stats.isDirectory();
}
