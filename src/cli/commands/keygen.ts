import { keysOf } from '../../core/common/collections.js';
import { usageError } from '../../core/common/errors.js';
import { givenPassphrase } from '../../io/files/private-key.js';
import { canAsk, offerPassphrase } from '../../io/files/prompt.js';
import { checkWritable, writeFile } from '../../io/files/write.js';
import { writePem } from '../../core/formats/pem.js';
import { readPublicHalf } from '../../desk/keys/access.js';
import { generateKey, makeApex } from '../../desk/keys/generate.js';
import { parseName } from '../../core/x509/name-string.js';
import { shownKeyId } from '../../core/x509/public-key.js';
import { defineCommand } from '../command.js';
import { APPROVERS, chosenApprovalRule } from '../flags/approvers.js';
import { needed, one, orDefault, toggle, unless, type Values } from '../flags/flag.js';
import { nameValue, oneOf, pathValue, withoutPin } from '../flags/values.js';
import { Exit, type ExitCode, note, printLines, warn } from '../ui/output.js';

const ALGORITHMS = ['p256', 'p384', 'p521', 'rsa', 'ed25519'] as const;

const flags = {
  out: needed(
    'prefix',
    pathValue,
    'writes PREFIX.key and PREFIX.pub; for an apex PREFIX.key, PREFIX.ta and PREFIX.kit',
  ),
  algorithm: orDefault('name', oneOf(ALGORITHMS), `type of key: ${ALGORITHMS.join(', ')}`, 'p256'),
  apex: toggle('make an apex'),
  name: one('dn', nameValue, 'name of the apex (default: CN=TAMP apex and its key id)'),
  key: one('key', withoutPin, 'make the apex for this key, a file or a PKCS#11 URI, and not for a new one'),
  contingency: unless('make no kit, for a token that cannot unwrap'),
  ...APPROVERS,
  yes: toggle('on a terminal, do not offer a passphrase'),
};

export default defineCommand({
  usage: 'keygen',
  summary: 'make a manager key, or an apex with its contingency kit',
  examples: ['keygen --apex --out apex', 'keygen --out operations'],
  flags,
  run: keygen,
});

const FILES = {
  key: { mode: 0o600, about: 'the private key. It signs requests; keep it secret' },
  kit: {
    mode: 0o600,
    about:
      'the contingency kit. Lock it away offline, apart from the key: it alone can replace a lost apex, and whoever has it can take the store',
  },
  ta: { mode: undefined, about: 'the apex anchor, which each new store needs. It is not secret' },
  pub: { mode: undefined, about: 'the public key, for `anchor --key`' },
} as const;

async function chosenPassphrase(options: Values<typeof flags>): Promise<string | undefined> {
  const given = givenPassphrase(options);
  if (given !== undefined || options.yes || !canAsk()) return given;
  return offerPassphrase('Passphrase to protect the new key (Enter for none): ');
}

async function keygen(options: Values<typeof flags>): Promise<ExitCode> {
  const { out, algorithm, apex, name, contingency } = options;
  if (!apex && (name !== undefined || options.key !== undefined || !contingency))
    throw usageError('--name, --key and --no-contingency need --apex');
  if (!apex && options.approver.length > 0)
    throw usageError('--approver needs --apex', "for a manager's key, give it to `anchor`");
  const rule = await chosenApprovalRule(options);
  const given = options.key === undefined ? undefined : await readPublicHalf(options.key, options);
  const wanted = { key: !given, kit: apex && contingency, ta: apex, pub: !apex };
  const hint = 'key files are never overwritten; choose another --out';
  for (const kind of keysOf(FILES)) if (wanted[kind]) checkWritable(`${out}.${kind}`, { hint });

  const passphrase = wanted.key || wanted.kit ? await chosenPassphrase(options) : undefined;
  const { key, privatePem } = given
    ? { key: given, privatePem: undefined }
    : generateKey(algorithm, passphrase);
  const keyId = shownKeyId(key);
  const made = apex
    ? makeApex(
        name ?? parseName(`CN=TAMP apex ${keyId.slice(0, 16)}`),
        key,
        contingency ? generateKey(algorithm, passphrase) : undefined,
        rule,
      )
    : undefined;
  const contents = {
    key: privatePem,
    kit: made?.kit,
    ta: made?.anchor,
    pub: apex ? undefined : writePem('PUBLIC KEY', key.der),
  };
  const files = keysOf(FILES).flatMap((kind) => {
    const content = contents[kind];
    return content === undefined ? [] : { ...FILES[kind], path: `${out}.${kind}`, content };
  });

  for (const { path, content, mode, about } of files) {
    writeFile(path, content, { mode, hint });
    note(`wrote ${path}: ${about}`);
  }
  if (apex && !contingency) warn('without a kit, losing the apex key means provisioning every store again');
  if (rule.size > 0 && contingency)
    warn('the kit needs no approval, so keep it where no one person can reach it');
  printLines([keyId]);
  return Exit.done;
}
