import type { Command } from 'commander';
import { command, runs } from './define.js';
import { onToken, withFleet, withSecrets, yes } from './shared.js';

export function addDeliveryCommands(program: Command): void {
  withSecrets(
    command(
      program,
      'approve <file>',
      'add your approval to a request or a feed',
      'approve update.tur --key approver.key --signer apex.ta',
    ),
  )
    .requiredOption('--key <key>', 'file or PKCS#11 URI of your key')
    .option(
      '--signer <file>',
      "the signer's anchor, to check the request's signature and show whose approval it lacks",
    )
    .addOption(yes())
    .action(runs(async () => (await import('../commands/approve.js')).approve));

  const send = command(
    program,
    'send <request>',
    'post a request to stores, and verify their replies',
    'send update.tur --to http://127.0.0.1:5934/ --store-cert store.pem',
    'send update.tur --fleet fleet.json',
  );
  withFleet(send)
    .option('--out <file>', 'with one store, also save the reply')
    .option('--overwrite', 'replace that file even if it is no earlier reply')
    .action(runs(async () => (await import('../commands/send.js')).send));

  onToken(
    program,
    'process <file>',
    "process a request or a feed, on the store's host",
    'process update.tur --out update.tuc',
  )
    .requiredOption('--out <file>', 'where to write the signed reply')
    .option('--overwrite', 'replace that file even if it is no earlier reply')
    .action(runs(async () => (await import('../commands/process.js')).processFile));
}
