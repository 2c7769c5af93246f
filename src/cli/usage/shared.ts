// Flags that several commands have. Each has one name and one meaning.
import { type Command, Option } from 'commander';
import { command, repeatable } from './define.js';

export function onToken(parent: Command, usage: string, description: string, ...examples: string[]): Command {
  return command(parent, usage, description, ...examples)
    .optionsGroup('Token:')
    .option('--token <uri>', 'PKCS#11 URI with module-path (default: $TAMP_HSM_TOKEN)')
    .option('--module <path>', 'PKCS#11 module, with --token-label in place of a URI')
    .option('--token-label <label>', 'label of the token')
    .option(
      '--pin-file <file>',
      'file with the PIN (default: $TAMP_HSM_PIN, a systemd credential, or a prompt)',
    )
    .option('--state-dir <folder>', 'for a store whose state is in a folder (default: $TAMP_HSM_STATE_DIR)')
    .optionsGroup('Options:');
}

export function withSecrets(target: Command): Command {
  return target
    .option(
      '--passphrase-file <file>',
      'file with the passphrase of a key file (default: $TAMP_HSM_PASSPHRASE)',
    )
    .option(
      '--pin-file <file>',
      'file with the PIN, for a key on a token (default: $TAMP_HSM_PIN, or a prompt)',
    );
}

export function withSigner(
  target: Command,
  key: Option = new Option(
    '--key <key>',
    'PKCS#8 file or PKCS#11 URI of the signing key',
  ).makeOptionMandatory(),
): Command {
  return withSecrets(target.addOption(key))
    .option('--key-id <hex>', "the signer's key id (default: the SHA-1 of its key bits)")
    .option('--seq <number>', 'sequence number (default: the clock, in microseconds)');
}

export function withOutput(target: Command): Command {
  return target
    .option('--out <file>', 'file to write (default: stdout)')
    .option('--overwrite', 'replace that file if it is there');
}

export const ca = (): Option => new Option('--ca <file>', 'roots for HTTPS, in place of the usual ones');

export const proxy = (): Option =>
  new Option(
    '--proxy <url>',
    'HTTP proxy (default: none; with NODE_USE_ENV_PROXY=1, that of the usual variables)',
  );

function withTransport(target: Command): Command {
  return target
    .addOption(ca())
    .option('--timeout <seconds>', 'how long to wait for a store; an update gets more for each entry', '15')
    .addOption(proxy())
    .option('--json', 'print JSON');
}

export const storeCert = (): Option =>
  repeatable('--store-cert <file>', 'certificate from `tamp-hsm identity`');

export function withFleet(target: Command): Command {
  return withTransport(target)
    .addOption(repeatable('--to <url>', "a store's URL"))
    .addOption(storeCert())
    .option('--fleet <file>', 'JSON file of stores, each with its URL and certificate')
    .option('--concurrency <number>', 'stores to work on at once', '16');
}

export const PURPOSE_NAMES = 'serverAuth, clientAuth, emailProtection, codeSigning or an OID';

export function withListOptions(target: Command): Command {
  return target
    .optionsGroup('Reading anchor files:')
    .option('--purpose <purpose>', `take the roots that a list trusts for this: ${PURPOSE_NAMES}`)
    .option('--password-file <file>', 'file with the password of a keystore (default: changeit, or none)')
    .option('--skip-unreadable', 'name the entries that cannot be read, and go on without them')
    .optionsGroup('Options:');
}

/** For commands that take every file that `sync` takes. */
export function withRootFiles(target: Command): Command {
  return withListOptions(target)
    .optionsGroup('Reading anchor files:')
    .option('--stream-root <file>', 'root that the signer of an InstallRoot stream must chain to')
    .option('--at <time>', "time at which the stream's signer must be valid (default: now)")
    .optionsGroup('Options:');
}

export const yes = (): Option =>
  new Option('--yes', 'answer yes to the question that a terminal would be asked');

export function withRemovalGuard(target: Command): Command {
  return target
    .option('--max-removals <number>', 'change nothing where more roots than this would be lost')
    .addOption(yes());
}

export function withTarget(target: Command): Command {
  return target
    .optionsGroup('Target (default: every store that trusts the signer):')
    .option('--target-store <file>', 'the store with this certificate')
    .option('--target-uri <uri>', 'the store with this URI')
    .addOption(repeatable('--target-community <oid>', 'the stores in this community'))
    .addOption(
      repeatable('--target-hw <type[:serial|:low-high]>', 'hardware modules, with serial numbers in hex'),
    )
    .optionsGroup('Options:');
}
