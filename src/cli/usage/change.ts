import type { Command } from 'commander';
import { command, repeatable, runs } from './define.js';
import { onToken, storeCert, withSigner, withTransport } from './shared.js';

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

  withTransport(
    withSigner(
      command(
        program,
        'sync <files...>',
        "make each store's identity anchors equal the files",
        'sync roots/ --key apex.key --to http://127.0.0.1:5934/ --store-cert store.pem',
        'sync roots/ --key apex.key --fleet fleet.json --dry-run',
      ),
    ),
  )
    .addOption(repeatable('--to <url>', "a store's URL"))
    .addOption(storeCert())
    .option('--fleet <file>', 'JSON file of stores, each with its URL and certificate')
    .option('--dry-run', 'only show the difference; exit 1 if there is one')
    .option('--stream-root <file>', 'root that the signer of an InstallRoot stream must chain to')
    .option('--at <time>', "time at which the stream's signer must be valid (default: now)")
    .option('--concurrency <number>', 'stores to work on at once', '16')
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
