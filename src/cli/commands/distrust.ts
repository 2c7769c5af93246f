import { existsSync } from 'node:fs';
import { typedId } from '../../core/anchor/identify.js';
import { readKeyHolders } from '../../io/files/anchors.js';
import { findSuspects, planDistrust, planUndo } from '../../desk/fleet/distrust.js';
import { defineCommand } from '../command.js';
import { listOptions, LISTS } from '../flags/anchor-files.js';
import { CHANGE, changeStores } from '../flags/change.js';
import { toggle } from '../flags/flag.js';
import { chosenStores } from '../flags/fleet.js';
import { warn } from '../ui/output.js';

const idIn = (item: string): string | undefined => (existsSync(item) ? undefined : typedId(item));

export default defineCommand({
  usage: 'distrust <files...>',
  summary: 'take keys out of each store, and keep them out; name each by a file, a key id or a fingerprint',
  examples: [
    'distrust compromised.pem --key apex.key --fleet fleet.json',
    'distrust 5b1f0c6e2a9d47c3 --undo --key apex.key --fleet fleet.json',
  ],
  flags: { ...CHANGE, undo: toggle('lift the distrust; a `sync` can then add the root again'), ...LISTS },
  async run(flags, items) {
    const { undo } = flags;
    const stores = await chosenStores(flags);
    const ids = items.flatMap((item) => idIn(item) ?? []);
    const files = items.filter((item) => !idIn(item));
    const inFiles = readKeyHolders(files, warn, listOptions(flags)).map(({ anchor }) => anchor);
    const since = new Date();
    return changeStores(flags, stores, {
      plan(held, signer) {
        const { suspects, problems } = findSuspects(held, inFiles, ids);
        const planned = undo ? planUndo(held, suspects, signer) : planDistrust(held, suspects, signer, since);
        return { ...planned, problems: [...planned.problems, ...problems] };
      },
      unchanged: undo ? 'not distrusted' : 'distrusted already',
    });
  },
});
