// A flag that is typed and changes nothing in its run draws a warning. It is no error, as scripts may rely on that.
import { isTokenUri } from '../io/token/uri.js';
import type { Configuration } from './flags/host-file.js';

/** What a run was given, on the command line or in the configuration. */
interface Run {
  readonly args: readonly string[];
  readonly texts: (long: string) => readonly string[];
  /** Of each export. */
  readonly formats: readonly string[];
}

interface Rule {
  /** The commands, without their subcommands. */
  readonly in: readonly string[];
  readonly flags: readonly string[];
  readonly when: (run: Run) => boolean;
  readonly why: string;
}

type Condition = Pick<Rule, 'when' | 'why'>;

const has = ({ texts }: Run, ...flags: string[]): boolean => flags.some((long) => texts(long).length > 0);
const given = (long: string): Condition => ({ when: (run) => has(run, long), why: `with --${long}` });
const without = (...flags: string[]): Condition => ({
  when: (run) => !has(run, ...flags),
  why: `without ${flags.map((long) => `--${long}`).join(' or ')}`,
});
const noFormat = (pattern: RegExp, what: string): Condition => ({
  when: ({ formats }) => !formats.some((format) => pattern.test(format)),
  why: `without ${what}`,
});
const noFiles = (...flags: string[]): Condition => ({
  when: (run) => run.args.length === 0 && !has(run, ...flags),
  why: 'where no anchor file is read',
});
const signingKeys = ({ texts }: Run): string[] =>
  ['key', 'previous-key', 'approver', 'kit', 'new-key'].flatMap(texts);

const HOSTS = ['daemon', 'enroll'];
const EXPORTS = [...HOSTS, 'export'];
const SIGNERS = ['publish', 'approve', 'sync', 'distrust', 'status', 'anchor', 'keygen', 'request'];
const LISTS = ['take', 'purpose', 'password-file', 'skip-unreadable', 'stream-root'];
const SENDING = ['concurrency', 'timeout', 'ca', 'proxy'];
const SIGNING = ['key', 'key-id', 'seq', 'pin-file', 'passphrase-file'];

export const RULES: readonly Rule[] = [
  {
    in: ['status', 'plan', 'publish', 'approve', 'sync', 'inspect', 'scan'],
    flags: ['at'],
    when: without('stream-root').when,
    why: "without --stream-root: it is the time for a stream's signer, and this answer is for now",
  },
  { in: ['status'], flags: [...SIGNING, ...SENDING, 'no-probe'], ...given('receipts') },
  { in: ['status'], flags: ['no-probe'], ...without('record') },
  { in: ['status'], flags: ['overwrite'], ...without('html', 'prometheus') },
  { in: ['status'], flags: ['all'], ...given('json') },
  { in: ['status'], flags: LISTS, ...without('against', 'trusts') },
  { in: ['inspect'], flags: ['signer'], ...given('request') },
  { in: ['request'], flags: ['held', 'store-cert'], ...without('remove') },
  {
    in: ['keygen'],
    flags: ['algorithm'],
    when: (run) => has(run, 'key') && has(run, 'no-contingency'),
    why: 'where no key is made',
  },
  {
    in: ['plan'],
    flags: ['concurrency', 'timeout'],
    when: ({ texts }) => !texts('impact').some((text) => text.includes('://')),
    why: 'where no server is asked',
  },
  {
    in: EXPORTS,
    flags: ['purpose', 'drop-constraints', 'keep-dated'],
    ...noFormat(/^p/, 'an export in PEM or PKCS#12'),
  },
  { in: ['approve'], flags: LISTS, ...without('against') },
  { in: ['plan'], flags: ['set'], ...without('impact', 'config') },
  {
    in: ['publish'],
    flags: ['within-limits', 'max-removals', 'store-cert', 'if-changed'],
    ...given('heartbeat'),
  },
  { in: ['publish'], flags: LISTS, ...noFiles('distrust', 'undo-distrust') },
  { in: ['publish'], flags: ['within-limits', 'store-cert'], ...noFiles() },
  { in: ['init'], flags: LISTS, ...noFiles('anchors') },
  { in: ['init', 'enroll'], flags: ['accept-rollback'], ...without('tpm') },
  { in: ['repair'], flags: LISTS, ...noFiles() },
  { in: ['sync', 'distrust'], flags: ['why', 'save-before'], ...given('dry-run') },
  { in: ['export', 'anchor', 'send', 'request'], flags: ['overwrite'], ...without('out') },
  { in: ['daemon'], flags: ['listen', 'no-tamp', 'tls-cert', 'tls-key', 'feed-interval'], ...given('once') },
  {
    in: ['daemon'],
    flags: ['tls-cert', 'tls-key', 'no-tamp'],
    when: ({ texts }) => texts('listen').includes('none'),
    why: 'with --listen none',
  },
  { in: ['enroll'], flags: ['feed-interval'], when: () => true, why: 'here, as it polls once' },
  { in: HOSTS, flags: ['scan-except'], ...without('scan') },
  { in: ['scan'], flags: LISTS, ...without('against') },
  { in: ['scan', 'log'], flags: ['all'], ...given('json') },
  { in: HOSTS, flags: ['on-change-timeout'], ...without('on-change') },
  { in: HOSTS, flags: ['set'], ...noFormat(/./, 'an export') },
  { in: EXPORTS, flags: ['embed-constraints'], ...noFormat(/^pem/, 'an export in PEM') },
  {
    in: EXPORTS,
    flags: ['embed-distrust'],
    ...noFormat(/^pem-(?:bundle|directory-hash)$/, 'a pem-bundle or pem-directory-hash export'),
  },
  {
    in: ['export'],
    flags: ['apex', 'feed-name', 'feed-max-age', 'community', 'ca', 'proxy'],
    ...without('from-feed'),
  },
  {
    in: ['export'],
    flags: ['token', 'softhsm', 'tpm', 'module', 'token-label', 'pin-file', 'state-dir'],
    ...given('from-feed'),
  },
  { in: EXPORTS, flags: ['password-file'], ...noFormat(/^pkcs12$/, 'a pkcs12 export') },
  {
    in: SIGNERS,
    flags: ['pin-file'],
    when: (run) => !signingKeys(run).some(isTokenUri),
    why: 'without a key on a token',
  },
  {
    in: SIGNERS.filter((name) => name !== 'keygen'),
    flags: ['passphrase-file'],
    when: (run) => signingKeys(run).every(isTokenUri),
    why: 'without a key file',
  },
];

/** What only the configuration gives draws none, as one file serves several commands. */
export function idleFlagWarnings(
  command: string,
  args: readonly string[],
  typed: ReadonlyMap<string, readonly string[]>,
  configuration: Configuration | undefined,
): string[] {
  const isTyped = (long: string): boolean => Boolean(typed.get(long)?.length);
  const texts = (long: string): readonly string[] =>
    (isTyped(long) ? typed.get(long) : configuration?.givenFor(long).texts) ?? [];
  const formats = HOSTS.includes(command)
    ? [
        ...texts('export').map((text) => text.replace(/=.*/s, '')),
        ...(configuration?.exports ?? []).map(({ values }) => values.format),
      ]
    : texts('format');
  const run = { args, texts, formats };
  const warnings = new Map<string, string>();
  for (const rule of RULES.filter((each) => each.in.includes(command) && each.when(run)))
    for (const long of rule.flags.filter(isTyped))
      if (!warnings.has(long)) warnings.set(long, `--${long} has no effect ${rule.why}`);
  return [...warnings.values()];
}
