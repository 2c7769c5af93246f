import type { Command } from 'commander';
import { repeatable, runs } from './define.js';
import { onToken, PURPOSE_NAMES } from './shared.js';

export function addVerifyCommand(program: Command): void {
  onToken(
    program,
    'verify <certificates...>',
    'validate the first certificate to an identity anchor',
    'verify server.pem --host www.example.com --purpose serverAuth',
    'verify server.pem intermediates.pem --crl root.crl --crl ca.crl',
  )
    .option('--host <name>', 'DNS name or IP address that the certificate must be for')
    .option('--purpose <purpose>', `what the whole path must allow: ${PURPOSE_NAMES}`)
    .addOption(
      repeatable(
        '--crl <file>',
        'CRL, or a folder of them; with any, every certificate on the path needs one',
      ),
    )
    .option('--at <time>', 'time of validation, as 2030-01-31T12:00:00Z (default: now)')
    .option('--json', 'print JSON')
    .action(runs(async () => (await import('../commands/verify.js')).verify));
}
