import { statSync } from 'node:fs';
import { splitTrust } from '../../core/anchor/trust.js';
import { someOf } from '../../core/common/text.js';
import { trustOf } from '../../core/processor/state.js';
import { baselineOf } from '../../core/scan/holdings.js';
import { scanReport } from '../../host/scan/report.js';
import { scan } from '../../host/scan/walk.js';
import { readStore } from '../../host/store/readers/read.js';
import { aboutFile } from '../../io/files/errors.js';
import { defineCommand } from '../command.js';
import { chosenBaseline, ROOT_FILES } from '../flags/anchor-files.js';
import { many, toggle } from '../flags/flag.js';
import { JSON_OUTPUT } from '../flags/output.js';
import { chosenScan, SCAN_EXCEPT } from '../flags/scan.js';
import { chosenToken, TOKEN } from '../flags/token.js';
import { pathValue } from '../flags/values.js';
import { note, show, tell } from '../ui/output.js';
import { counterLine } from '../ui/progress.js';

export default defineCommand({
  usage: 'scan [paths...]',
  summary: 'find every file that holds a distrusted key, or other roots; with no path, on all local disks',
  examples: ['scan /usr /opt', 'scan image.tar --against prod.feed'],
  flags: {
    against: many(
      'file',
      pathValue,
      "what is trusted and distrusted: a feed, a trust file or any anchor files (default: this host's store)",
    ),
    except: many('path', pathValue, 'a file or folder to leave out; for one in an archive, ARCHIVE!/PATH'),
    scanExcept: SCAN_EXCEPT,
    all: toggle('list every file with other roots, and every one that was not read'),
    ...JSON_OUTPUT,
    ...TOKEN,
    ...ROOT_FILES,
  },
  async run(flags, paths) {
    for (const path of paths) aboutFile(path, () => statSync(path));
    const trust =
      flags.against.length > 0
        ? splitTrust(await chosenBaseline(flags.against, flags))
        : trustOf((await readStore(chosenToken(flags))).state);
    const order = {
      ...chosenScan(paths.length > 0 ? paths : ['/'], [...flags.except, ...flags.scanExcept], flags),
      baseline: baselineOf(trust),
    };
    const progress = counterLine('file');
    const result = await scan(order, progress.show).finally(progress.clear);
    const report = scanReport(result, trust.distrusted, flags.all, process.stdout.isTTY);
    if (flags.scanExcept.length > 0) note(`left out by scan-except: ${someOf(flags.scanExcept, 3)}`);
    // First, so that the verdict is the last thing on the screen.
    tell(report);
    return show({ ...report, notes: [], hints: [] }, flags.json);
  },
});
