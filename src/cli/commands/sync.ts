import { join } from 'node:path';
import { exportWarnings } from '../../core/exports/warnings.js';
import { readCertificateFiles } from '../../io/files/anchors.js';
import { makeFolder, writeFile } from '../../io/files/write.js';
import { planSync } from '../../desk/fleet/sync.js';
import { defineCommand } from '../command.js';
import { chosenRoots, ROOT_FILES } from '../flags/anchor-files.js';
import { CHANGE, changeStores } from '../flags/change.js';
import { one, toggle } from '../flags/flag.js';
import { chosenStores } from '../flags/fleet.js';
import { pathValue } from '../flags/values.js';
import { tell } from '../ui/output.js';

export default defineCommand({
  usage: 'sync <files...>',
  summary: "make each store's roots equal the files",
  examples: [
    'sync roots/ --key apex.key --to http://127.0.0.1:5934/ --store-cert store.pem',
    'sync roots/ --key apex.key --fleet fleet.json --dry-run',
  ],
  flags: {
    ...CHANGE,
    withinLimits: toggle("keep only the part of each store that is within this manager's limits"),
    saveBefore: one(
      'folder',
      pathValue,
      'save what each store held before it changes; `sync` of that file undoes the change',
    ),
    ...ROOT_FILES,
  },
  async run(flags, paths) {
    const { withinLimits, saveBefore } = flags;
    const stores = await chosenStores(flags);
    const known = [
      ...readCertificateFiles(flags.to.length > 0 ? [] : flags.storeCert),
      ...stores.flatMap(({ certificates }) => certificates),
    ];
    const wanted = await chosenRoots(paths, flags, known);
    tell(exportWarnings(wanted.roots, new Date()));
    return changeStores(flags, stores, {
      plan: (held, signer) => planSync(held, wanted, signer, withinLimits),
      keep: saveBefore === undefined ? undefined : (url, message) => saveReply(saveBefore, url, message),
      unchanged: 'in sync',
    });
  },
});

/** The time is in the name, so that a second slip cannot replace the way back from the first. */
function saveReply(folder: string, { host, pathname }: URL, message: Buffer): void {
  const name = `${host}${pathname}${new Date().toISOString()}`.replace(/[^\w.-]+/g, '_');
  makeFolder(folder);
  writeFile(join(folder, `${name}.tsr`), message);
}
