// What `sync` and `distrust` share: each works out a change for every store, and sends it.
import type { StoreAddress } from '../../desk/client/exchange.js';
import { sequenceNumbers } from '../../desk/client/requests.js';
import { Session } from '../../desk/client/session.js';
import { changeFleet, type ChangeOptions } from '../../desk/fleet/change.js';
import { changeReport } from '../../desk/fleet/change-report.js';
import { type ExitCode, show } from '../ui/output.js';
import { Progress } from '../ui/progress.js';
import { removalGuard } from '../ui/removal-guard.js';
import { toggle, type Values } from './flag.js';
import { chosenTransport, FLEET } from './fleet.js';
import { REMOVALS } from './output.js';
import { SIGNER, WHY, withSigner } from './signer.js';

export const CHANGE = {
  ...SIGNER,
  ...WHY,
  ...FLEET,
  ...REMOVALS,
  dryRun: toggle('only show the difference; exit 1 if there is one'),
};

export async function changeStores(
  flags: Values<typeof CHANGE>,
  stores: readonly StoreAddress[],
  options: Pick<ChangeOptions, 'plan' | 'keep'> & { readonly unchanged: string },
): Promise<ExitCode> {
  const { dryRun } = flags;
  const transport = chosenTransport(flags, flags.timeout);
  const progress = new Progress(stores.length, flags.concurrency);
  const guard = removalGuard(flags, (ask) => progress.paused(ask));
  const results = await withSigner(flags, (signer) =>
    changeFleet(
      new Session({ signer, nextSeqNum: sequenceNumbers(flags.seq), transport, why: flags.why }),
      stores,
      progress,
      {
        ...options,
        guard,
        dryRun,
        onSending: progress.onSending,
      },
    ),
  );
  return show(changeReport(results, dryRun, options.unchanged), flags.json);
}
