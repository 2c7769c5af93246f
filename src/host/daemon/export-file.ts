import { lstatSync } from 'node:fs';
import { dirname } from 'node:path';
import { commonNameOf } from '../../core/anchor/anchor.js';
import { emptySetWarning, type Trust, trustInSet } from '../../core/anchor/trust.js';
import { sha256Hex } from '../../core/common/bytes.js';
import { unlessFaulty, type Warn } from '../../core/common/errors.js';
import { type Export, rootsFor } from '../../core/exports/export.js';
import { acceptsDistrusted } from '../../core/exports/reach.js';
import { leavesAfter } from '../../core/exports/select.js';
import { byReason } from '../../core/exports/warnings.js';
import { aboutFile, fileError } from '../../io/files/errors.js';
import {
  checkExport,
  type ExportTarget,
  renderExport,
  warnOfMounts,
  writeExport,
} from '../../io/files/export.js';
import { inodeOf, stampOf } from '../../io/files/stamps.js';
import { destinationOf, removeFile } from '../../io/files/write.js';
import { Lock } from '../../io/token/lock.js';
import { Journal } from './journal.js';

/** This many repairs within this time show that something else keeps the same file. */
const WRITE_CONFLICT = { repairs: 5, withinMs: 30_000 };

/** One exported file or folder, and what it should hold. */
export class ExportFile {
  readonly #target: ExportTarget;
  readonly #onChange: () => void;
  readonly #journal: Journal;
  /** Where the path led when it was claimed. A link that is made or changed later is not followed. */
  #destination = '';
  #wasPlain = false;
  #rendered: Export | undefined;
  #emptySet: string | undefined;
  #accepts: string | undefined;
  /** How the last write that worked left it. */
  #left: string | undefined;
  #current = false;
  #repairs: number[] = [];

  constructor(target: ExportTarget, journal: Journal, onChange: () => void) {
    this.#target = target;
    this.#journal = journal;
    this.#onChange = onChange;
  }

  get path(): string {
    return this.#target.path;
  }

  /** Undefined while the export is not known to be right. */
  get stamp(): string | undefined {
    return this.#current ? this.#left : undefined;
  }

  get hasWriteConflict(): boolean {
    return (
      this.#repairs.filter((at) => at > performance.now() - WRITE_CONFLICT.withinMs).length >=
      WRITE_CONFLICT.repairs
    );
  }

  get notes(): string[] {
    const leftOut = byReason(this.#rendered?.leftOut ?? [], 'root', commonNameOf).map(
      (text) => `left out of ${this.path}, as ${text}`,
    );
    return this.#emptySet ? [`${this.path} is empty, as ${this.#emptySet}`] : leftOut;
  }

  get unenforced(): string[] {
    return this.#accepts ? [`${this.path} ${this.#accepts}`] : [];
  }

  /** For as long as this process lives. Another container's daemon is not seen here, and shows as a write conflict. */
  async claim(): Promise<void> {
    if (this.#destination) return;
    checkExport(this.#target);
    const destination = destinationOf(this.path);
    const folder = aboutFile(this.path, () => inodeOf(dirname(destination)));
    this.#wasPlain = !isIndirect(destination);
    if (this.#wasPlain && !(await new Lock().take(`export/${sha256Hex(`${folder} ${destination}`)}`)))
      throw fileError(
        this.path,
        'another export keeps that path already',
        'give each export a path of its own',
      );
    this.#destination = destination;
  }

  hasRootsIn(trust: Trust): boolean {
    return rootsFor(trust, this.#target).length > 0;
  }

  /** The times at which a distrust date takes a root out. */
  datesIn(trust: Trust): number[] {
    return rootsFor(trust, this.#target).flatMap((root) => leavesAfter(root, this.#target)?.getTime() ?? []);
  }

  async render(trust: Trust, at: Date, warn: Warn): Promise<void> {
    this.#emptySet = this.hasRootsIn(trust) ? undefined : emptySetWarning(trust, this.#target.set);
    this.#accepts = acceptsDistrusted(trustInSet(trust, this.#target.set), this.#target);
    this.#rendered = await renderExport(trust, this.#target, at, (text) => warn(`${this.path}: ${text}`));
    unlessFaulty(() => this.#rendered && warnOfMounts(this.path, this.#rendered.content, warn));
  }

  get wasWritten(): boolean {
    return this.#left !== undefined;
  }

  get isRendered(): boolean {
    return this.#rendered !== undefined;
  }

  /** The store or the time has moved on from what it holds. */
  outdate(): void {
    [this.#current, this.#rendered] = [false, undefined];
  }

  /** Writes whatever differs, and returns true if that undid somebody else's change. */
  keep(): boolean {
    const [rendered, known] = [this.#rendered, this.stamp];
    let stamp = stampOf(this.path);
    if (!rendered || stamp === known) return false;
    this.#current = false;
    const relinked = this.#left !== undefined && stamp !== this.#left && this.#clearTheWay();
    const changed = this.#write(rendered) || relinked;
    // A stamp vouches for the contents only if it was taken before they were compared.
    if (changed) stamp = stampOf(this.path);
    this.#left = stamp;
    this.#current = !changed || !this.#write(rendered);
    const repaired = changed && known !== undefined;
    if (repaired || !this.#current)
      this.#repairs = [...this.#repairs, performance.now()].slice(-WRITE_CONFLICT.repairs);
    return repaired;
  }

  /** Mending must not destroy a key, nor follow a link that was not there at the start. True if it put a link back. */
  #clearTheWay(): boolean {
    const [path, destination] = [this.path, this.#destination];
    if (!this.#wasPlain) return false;
    return aboutFile(path, () => {
      if (isIndirect(destination)) removeFile(destination);
      for (const file of new Set([path, destination])) if (!isIndirect(file)) checkExport({ path: file });
      if (unlessFaulty(() => destinationOf(path)) === destination) return false;
      removeFile(path, destination);
      this.#onChange();
      return true;
    });
  }

  #write({ content }: Export): boolean {
    let changed = false;
    const onChange = (): void => {
      changed = true;
      this.#onChange();
    };
    const isFolder = !Buffer.isBuffer(content);
    const owned = this.#left !== undefined || (isFolder && this.#isNotedAsOurs());
    writeExport(this.#destination, content, { overwrite: true, neverWaits: true, owned, onChange });
    if (isFolder && !this.#isNotedAsOurs()) this.#journal.write(this.#entry, `${inodeOf(this.#destination)}`);
    return changed;
  }

  get #entry(): string {
    return `folder-${sha256Hex(this.#destination).slice(0, 16)}`;
  }

  /** A stranger's file in a folder that an earlier run wrote must not keep a removed root there. */
  #isNotedAsOurs(): boolean {
    return String(this.#journal.read(this.#entry)) === (inodeOf(this.#destination) ?? '');
  }
}

/** A link, a pipe or a device: what is written there ends up somewhere else. */
function isIndirect(path: string): boolean {
  const stats = aboutFile(path, () => lstatSync(path, { throwIfNoEntry: false }));
  return stats !== undefined && !stats.isFile() && !stats.isDirectory();
}
