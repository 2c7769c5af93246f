// What a change of trust does to chains of certificates, for the programs that read the exports. No I/O.
import type { Anchor } from '../../core/anchor/anchor.js';
import { narrows } from '../../core/anchor/compare.js';
import { ifAny } from '../../core/anchor/describe.js';
import { type Change, changedAnchor } from '../../core/anchor/difference.js';
import { setsOf, type Trust, trustInSet } from '../../core/anchor/trust.js';
import { PURPOSES, SERVER_AUTH } from '../../core/anchor/use-limits.js';
import { groupBy, memoize, uniqueBy } from '../../core/common/collections.js';
import { MAX_MESSAGE_CERTIFICATES } from '../../core/common/limits.js';
import { ifDecodable } from '../../core/der/read.js';
import type { PathFailure } from '../../core/path/search.js';
import type { ValidPath } from '../../core/path/validate.js';
import { type Certificate, isSelfIssued } from '../../core/x509/certificate.js';
import { ANY_PURPOSE, basicConstraints, Ext, extendedKeyUsage } from '../../core/x509/extensions.js';
import type { Handshake, Judgement } from './clients.js';
import { assumedReaders, type HostExport, type Reader, readersFor, readersOf } from './readers.js';

export interface Chain {
  readonly source: string;
  /** Where a name has several. */
  readonly address?: string | undefined;
  readonly target: Certificate;
  /** In the order in which they came. */
  readonly candidates: readonly Certificate[];
  /** What it is used for, where that is known. */
  readonly purpose?: string | undefined;
  /** A server sent it, so it is all that a client has. */
  readonly isServed?: boolean;
}

export interface Unfetched {
  readonly source: string;
  readonly problem: string;
}

export type Impact = { readonly source: string } & (
  | { readonly outcome: 'unknown'; readonly problem: string }
  | (Pick<Chain, 'target' | 'address'> & ChainVerdict)
);

interface ChainVerdict {
  /** `atRisk`: it cannot be judged, and leads to a root that the change takes away or limits. */
  readonly outcome: 'breaks' | 'atRisk' | 'mends' | 'valid' | 'invalid';
  /** The purpose that the verdict is about, if the chain has others that fare differently. */
  readonly onlyFor?: string | undefined;
  /** The changes to the path that it loses or gains. */
  readonly causes: readonly Change[];
  /** Why it is not valid after the change, or else was not before. */
  readonly failure?: PathFailure | undefined;
  /** Those for which it breaks. */
  readonly brokenFor?: readonly Reader[];
  /** The sets that have its root, if the judged one does not. */
  readonly otherSets?: readonly string[] | undefined;
  /** Why Java would lose it, with an export of its own that no configuration names. */
  readonly javaLoses?: PathFailure | undefined;
  /** The root among `expiring` that it has no other path than through. */
  readonly restsOn?: Anchor | undefined;
  /** An intermediate that ends as soon, and that it has no other path than through. */
  readonly endsWith?: Certificate | undefined;
  /** A root whose distrust date comes as soon, and that it has no other path than through. */
  readonly leavesWith?: Anchor | undefined;
  /** It lacks an intermediate, which another chain gave. */
  readonly isCompleted?: boolean;
}

export interface Comparison {
  /** Of every set. */
  readonly before: Trust;
  readonly after: Trust;
  readonly set: string;
  /** Undefined if the hosts' configuration is not known. */
  readonly exports: readonly HostExport[] | undefined;
  readonly changes: readonly Change[];
  readonly expiring: readonly Anchor[];
  readonly horizon: Date;
  readonly at: Date;
}

const isValid = (found: Judgement): found is ValidPath => !('rule' in found);
const byName = memoize((anchors: readonly Anchor[]) => groupBy(anchors, ({ name }) => name?.canonical));

/** The roots that any client could come to from these certificates, by their names alone. */
function rootsAbove(certificates: readonly Certificate[], roots: readonly Anchor[]): Anchor[] {
  const names = new Set(certificates.flatMap(({ subject, issuer }) => [subject.canonical, issuer.canonical]));
  const found: Anchor[] = [];
  for (const name of names) {
    for (const root of byName(roots).get(name) ?? []) {
      found.push(root);
      if (root.tbs) names.add(root.tbs.issuer.canonical);
    }
  }
  return found;
}

/** A file may lack an intermediate that another has, as certbot's cert.pem does. It is lent no second way up. */
function completed(
  chain: Chain,
  { before, after }: Comparison,
  pool: () => ReadonlyMap<string, readonly Certificate[]>,
): Chain {
  const certificates = [chain.target, ...chain.candidates];
  if (chain.isServed || [before, after].some(({ roots }) => rootsAbove(certificates, roots).length > 0))
    return chain;
  for (const { issuer } of certificates) {
    const more = (pool().get(issuer.canonical) ?? []).filter(
      ({ der }) => !certificates.some((each) => each.der.equals(der)),
    );
    const last = ifAny(more.filter((each) => rootsAbove([each], before.roots).length > 0));
    certificates.push(
      ...(last ?? more).slice(0, Math.max(0, MAX_MESSAGE_CERTIFICATES - certificates.length)),
    );
    if (last) break;
  }
  return { ...chain, candidates: certificates.slice(1) };
}

export function impactOn(chains: readonly (Chain | Unfetched)[], comparison: Comparison): Impact[] {
  const judge = new ChainJudge(comparison);
  const roots = [...comparison.before.roots, ...comparison.after.roots];
  const named = new Set(roots.flatMap(({ purposes }) => purposes ?? []));
  if (roots.some(hasPurposes)) named.add(SERVER_AUTH);
  let pool: ReadonlyMap<string, readonly Certificate[]> | undefined;
  const intermediates = (): Certificate[] =>
    uniqueBy(
      chains.flatMap((chain) => ('problem' in chain ? [] : [chain.target, ...chain.candidates].filter(isCa))),
      ({ der }) => der.toString('latin1'),
    );
  return chains.map((given): Impact => {
    if ('problem' in given) return { ...given, outcome: 'unknown' };
    const chain = completed(
      given,
      comparison,
      () => (pool ??= groupBy(intermediates(), ({ subject }) => subject.canonical)),
    );
    const verdicts = purposesOf(chain, named).map((purpose) => ({
      ...judge.verdictOn(chain, purpose),
      purpose,
    }));
    const { purpose, ...worst } = verdicts.reduce((a, b) => (RANK[b.outcome] < RANK[a.outcome] ? b : a));
    const isPartial = worst.outcome === 'breaks' && verdicts.some(({ outcome }) => outcome === 'valid');
    const { source, address, target } = chain;
    const onlyFor = isPartial ? (purpose ?? ANY_PURPOSE) : undefined;
    const isCompleted = chain.candidates.length > given.candidates.length;
    return { source, address, target, ...worst, onlyFor, isCompleted };
  });
}

/** To lose one purpose is to break. A chain that was valid for one does not become valid by gaining another. */
const RANK = { breaks: 0, valid: 1, mends: 2, atRisk: 3, invalid: 4 };

class ChainJudge {
  readonly #comparison: Comparison;
  readonly #readers: readonly Reader[];
  readonly #java: readonly Reader[];
  readonly #inSet: readonly [before: Trust, after: Trust];
  readonly #recordsByName: ReadonlyMap<string | undefined, readonly Change[]>;
  readonly #changesByKey: ReadonlyMap<string, readonly Change[]>;

  constructor(comparison: Comparison) {
    const { before, after, set, exports, changes, at } = comparison;
    const { readers, java } = exports ? { readers: readersOf(exports, at), java: [] } : assumedReaders(at);
    [this.#comparison, this.#readers, this.#java] = [comparison, readers, java];
    this.#inSet = [trustInSet(before, set), trustInSet(after, set)];
    this.#recordsByName = groupBy(changes, ({ after }) => after?.distrust && after.name?.canonical);
    this.#changesByKey = groupBy(changes, (change) => changedAnchor(change).key.identity);
  }

  verdictOn({ target, candidates }: Chain, purpose: string | undefined): ChainVerdict {
    const [certificates, handshake] = [
      [target, ...candidates],
      { target, candidates, purpose, at: this.#comparison.at },
    ];
    const near = (trust: Trust): Trust => ({ ...trust, roots: rootsAbove(certificates, trust.roots) });
    const [before, after] = [near(this.#inSet[0]), near(this.#inSet[1])];
    const inAnySet = rootsAbove(certificates, this.#comparison.before.roots);
    const changes = this.#changesTo([...inAnySet, ...after.roots], certificates);
    const tried: { reader: Reader; was: Judgement; is: Judgement }[] = [];
    for (const reader of readersFor(this.#readers, purpose)) {
      const was = reader.judge(before, handshake);
      tried.push({ reader, was, is: changes.length > 0 ? reader.judge(after, handshake) : was });
      // Where nothing changes, nothing can break for the other readers either.
      if (changes.length === 0 && isValid(was)) break;
    }
    const causesOf = (path: ValidPath): Change[] =>
      ifAny(this.#changesTo([path.anchor], path.certificates))?.slice() ?? changes;

    const broken = tried.flatMap(({ reader, was, is }) =>
      isValid(was) && !isValid(is) ? { reader, was, is } : [],
    );
    const [first] = broken;
    if (first)
      return {
        outcome: 'breaks',
        causes: causesOf(first.was),
        failure: first.is,
        brokenFor: broken.map(({ reader }) => reader),
      };

    const failures = tried.flatMap(({ was, is }) => (isValid(was) || isValid(is) ? [] : was));
    const accepting = tried.find(({ was }) => isValid(was)) ?? tried.find(({ is }) => isValid(is));
    // Programs take weaker keys and hashes than we do.
    const unjudged = accepting
      ? failures.find(({ rule }) => rule === 'algorithm')
      : (failures.find(({ rule }) => rule !== 'noPath') ?? failures[0]);
    const losses = changes.filter(takesTrustAway);
    const otherSets =
      before.roots.length + after.roots.length === 0
        ? ifAny([...new Set(inAnySet.flatMap(setsOf))])
        : undefined;
    if (unjudged && losses.length > 0)
      return { outcome: 'atRisk', causes: losses, failure: unjudged, otherSets };
    if (!accepting || !isValid(accepting.is))
      return { outcome: 'invalid', causes: [], failure: unjudged, otherSets };

    const lasting = this.#soonEnding(accepting.reader, accepting.is, after, handshake);
    if (!isValid(accepting.was))
      return { outcome: 'mends', causes: causesOf(accepting.is), failure: accepting.was, ...lasting };
    const [javaLoses] = (changes.length > 0 ? this.#java : []).flatMap((java) => {
      const is = java.judge(after, handshake);
      return !isValid(is) && isValid(java.judge(before, handshake)) ? is : [];
    });
    return { outcome: 'valid', causes: [], javaLoses, ...lasting };
  }

  /** An intermediate's key may be a root's too, but only a record of it bears on a path through it. */
  #changesTo(roots: readonly Anchor[], certificates: readonly Certificate[]): Change[] {
    const changesOf = ({ key }: Anchor | Certificate): readonly Change[] =>
      this.#changesByKey.get(key.identity) ?? [];
    // A rejection also bears on the certificates under another key of its name.
    const records = certificates
      .flatMap((each) => [...changesOf(each), ...(this.#recordsByName.get(each.issuer.canonical) ?? [])])
      .filter((change) => change.before?.distrust ?? change.after?.distrust);
    return [...new Set([...roots.flatMap(changesOf), ...records])];
  }

  #soonEnding(
    reader: Reader,
    path: ValidPath,
    trust: Trust,
    handshake: Handshake,
  ): Pick<ChainVerdict, 'restsOn' | 'endsWith' | 'leavesWith'> {
    const { expiring, horizon } = this.#comparison;
    const root = expiring.find(({ key }) => key.identity === path.anchor.key.identity);
    const intermediate = path.certificates.slice(0, -1).find(({ notAfter }) => notAfter <= horizon);
    const isDated = ({ distrustAfter }: Anchor): boolean =>
      distrustAfter !== undefined && distrustAfter <= horizon;
    const dated = trust.roots.find((each) => isDated(each) && each.key.identity === path.anchor.key.identity);
    const roots = trust.roots.filter((each) => !expiring.includes(each) && !isDated(each));
    const candidates = handshake.candidates.filter(({ notAfter }) => notAfter > horizon);
    const hasOtherPath =
      (root ?? intermediate ?? dated) &&
      isValid(reader.judge({ ...trust, roots }, { ...handshake, candidates }));
    return hasOtherPath ? {} : { restsOn: root, endsWith: intermediate, leavesWith: dated };
  }
}

function takesTrustAway(change: Change): boolean {
  if (change.kind === 'changed') return !change.after.distrust && narrows(change.after, change.before);
  return change.kind === 'removed' || change.kind === 'distrusted';
}

function hasPurposes({ extensions }: Anchor | Certificate): boolean {
  return extensions.has(Ext.extendedKeyUsage);
}

function isCa({ extensions }: Certificate): boolean {
  return ifDecodable(() => basicConstraints(extensions)?.ca) ?? false;
}

/** A file does not say what its chain is used for, so it is judged for all that it could be. */
function purposesOf(
  { target, candidates, purpose }: Chain,
  named: ReadonlySet<string>,
): readonly (string | undefined)[] {
  if (purpose !== undefined) return [purpose];
  const own = ifDecodable(() => extendedKeyUsage(target.extensions)) ?? [];
  if (own.length === 0 || own.includes(ANY_PURPOSE))
    return [...new Set([undefined, ...named, ...(candidates.some(hasPurposes) ? [SERVER_AUTH] : [])])];
  // Each costs a search. Those that no root names, and that have no name of ours, fare alike.
  const known = new Set([...PURPOSES.values(), ...named]);
  return [...own.filter((id) => known.has(id)), ...own.filter((id) => !known.has(id)).slice(0, 4)];
}

/** What a file's certificates are there for, in whatever order they come: its leaves, or else its lowest CAs. */
export function targetsAmong(certificates: readonly Certificate[]): Certificate[] {
  const issuers = new Set(certificates.flatMap((each) => (isSelfIssued(each) ? [] : each.issuer.canonical)));
  const lowest = certificates.filter(({ subject }) => !issuers.has(subject.canonical));
  const leaves = lowest.filter((certificate) => !isCa(certificate));
  return [leaves, lowest, certificates.slice(0, 1)].find(({ length }) => length > 0) ?? [];
}
