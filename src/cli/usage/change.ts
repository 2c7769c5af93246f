import type { Command } from 'commander';
import { command, runs } from './define.js';
import { onToken, storeCert, withFleet, withRootFiles, withSigner, withTransport } from './shared.js';

export function addChangeCommands(program: Command): void {
  withTransport(
    command(
      program,
      'send <request>',
      'post a request, and verify and show the reply',
      'send update.tur --to http://127.0.0.1:5934/ --store-cert store.pem',
    ),
  )
    .requiredOption('--to <url>', "the store's URL")
    .addOption(storeCert().makeOptionMandatory())
    .option('--out <file>', 'also save the reply')
    .option('--overwrite', 'replace that file even if it is no earlier reply')
    .action(runs(async () => (await import('../commands/send.js')).send));

  const sync = command(
    program,
    'sync <files...>',
    "make each store's identity anchors equal the files",
    'sync roots/ --key apex.key --to http://127.0.0.1:5934/ --store-cert store.pem',
    'sync roots/ --key apex.key --fleet fleet.json --dry-run',
  );
  withRootFiles(withFleet(withSigner(sync)))
    .option('--dry-run', 'only show the difference; exit 1 if there is one')
    .action(runs(async () => (await import('../commands/sync.js')).sync));

  onToken(
    program,
    'process <request>',
    'process one request from a file',
    'process update.tur --out update.tuc',
  )
    .requiredOption('--out <file>', 'where to write the signed reply')
    .option('--overwrite', 'replace that file even if it is no earlier reply')
    .action(runs(async () => (await import('../commands/process.js')).processFile));
}
