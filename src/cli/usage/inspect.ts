import type { Command } from 'commander';
import { command, runs } from './define.js';
import { storeCert } from './shared.js';

export function addInspectCommand(program: Command): void {
  command(
    program,
    'inspect <file>',
    'explain a TAMP message, an InstallRoot stream or an anchor file',
    'inspect update.tuc --store-cert store.pem --request update.tur',
  )
    .addOption(storeCert())
    .option('--request <file>', 'with --store-cert: verify that the file is the reply to this request')
    .option('--json', 'print JSON')
    .action(runs(async () => (await import('../commands/inspect.js')).inspect));
}
