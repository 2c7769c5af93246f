import type { Command } from 'commander';
import { repeatable, runs } from './define.js';
import { onToken, withListOptions } from './shared.js';

function withChoices(target: Command): Command {
  return target
    .option('--host-crypto', 'have the host verify requests and unwrap the contingency key')
    .option(
      '--reply-key <key>',
      'p256, rsa, or the PKCS#11 URI of a key on the token (default: p256, or else rsa)',
    );
}

export function addProvisionCommands(program: Command): void {
  withChoices(
    onToken(
      program,
      'doctor',
      'say what a token needs to hold a store, or check its store; with none chosen, list the tokens',
      'doctor --module /usr/lib/softhsm/libsofthsm2.so',
    ),
  )
    .option('--json', 'print JSON')
    .action(runs(async () => (await import('../commands/doctor.js')).doctor));

  onToken(
    program,
    'init-token',
    'initialise a blank token; one in use is left as it is',
    "init-token --token 'pkcs11:token=anchors;slot-id=0?module-path=/opt/hsm/p11.so' --pin-file pin --so-pin-file so-pin",
  )
    .option(
      '--so-pin-file <file>',
      "file with the security officer's PIN (default: $TAMP_HSM_SO_PIN, or a prompt)",
    )
    .option('--print-uri', 'print a URI that selects the token from now on, as its slot may change')
    .action(runs(async () => (await import('../commands/init-token.js')).initToken));

  withListOptions(
    withChoices(
      onToken(
        program,
        'init',
        'make a store on an initialised token',
        'init --apex apex.ta --anchors roots.pem --uri urn:example:gateway-1',
      ),
    ),
  )
    .requiredOption('--apex <file>', 'the apex anchor')
    .addOption(repeatable('--anchors <file>', 'file or folder of anchors to start with'))
    .addOption(repeatable('--community <oid>', 'community that the store is in'))
    .option('--hw-type <oid>', "hardware type in the store's name, with --hw-serial")
    .option('--hw-serial <hex>', "serial number in the store's name")
    .option('--uri <uri>', 'URI that names the store (default, if it has no other name: a new urn:uuid)')
    .action(runs(async () => (await import('../commands/init.js')).init));

  withListOptions(
    onToken(
      program,
      'repair [file...]',
      'put back lost anchors from files that hold them, and clear up after a crash; stop every host first',
      'repair roots.pem apex.ta',
    ),
  ).action(runs(async () => (await import('../commands/repair.js')).repair));

  onToken(program, 'identity', 'print the certificate of the reply key', 'identity > store.pem').action(
    runs(async () => (await import('../commands/list.js')).identity),
  );
}
