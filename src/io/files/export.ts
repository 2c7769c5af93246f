import { anchorLabel } from '../../core/anchor/anchor.js';
import { emptySetWarning, type Trust, trustInSet } from '../../core/anchor/trust.js';
import { type Failure, fromFailure, type Warn } from '../../core/common/errors.js';
import {
  type Export,
  exportAnchors,
  type ExportContent,
  type ExportOptions,
  rootsFor,
} from '../../core/exports/export.js';
import { acceptsDistrusted } from '../../core/exports/reach.js';
import { fileError } from './errors.js';
import { mountPointsOf } from './mounts.js';
import { holdsPrivateKey } from './private-key.js';
import { destinationOf, type FolderOptions, writeFile, writeFolder } from './write.js';

export interface ExportTarget extends ExportOptions {
  readonly path: string;
  /** Why its settings cannot be used, as when its password cannot be read. */
  readonly failure?: Failure;
}

/** Throws what is known to be wrong before anything is written. */
export function checkExport({ path, failure }: Pick<ExportTarget, 'path' | 'failure'>): void {
  if (failure) throw fromFailure(failure);
  if (holdsPrivateKey(path)) throw fileError(path, 'it holds a private key, which the export would replace');
}

/** Renders an export, and names each anchor that it leaves out. */
export async function renderExport(
  trust: Trust,
  options: ExportOptions,
  at: Date,
  warn: Warn,
): Promise<Export> {
  const rendered = await exportAnchors(trust, options, at);
  for (const { anchor, reason } of rendered.leftOut) warn(`left out ${anchorLabel(anchor)}: ${reason}`);
  for (const { anchor, warning } of rendered.unenforced) warn(`${anchorLabel(anchor)} ${warning}`);
  const accepts = acceptsDistrusted(trustInSet(trust, options.set), options);
  if (accepts) warn(`the export ${accepts}`);
  const emptySet = rootsFor(trust, options).length === 0 && emptySetWarning(trust, options.set);
  if (emptySet) warn(emptySet);
  if (rendered.exported === 0) warn(`the ${options.format} export holds no anchor`);
  return rendered;
}

/** Whoever can write an export can add a root, so that right is taken from others. */
export function writeExport(path: string, content: ExportContent, given: FolderOptions): void {
  const options = { ...given, closeToOthers: true };
  if (Buffer.isBuffer(content)) writeFile(path, content, options);
  else writeFolder(path, content.files, content.ours, options);
}

export function warnOfMounts(path: string, content: ExportContent, warn: Warn): void {
  for (const point of Buffer.isBuffer(content) ? mountPointsOf(destinationOf(path)) : [])
    warn(
      `${path} is mounted as a single file at ${point}, which keeps the old roots; mount its folder instead`,
    );
}
