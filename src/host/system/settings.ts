// What `system enable` has chosen.
import { existsSync } from 'node:fs';
import * as z from 'zod/mini';
import { toJson } from '../../core/common/text.js';
import { fileError } from '../../io/files/errors.js';
import { readTextFile } from '../../io/files/read.js';
import { writeFile } from '../../io/files/write.js';
import { SETTINGS_FILE } from './paths.js';

const schema = z.object({
  version: z.literal(1),
  set: z.string(),
  /** The configuration that names the store. */
  config: z.string(),
  /** The daemon writes this file to ask root for an update. */
  request: z.string(),
  /** What runs tamp-hsm. */
  command: z.string(),
  /** A `disable` has begun, and the next `update` finishes it. */
  isEnding: z.optional(z.boolean()),
});

export type SystemSettings = z.infer<typeof schema>;

/** Undefined unless the machine follows a store. */
export function readSystemSettings(): SystemSettings | undefined {
  if (!existsSync(SETTINGS_FILE)) return undefined;
  const text = readTextFile(SETTINGS_FILE);
  try {
    return schema.parse(JSON.parse(text));
  } catch {
    throw fileError(
      SETTINGS_FILE,
      'it is damaged, or from a later release',
      'run `tamp-hsm system enable` again',
    );
  }
}

export function writeSystemSettings(settings: SystemSettings): void {
  writeFile(SETTINGS_FILE, `${toJson(settings)}\n`, { overwrite: true, mode: 0o644 });
}

export function hasSystemd(): boolean {
  return existsSync('/run/systemd/system');
}
