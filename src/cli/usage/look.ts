import type { Command } from 'commander';
import { runs } from './define.js';
import { onToken } from './shared.js';

export function addLookCommands(program: Command): void {
  onToken(program, 'list', 'show the anchors, communities and counters', 'list --json')
    .option('--json', 'print JSON')
    .action(runs(async () => (await import('../commands/list.js')).list));
}
