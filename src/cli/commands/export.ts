import { dirname } from 'node:path';
import { anchorLabel } from '../../core/anchor/anchor.js';
import { usageError } from '../../core/common/errors.js';
import { isoTime } from '../../core/common/text.js';
import { rootsFor } from '../../core/exports/export.js';
import { leavesAfter } from '../../core/exports/select.js';
import { renderExport, warnOfMounts, writeExport } from '../../io/files/export.js';
import { trustOf } from '../../core/processor/state.js';
import { readStore } from '../../host/store/readers/read.js';
import { asOwnerIn } from '../../io/token/owner.js';
import { defineCommand } from '../command.js';
import { EXPORT, exportOptions, FORMAT_NAMES, formatValue } from '../flags/export.js';
import { needed, one, toggle } from '../flags/flag.js';
import { chosenToken, TOKEN } from '../flags/token.js';
import { pathValue } from '../flags/values.js';
import { Exit, printBinary, warn } from '../ui/output.js';

export default defineCommand({
  usage: 'export',
  summary: 'write the identity anchors for other programs',
  examples: [
    'export --format pem-bundle --out roots.pem',
    'export --format pem-bundle --set mtls --out clients.pem',
  ],
  flags: {
    ...TOKEN,
    format: needed('format', formatValue, FORMAT_NAMES),
    out: one('path', pathValue, 'file or folder to write (default: stdout)'),
    overwrite: toggle('replace what is there'),
    ...EXPORT,
  },
  async run(flags) {
    const { format, out, overwrite } = flags;
    const [options, now] = [exportOptions(format, flags), new Date()];
    const trust = trustOf((await readStore(chosenToken(flags))).state);
    const { content } = await renderExport(trust, options, now, warn);
    for (const root of rootsFor(trust, options)) {
      const until = leavesAfter(root, options);
      if (!until || until < now) continue;
      const why =
        Number(until) === Number(root.distrustAfter) ? 'the distrust date of' : 'when --keep-dated ends for';
      warn(`export again after ${isoTime(until)}, ${why} ${anchorLabel(root)}`);
    }
    if (out !== undefined) {
      asOwnerIn(dirname(out), () => writeExport(out, content, { overwrite }));
      warnOfMounts(out, content, warn);
    } else if (!Buffer.isBuffer(content)) throw usageError(`${format} is a folder`, 'name it with --out');
    else if (format === 'pem-bundle') process.stdout.write(content);
    else printBinary(content);
    return Exit.done;
  },
});
