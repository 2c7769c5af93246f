// How a machine's files differ from what they should hold, as the steps that would put them right. It changes nothing.
import { existsSync, lstatSync, readdirSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { isLimited } from '../../core/anchor/limits.js';
import { SERVER_AUTH } from '../../core/anchor/use-limits.js';
import { EMPTY, sha256Hex } from '../../core/common/bytes.js';
import { uniqueBy } from '../../core/common/collections.js';
import { unlessFaulty } from '../../core/common/errors.js';
import { ifDecodable } from '../../core/der/read.js';
import { encodeJks } from '../../core/formats/jks.js';
import { writePem } from '../../core/formats/pem.js';
import { placeholder } from '../../core/formats/placeholder.js';
import { readEntries } from '../../core/formats/table.js';
import { findPath } from '../../core/path/search.js';
import { type Certificate, parseCertificate } from '../../core/x509/certificate.js';
import { basicConstraints } from '../../core/x509/extensions.js';
import { isRoot } from '../../io/files/account.js';
import { aboutFile } from '../../io/files/errors.js';
import { readFile } from '../../io/files/read.js';
import { stampOfFile } from '../../io/files/stamps.js';
import { TEMPORARY } from '../../io/files/write.js';
import { BUNDLE, CACERTS, CERTS, JVMS } from './paths.js';
import { MARK, type Wanted } from './wanted.js';

export type Step = { readonly path: string } & (
  | { readonly action: 'write'; readonly content: Buffer; readonly saves: boolean }
  /** Ours, or a link that Debian makes again. */
  | { readonly action: 'remove' }
  | { readonly action: 'setAside' }
);

export interface Comparison {
  /** New roots come before old ones go, so a kill never leaves the machine with none. */
  readonly steps: readonly Step[];
  /** What only the operator can put right. */
  readonly problems: readonly string[];
  /** Some file is closed to this user. */
  readonly isPartial: boolean;
}

const HASHED = /^[\da-f]{8}\.\d+$/;
const DEBIANS = /^\/usr\/(?:local\/)?share\/ca-certificates\//;
const GOS_OTHER_FOLDERS = ['/etc/pki/tls/certs', '/system/etc/security/cacerts'];
const ALIAS = 'tamp-hsm:';
const [BLOCK_START, BLOCK_END] = ['# Distrusted by tamp-hsm, to the next comment\n', '# End of tamp-hsm\n'];
const OUR_BLOCK = new RegExp(`${BLOCK_START}[^#]*(?:${BLOCK_END})?`, 'g');

function namesIn(folder: string): string[] {
  return existsSync(folder) ? readdirSync(folder).toSorted() : [];
}

/** Each Java has its own blocklist, and one that is not Debian's has its own cacerts. */
export function javaFiles(): { stores: string[]; blocklists: string[] } {
  const folders = namesIn(JVMS).flatMap((name) =>
    ['lib', 'jre/lib'].map((lib) => join(JVMS, name, lib, 'security')),
  );
  const named = (...names: string[]): string[] =>
    folders.flatMap((folder) => names.map((name) => join(folder, name))).filter((path) => existsSync(path));
  const once = (paths: string[]): string[] =>
    uniqueBy(paths, (path) => (existsSync(path) ? realpathSync(path) : path));
  return {
    stores: once([CACERTS, ...named('cacerts', 'jssecacerts')]),
    blocklists: once(named('blocked.certs', 'blacklisted.certs')),
  };
}

/** Differs once anything that `compareMachine` looks at has been touched. */
export function machineStamp(): string {
  const { stores, blocklists } = javaFiles();
  const inFolder = [CERTS, ...GOS_OTHER_FOLDERS].flatMap((folder) =>
    namesIn(folder).map((name) => join(folder, name)),
  );
  return sha256Hex(
    [...inFolder, ...stores, ...blocklists]
      .map((path) => `${path} ${stampOfFile(Buffer.from(path))}`)
      .join('\n'),
  );
}

/** Undefined for what is no regular file, or cannot be read. */
export function contentOf(path: string): Buffer | undefined {
  return unlessFaulty(() => aboutFile(path, () => (statSync(path).isFile() ? readFile(path) : undefined)));
}

/** As Go reads a file: every block that it can, whatever is around them. */
export function certificatesIn(content: Buffer | undefined): Certificate[] {
  return [...(content?.toString('latin1').matchAll(PEM_CERTIFICATE) ?? [])].flatMap(
    ([, body = '']) => unlessFaulty(() => parseCertificate(Buffer.from(body, 'base64'))) ?? [],
  );
}

const PEM_CERTIFICATE = /-----BEGIN CERTIFICATE-----([^-]*)/g;

export function withBlocked(blocklist: Buffer, hashes: readonly string[]): Buffer {
  const own = blocklist.toString('latin1').replace(OUR_BLOCK, '');
  const block = `${own.endsWith('\n') ? '' : '\n'}${BLOCK_START}${hashes.join('\n')}\n${BLOCK_END}`;
  return Buffer.from(hashes.length > 0 ? own + block : own, 'latin1');
}

export function isOurKeystore(content: Buffer | undefined): boolean {
  return content?.includes(ALIAS) ?? false;
}

/** All may read it, and only its owner may write it. */
function hasUsualMode(path: string): boolean {
  return (statSync(path).mode & 0o026) === 0o004;
}

/** By what it trusts, as Debian's tools write it again in another order. */
function keystoreStep(path: string, { java }: Wanted): Step[] {
  const content = contentOf(path);
  const entries = content && unlessFaulty(() => readEntries(content, {}));
  const held = entries?.flatMap((entry) =>
    entry.kind === 'remark' && entry.remark === 'placeholder'
      ? sha256Hex(placeholder())
      : entry.kind === 'offer'
        ? sha256Hex(entry.der)
        : entry.kind,
  );
  const hashes = java.map(sha256Hex);
  if (isOurKeystore(content) && hasUsualMode(path) && held?.toSorted().join() === hashes.toSorted().join())
    return [];
  const jks = encodeJks(new Map(java.map((der) => [ALIAS + sha256Hex(der), der])), 'changeit');
  return [{ action: 'write', path, content: jks, saves: !isOurKeystore(content) }];
}

/** It has no certificate that the bundle lacks. */
function addsNoRoot(content: Buffer, bundle: Buffer): boolean {
  const certificates = certificatesIn(content);
  const blocks = content.toString('latin1').split('-----BEGIN CERTIFICATE-----').length - 1;
  return (
    blocks === certificates.length &&
    certificates.every(({ der }) => bundle.includes(writePem('CERTIFICATE', der)))
  );
}

/** Go trusts every certificate in the folder, whatever its file is called. */
function judgeOther(
  path: string,
  { trust, bundle }: Wanted,
  at: Date,
): Step['action'] | 'keep' | 'unread' | 'inChain' {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  const target = stats?.isSymbolicLink() ? readlinkSync(path) : undefined;
  const isHashed = HASHED.test(basename(path));
  const debiansName = `${basename(target ?? '', '.crt')
    .replace(/[ ,]/g, '_')
    .replace(/[()]/g, '=')}.pem`;
  if (
    target !== undefined &&
    (isHashed ? !target.includes('/') : DEBIANS.test(target) && basename(path) === debiansName)
  )
    return 'remove';
  // Another name for a file that is judged under its own.
  if (target !== undefined && !isHashed && dirname(resolve(CERTS, target)) === CERTS) return 'keep';
  const content = contentOf(path);
  if (content?.toString('latin1').startsWith(MARK) || TEMPORARY.test(basename(path))) return 'remove';
  if (isHashed) return 'setAside';
  if (!content) {
    const leadsNowhere = stats && ['ENOENT', 'ELOOP', 'ENOTDIR'].includes(stampOfFile(Buffer.from(path)));
    return leadsNowhere || unlessFaulty(() => aboutFile(path, () => !statSync(path).isFile()))
      ? 'keep'
      : 'unread';
  }
  if (addsNoRoot(content, bundle)) return 'keep';
  const [first, ...others] = certificatesIn(content);
  const isCa = ({ version, extensions }: Certificate): boolean =>
    version < 3 || (ifDecodable(() => basicConstraints(extensions)?.ca ?? false) ?? true);
  // Go may parse a certificate that we do not.
  const blocks = content.toString('latin1').split('-----BEGIN CERTIFICATE-----').length - 1;
  if (first ? isCa(first) : blocks > 0) return 'setAside';
  // A server's own chain, which that server needs at this path.
  const addsNoTrust = (ca: Certificate): boolean => {
    const found = findPath({ targets: [ca], candidates: others, trust, at, use: { purpose: SERVER_AUTH } });
    return !('rule' in found) && !isLimited(found.anchor.limits);
  };
  return blocks <= others.length + 1 && others.filter(isCa).every(addsNoTrust) ? 'keep' : 'inChain';
}

export function compareMachine(wanted: Wanted, at: Date): Comparison {
  const { stores, blocklists } = javaFiles();
  const write = (path: string, content: Buffer, saves = false): Step[] =>
    contentOf(path)?.equals(content) && hasUsualMode(path) ? [] : [{ action: 'write', path, content, saves }];
  const isOursAlready = (name: string): boolean =>
    wanted.hashed.has(name) && (contentOf(join(CERTS, name))?.toString('latin1').startsWith(MARK) ?? false);
  const others = namesIn(CERTS)
    .filter((name) => name !== basename(BUNDLE) && !isOursAlready(name))
    .map((name) => ({ name, path: join(CERTS, name), verdict: judgeOther(join(CERTS, name), wanted, at) }));
  const isInTheWay = (name: string): boolean =>
    others.some((other) => other.name === name && other.verdict === 'setAside');
  const steps = [
    ...blocklists.flatMap((path) => write(path, withBlocked(contentOf(path) ?? EMPTY, wanted.blocked))),
    ...stores.flatMap((path) => keystoreStep(path, wanted)),
    ...write(BUNDLE, wanted.bundle),
    ...[...wanted.hashed].flatMap(([name, content]) => write(join(CERTS, name), content, isInTheWay(name))),
    ...others.flatMap(({ name, path, verdict }): Step[] =>
      !wanted.hashed.has(name) && (verdict === 'remove' || verdict === 'setAside')
        ? [{ action: verdict, path }]
        : [],
    ),
  ];
  const problems = others
    .filter(({ verdict }) => verdict === 'inChain')
    .map(({ path }) => `${path} has a server's chain, whose CA Go takes for a root; move it out of ${CERTS}`);
  const elsewhere = GOS_OTHER_FOLDERS.filter((folder) => existsSync(folder) && realpathSync(folder) !== CERTS)
    .flatMap((folder) => namesIn(folder).map((name) => join(folder, name)))
    .filter((path) => !addsNoRoot(contentOf(path) ?? EMPTY, wanted.bundle));
  // What is closed to the daemon is left to root. A name that is no UTF-8 is closed to both.
  const unread = others.filter(({ verdict }) => verdict === 'unread').map(({ path }) => path);
  const unjudged = unread.filter((path) => isRoot() || stampOfFile(Buffer.from(path)) === 'ENOENT');
  return {
    steps,
    problems: [
      ...problems,
      ...elsewhere.map((path) => `${path} has a certificate that Go takes for a root; move it away`),
      ...unjudged.map((path) => `${path} cannot be read, and Go may find a root in it; move it away`),
    ],
    isPartial: unread.length > unjudged.length,
  };
}
