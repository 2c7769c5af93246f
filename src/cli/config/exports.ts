// The exports of the hosts that have a configuration, for a desk. Nothing that the file names is opened or run.
import { DEFAULT_SET } from '../../core/anchor/sets.js';
import { usageError, type Warn } from '../../core/common/errors.js';
import type { HostExport } from '../../desk/plan/readers.js';
import { withOwnOptions } from '../flags/host-file.js';
import { readSettings } from '../settings-file/read.js';
import { CONFIG } from './shape.js';

export function exportsOfSet(paths: readonly string[], set: string, warn: Warn): HostExport[] {
  const found = paths.flatMap((file) => {
    const { values, lists } = readSettings(file, CONFIG);
    const own = [
      ...values.export.map((target) => ({ ...values, ...target })),
      ...lists.exports.map((entry) => ({
        ...withOwnOptions(values, entry),
        format: entry.values.format,
        path: entry.values.path,
      })),
    ].filter((each) => (each.set ?? (each.format === 'rfc5914' ? set : DEFAULT_SET)) === set);
    if (own.length === 0) warn(`${file} was not judged, as it has no export of the set ${set}; see --set`);
    return own;
  });
  if (found.length === 0)
    throw usageError(
      `${paths.join(', ')}: no export has the set ${set}`,
      'name the set with --set, or leave --config out',
    );
  return found;
}
