import { type Anchor, anchorLabel } from '../anchor/anchor.js';
import type { Warn } from '../common/errors.js';
import { exportAnchors, type ExportContent, type ExportOptions } from '../exports/export.js';
import { type FolderOptions, writeFile, writeFolder } from './write.js';

export interface ExportTarget extends ExportOptions {
  readonly path: string;
}

/** Renders an export, and names each anchor that it leaves out. */
export async function renderExport(
  anchors: readonly Anchor[],
  options: ExportOptions,
  warn: Warn,
): Promise<ExportContent> {
  const { content, exported, leftOut, unenforced } = await exportAnchors(anchors, options);
  for (const { anchor, reason } of leftOut) warn(`left out ${anchorLabel(anchor)}: ${reason}`);
  for (const { anchor, warning } of unenforced) warn(`${anchorLabel(anchor)} ${warning}`);
  if (exported === 0) warn(`the ${options.format} export holds no anchor`);
  return content;
}

export function writeExport(path: string, content: ExportContent, options: FolderOptions): void {
  if (Buffer.isBuffer(content)) writeFile(path, content, options);
  else writeFolder(path, content.files, content.ours, options);
}
