import { type Command, Option } from 'commander';
import { command, repeatable, runs } from './define.js';

const FORMATS = 'pem-bundle, pem-directory-hash, pkcs12 or rfc5914';

function onToken(parent: Command, usage: string, description: string, ...examples: string[]): Command {
  return command(parent, usage, description, ...examples)
    .optionsGroup('Token:')
    .option('--token <uri>', 'PKCS#11 URI with module-path (default: $TAMP_HSM_TOKEN)')
    .option('--module <path>', 'PKCS#11 module, with --token-label in place of a URI')
    .option('--token-label <label>', 'label of the token')
    .option(
      '--pin-file <file>',
      'file with the PIN (default: $TAMP_HSM_PIN, a systemd credential, or a prompt)',
    )
    .optionsGroup('Options:');
}

function withExportOptions(target: Command): Command {
  return target
    .option(
      '--drop-constraints',
      'export the bare certificate of an anchor whose constraints the format cannot carry',
    )
    .option('--password-file <file>', 'file with the password for pkcs12 (default password: changeit)');
}

export function addStoreCommands(program: Command): void {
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
    .action(runs(async () => (await import('./commands/init.js')).initToken));

  onToken(
    program,
    'init',
    'make a store on an initialised token',
    'init --apex apex.ta --anchors roots.pem --uri urn:example:gateway-1',
  )
    .requiredOption('--apex <file>', 'the apex anchor')
    .addOption(repeatable('--anchors <file>', 'file or folder of anchors to start with'))
    .addOption(repeatable('--community <oid>', 'community that the store is in'))
    .option('--hw-type <oid>', "hardware type in the store's name, with --hw-serial")
    .option('--hw-serial <hex>', "serial number in the store's name")
    .option('--uri <uri>', 'URI that names the store (default, if it has no other name: a new urn:uuid)')
    .addOption(
      new Option('--reply-key <type>', 'type of the key that signs replies')
        .choices(['p256', 'rsa'])
        .default('p256'),
    )
    .action(runs(async () => (await import('./commands/init.js')).init));

  onToken(program, 'identity', 'print the certificate of the reply key', 'identity > store.pem').action(
    runs(async () => (await import('./commands/list.js')).identity),
  );

  withExportOptions(
    onToken(
      program,
      'daemon',
      'serve TAMP over HTTP',
      'daemon --listen 0.0.0.0:5934 --export pem-bundle=/var/lib/tamp-hsm/roots.pem',
    )
      .option('--listen <host:port>', 'address to listen on', '127.0.0.1:5934')
      .option('--tls-cert <file>', 'serve HTTPS with this certificate chain')
      .option('--tls-key <file>', 'private key for --tls-cert')
      .option('--token-timeout <seconds>', 'how long one token call may take before it counts as hung', '5')
      .option('--wait', 'if the token is not there at the start, keep trying')
      .addOption(repeatable('--export <format=path>', `keep an export current: ${FORMATS}`)),
  ).action(runs(async () => (await import('./commands/daemon.js')).daemon));

  onToken(
    program,
    'process <request>',
    'process one request from a file',
    'process update.tur --out update.tuc',
  )
    .requiredOption('--out <file>', 'where to write the signed reply')
    .option('--overwrite', 'replace that file even if it is no earlier reply')
    .action(runs(async () => (await import('./commands/process.js')).processFile));

  onToken(program, 'list', 'show the anchors, communities and counters', 'list --json')
    .option('--json', 'print JSON')
    .action(runs(async () => (await import('./commands/list.js')).list));

  withExportOptions(
    onToken(
      program,
      'export',
      'write the identity anchors for other programs',
      'export --format pem-bundle --out roots.pem',
    )
      .requiredOption('--format <format>', FORMATS)
      .option('--out <path>', 'file or folder to write (default: stdout)')
      .option('--overwrite', 'replace what is there'),
  ).action(runs(async () => (await import('./commands/export.js')).exportStore));

  onToken(
    program,
    'verify <certificates...>',
    'validate the first certificate to an identity anchor',
    'verify server.pem intermediates.pem --crl root.crl --crl ca.crl',
  )
    .addOption(repeatable('--crl <file>', 'CRL; with any, every certificate on the path needs one'))
    .option('--at <time>', 'time of validation, as 2030-01-31T12:00:00Z (default: now)')
    .option('--json', 'print JSON')
    .action(runs(async () => (await import('./commands/verify.js')).verify));

  onToken(
    program,
    'doctor',
    'try what the product needs on a token; with none chosen, list the tokens',
    'doctor --module /usr/lib/softhsm/libsofthsm2.so',
  )
    .option('--json', 'print JSON')
    .action(runs(async () => (await import('./commands/doctor.js')).doctor));
}
