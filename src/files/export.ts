import { type Anchor, anchorLabel } from '../anchor/anchor.js';
import { exportAnchors, type ExportOptions } from '../exports/export.js';
import type { Warn } from './anchors.js';
import { writeFile, writeFolder } from './write.js';

const HASHED_NAME = /^[\da-f]{8}\.\d+$/;

export interface ExportTarget extends ExportOptions {
  readonly path: string;
  readonly overwrite: boolean;
}

/** Renders an export, and names each anchor that it leaves out. */
export async function renderExport(
  anchors: readonly Anchor[],
  options: ExportOptions,
  warn: Warn,
): Promise<Buffer | ReadonlyMap<string, Buffer>> {
  const { content, exported, leftOut, unenforced } = await exportAnchors(anchors, options);
  for (const { anchor, reason } of leftOut) warn(`left out ${anchorLabel(anchor)}: ${reason}`);
  for (const anchor of unenforced)
    warn(`${anchorLabel(anchor)} has constraints that programs reading ${options.format} may ignore`);
  if (exported === 0) warn(`the ${options.format} export holds no anchor`);
  return content;
}

export async function writeExport(
  anchors: readonly Anchor[],
  target: ExportTarget,
  warn: Warn,
): Promise<void> {
  const content = await renderExport(anchors, target, warn);
  if (Buffer.isBuffer(content)) writeFile(target.path, content, target);
  else writeFolder(target.path, content, HASHED_NAME, target);
}
