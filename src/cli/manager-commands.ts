import { type Command, Option } from 'commander';
import { command, repeatable, runs } from './define.js';

function withSecrets(target: Command): Command {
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

function withSigner(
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

function withOutput(target: Command): Command {
  return target
    .option('--out <file>', 'file to write (default: stdout)')
    .option('--overwrite', 'replace that file if it is there');
}

function withTransport(target: Command): Command {
  return target
    .option('--ca <file>', 'roots for HTTPS, in place of the usual ones')
    .option('--timeout <seconds>', 'how long to wait for a store; an update gets more for each entry', '15')
    .option('--json', 'print JSON');
}

const storeCert = (): Option => repeatable('--store-cert <file>', 'certificate from `tamp-hsm identity`');

function request(
  parent: Command,
  usage: string,
  description: string,
  examples: string[],
  key?: Option,
): Command {
  const target = withOutput(withSigner(command(parent, usage, description, ...examples), key))
    .addOption(repeatable('--cert <file>', 'certificates of a signer that is certified through a path'))
    .addOption(repeatable('--crl <file>', 'CRL to go with them'))
    .optionsGroup('Target (default: every store that trusts the signer):')
    .option('--target-store <file>', 'the store with this certificate')
    .option('--target-uri <uri>', 'the store with this URI')
    .addOption(repeatable('--target-community <oid>', 'the stores in this community'))
    .addOption(
      repeatable('--target-hw <type[:serial|:low-high]>', 'hardware modules, with serial numbers in hex'),
    )
    .optionsGroup('Options:');
  return usage === 'adjust' ? target : target.option('--terse', 'ask for the short form of the reply');
}

function addRequestCommands(program: Command): void {
  const parent = command(
    program,
    'request',
    'write one signed request',
    'request status --key apex.key --out query.tsq',
  );
  const load = (): Promise<typeof import('./commands/request.js')> => import('./commands/request.js');

  request(parent, 'status', 'ask what a store holds', [
    'request status --key apex.key --out query.tsq',
  ]).action(runs(async () => (await load()).status));

  request(parent, 'update', 'remove, add and change anchors, in that order', [
    'request update --key apex.key --add new.pem --remove old.pem --out update.tur',
  ])
    .addOption(repeatable('--add <file>', 'file or folder of anchors to add'))
    .addOption(repeatable('--remove <file|key-id>', 'anchors to remove; a key id needs --held'))
    .addOption(
      repeatable('--change <file>', 'anchors to put in place of the stored ones with the same key and form'),
    )
    .addOption(
      repeatable(
        '--held <file>',
        'where to look key ids up: anchor files, or a verbose reply with --store-cert',
      ),
    )
    .addOption(storeCert())
    .option(
      '--preset <number>',
      "counter for the management anchors added or changed (default: this request's number)",
    )
    .action(runs(async () => (await import('./commands/update.js')).update));

  request(
    parent,
    'apex',
    'replace the apex',
    [
      'request apex --key apex.key --apex next.ta --out apex.tau',
      'request apex --kit apex.kit --apex next.ta --out recover.tau',
    ],
    new Option('--key <key>', 'PKCS#8 file or PKCS#11 URI of the present apex key'),
  )
    .addOption(
      new Option('--kit <file>', 'contingency kit of the present apex, if its key is lost').conflicts([
        'key',
        'seq',
        'cert',
      ]),
    )
    .requiredOption('--apex <file>', 'the new apex anchor')
    .option('--clear-anchors', 'remove every other anchor')
    .option('--clear-communities', 'leave every community')
    .option(
      '--preset <number>',
      "counter for the new apex (default: this request's number; with --kit, the clock)",
    )
    .action(runs(async () => (await load()).apex));

  request(parent, 'community', 'leave and join communities, in that order', [
    'request community --key apex.key --add 1.3.6.1.4.1.32473.1 --out join.tcu',
  ])
    .addOption(repeatable('--add <oid>', 'community to join'))
    .addOption(repeatable('--remove <oid>', 'community to leave'))
    .addOption(new Option('--remove-all', 'leave every community').conflicts('remove'))
    .action(runs(async () => (await load()).community));

  request(parent, 'adjust', "raise the signer's counter, which voids its earlier requests", [
    'request adjust --key apex.key --out adjust.tsa',
  ]).action(runs(async () => (await load()).adjust));
}

export function addManagerCommands(program: Command): void {
  withSecrets(
    command(
      program,
      'keygen',
      'make a manager key, or an apex with its contingency kit',
      'keygen --apex --out apex',
      'keygen --out operations',
    ),
  )
    .requiredOption(
      '--out <prefix>',
      'writes PREFIX.key and PREFIX.pub; for an apex PREFIX.key, PREFIX.ta and PREFIX.kit',
    )
    .addOption(
      new Option('--algorithm <name>', 'type of key')
        .choices(['p256', 'p384', 'p521', 'rsa', 'ed25519'])
        .default('p256'),
    )
    .option('--apex', 'make an apex')
    .option('--name <dn>', 'name of the apex (default: CN=TAMP apex and its key id)')
    .option('--key <key>', 'make the apex for this key, a file or a PKCS#11 URI, and not for a new one')
    .option('--no-contingency', 'make no kit, for a token that cannot unwrap')
    .action(runs(async () => (await import('./commands/keygen.js')).keygen));

  withOutput(
    withSecrets(
      command(
        program,
        'anchor [certificate]',
        'wrap a certificate, or a name and a key, with constraints',
        'anchor root.pem --permit dns:example.com --out root.ta',
        "anchor --name 'CN=Operations' --key operations.pub --may-sign status --may-sign update --out operations.ta",
      ),
    ),
  )
    .option('--name <dn>', 'name, in place of a certificate')
    .option('--key <key>', 'public or private key file, or PKCS#11 URI, to go with --name')
    .option('--key-id <hex>', "key id (default: the certificate's, or the SHA-1 of the key bits)")
    .option('--title <text>', 'title, of up to 64 characters')
    .addOption(repeatable('--permit <subtree>', 'permitted names: dns:, email:, uri:, ip: or dn:'))
    .addOption(repeatable('--exclude <subtree>', 'excluded names'))
    .addOption(repeatable('--policy <oid>', 'acceptable policy'))
    .option('--require-explicit-policy', 'a path must be valid for an acceptable policy')
    .option('--inhibit-policy-mapping', 'allow no policy mapping')
    .option('--inhibit-any-policy', 'anyPolicy matches nothing')
    .option('--path-length <number>', 'most intermediates below the anchor')
    .addOption(
      repeatable(
        '--may-sign <type>',
        'make a management anchor: status, update, community, adjust, any, or an OID',
      ),
    )
    .action(runs(async () => (await import('./commands/anchor.js')).anchor));

  addRequestCommands(program);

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
    .action(runs(async () => (await import('./commands/send.js')).send));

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
    .action(runs(async () => (await import('./commands/sync.js')).sync));

  command(
    program,
    'inspect <file>',
    'explain a TAMP message, an InstallRoot stream or an anchor file',
    'inspect update.tuc --store-cert store.pem --request update.tur',
  )
    .addOption(storeCert())
    .option('--request <file>', 'with --store-cert: verify that the file is the reply to this request')
    .option('--json', 'print JSON')
    .action(runs(async () => (await import('./commands/inspect.js')).inspect));
}
