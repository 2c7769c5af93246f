import { type Command, Option } from 'commander';
import { command, repeatable, runs } from './define.js';
import { onToken, withFleet, withRootFiles, withSigner } from './shared.js';

export function addListCommand(program: Command): void {
  onToken(program, 'list', 'show the anchors, communities and counters', 'list --json')
    .option('--json', 'print JSON')
    .action(runs(async () => (await import('../commands/list.js')).list));
}

export function addStatusCommand(program: Command): void {
  const status = command(
    program,
    'status',
    'show what each store holds, and what needs attention',
    'status --key monitor.key --fleet fleet.json --against roots/ --record record.json',
    "status --key monitor.key --fleet fleet.json --trusts 'Example Root' --html report.html",
    'status --receipts receipts/ --store-cert store.pem',
  );
  const key = new Option(
    '--key <key>',
    "PKCS#8 file or PKCS#11 URI of the key that asks; a query voids that key's unsent requests",
  );
  withRootFiles(withFleet(withSigner(status, key)))
    .addOption(repeatable('--against <file>', 'file or folder of the roots that each store should hold'))
    .addOption(
      repeatable('--trusts <root>', 'say who trusts this: a file, key id, fingerprint or part of a name'),
    )
    .option('--expires-within <days>', 'list the anchors that expire this soon', '90')
    .option('--all', 'on a terminal, show long lists and key ids in full')
    .option('--html <file>', 'also write a report as one page')
    .option('--overwrite', 'replace that file even if it is no earlier report')
    .optionsGroup('Noticing a restored token:')
    .option('--record <file>', 'keep what each store has proved, and report a store that has gone back')
    .addOption(repeatable('--accept <url>', 'take this rolled-back store as it is now'))
    .option('--no-probe', 'do not first try a used sequence number, which a sound store refuses and logs')
    .optionsGroup('For stores that follow a feed:')
    .option('--receipts <folder>', 'read the receipts here, in place of asking the stores; needs no key')
    .option('--max-age <seconds>', 'a store whose newest receipt is older has failed')
    .action(runs(async () => (await import('../commands/status.js')).status));
}
