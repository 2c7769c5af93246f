import type { Command } from 'commander';
import { command, runs } from './define.js';
import { storeCert, withRootFiles } from './shared.js';

export function addInspectCommand(program: Command): void {
  withRootFiles(
    command(
      program,
      'inspect <file...>',
      'explain a TAMP message or an InstallRoot stream, or preview the anchors in files and folders',
      'inspect certdata.txt --purpose serverAuth',
      'inspect update.tuc --store-cert store.pem --request update.tur',
    ),
  )
    .addOption(storeCert())
    .option('--request <file>', 'with --store-cert: verify that the file is the reply to this request')
    .option('--signer <file>', "the signer's anchor, to show whose approval a request lacks")
    .option('--json', 'print JSON')
    .action(runs(async () => (await import('../commands/inspect.js')).inspect));
}
