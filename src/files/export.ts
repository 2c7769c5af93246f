import { type BigIntStats, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { type Anchor, anchorLabel } from '../anchor/anchor.js';
import { messageOf } from '../common/errors.js';
import { exportAnchors, type ExportContent, type ExportOptions } from '../exports/export.js';
import type { Warn } from './anchors.js';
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

/** Text that differs once a file, or anything in a folder, has been touched. No program can set a ctime back. */
export function stampOf(path: string): string {
  const stamp = (stats: BigIntStats): string =>
    stats.isFile() ? `${stats.ino} ${stats.size} ${stats.ctimeNs}` : `${stats.ino}`;
  try {
    const stats = statSync(path, { bigint: true });
    if (!stats.isDirectory()) return stamp(stats);
    return readdirSync(path)
      .map((name) => `${name} ${stamp(statSync(join(path, name), { bigint: true }))}`)
      .join('\n');
  } catch (error) {
    return messageOf(error);
  }
}
