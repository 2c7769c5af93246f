// What a change of trust does to chains of certificates. No I/O.
import type { Anchor } from '../../core/anchor/anchor.js';
import type { Trust } from '../../core/anchor/trust.js';
import { PURPOSES } from '../../core/anchor/use-limits.js';
import { groupBy } from '../../core/common/collections.js';
import { ifDecodable } from '../../core/der/read.js';
import { findPath, type PathFailure } from '../../core/path/search.js';
import type { ValidPath } from '../../core/path/validate.js';
import { type Certificate, isSelfIssued } from '../../core/x509/certificate.js';
import { ANY_PURPOSE, basicConstraints, extendedKeyUsage } from '../../core/x509/extensions.js';
import { type Change, changedAnchor } from '../../core/anchor/difference.js';

export interface Chain {
  readonly source: string;
  readonly target: Certificate;
  readonly candidates: readonly Certificate[];
  /** What it is used for, where that is known. */
  readonly purpose?: string;
}

export interface Unfetched {
  readonly source: string;
  readonly problem: string;
}

export type Impact = { readonly source: string } & (
  | { readonly outcome: 'unknown'; readonly problem: string }
  | ({ readonly target: Certificate } & ChainVerdict)
);

interface ChainVerdict {
  readonly outcome: 'breaks' | 'mends' | 'valid' | 'invalid';
  /** The purpose that the verdict is about, if the chain has others that fare differently. */
  readonly onlyFor?: string;
  /** The changes to the path that it loses or gains. */
  readonly causes: readonly Change[];
  /** Why it is not valid after the change, or else was not before. */
  readonly failure?: PathFailure;
  /** The root among `expiring` that it has no other path than through. */
  readonly restsOn?: Anchor;
}

export interface Comparison {
  readonly before: Trust;
  readonly after: Trust;
  readonly changes: readonly Change[];
  readonly expiring: readonly Anchor[];
  readonly at: Date;
}

type Found = ValidPath | PathFailure;
const isValid = (found: Found): found is ValidPath => !('rule' in found);

export function impactOn(chains: readonly (Chain | Unfetched)[], comparison: Comparison): Impact[] {
  const { before, after, changes, at } = comparison;
  const expiring = new Set(comparison.expiring.map(({ hash }) => hash));
  const lasting = { ...after, roots: after.roots.filter(({ hash }) => !expiring.has(hash)) };
  const named = new Set([...before.roots, ...after.roots].flatMap(({ purposes }) => purposes ?? []));
  const byKey = groupBy(changes, (change) => changedAnchor(change).key.identity);
  // An intermediate's key may be a root's too, but only a record of it bears on this path.
  const changesTo = ({ anchor, certificates }: ValidPath): Change[] => [
    ...new Set([
      ...(byKey.get(anchor.key.identity) ?? []),
      ...certificates
        .flatMap(({ key }) => byKey.get(key.identity) ?? [])
        .filter((change) => change.before?.distrust ?? change.after?.distrust),
    ]),
  ];

  const judge = ({ target, candidates }: Chain, purpose: string | undefined): ChainVerdict => {
    const under = (trust: Trust): Found =>
      findPath({ targets: [target], candidates, trust, at, use: { purpose }, repeated: true });
    const was = under(before);
    const is = isValid(was) && changesTo(was).length === 0 ? was : under(after);
    if (!isValid(is))
      return isValid(was)
        ? { outcome: 'breaks', causes: changesTo(was), failure: is }
        : { outcome: 'invalid', causes: [], failure: is };
    const restsOn = expiring.has(is.anchor.hash) && !isValid(under(lasting)) ? is.anchor : undefined;
    return isValid(was)
      ? { outcome: 'valid', causes: [], restsOn }
      : { outcome: 'mends', causes: changesTo(is), failure: was, restsOn };
  };

  return chains.map((chain): Impact => {
    if ('problem' in chain) return { ...chain, outcome: 'unknown' };
    const verdicts = purposesOf(chain, named).map((purpose) => ({ ...judge(chain, purpose), purpose }));
    const { purpose, ...worst } = verdicts.reduce((a, b) => (RANK[b.outcome] < RANK[a.outcome] ? b : a));
    const isPartial = worst.outcome === 'breaks' && verdicts.some(({ outcome }) => outcome === 'valid');
    const onlyFor = isPartial ? (purpose ?? ANY_PURPOSE) : undefined;
    return { source: chain.source, target: chain.target, ...worst, onlyFor };
  });
}

/** To lose one purpose is to break. A chain that was valid for one does not become valid by gaining another. */
const RANK = { breaks: 0, valid: 1, mends: 2, invalid: 3 };

/** A file does not say what its chain is used for, so it is judged for all that it could be. */
function purposesOf({ target, purpose }: Chain, named: ReadonlySet<string>): readonly (string | undefined)[] {
  if (purpose !== undefined) return [purpose];
  const own = ifDecodable(() => extendedKeyUsage(target.extensions)) ?? [];
  if (own.length === 0 || own.includes(ANY_PURPOSE)) return [undefined, ...named];
  // Each costs a search. Those that no root names, and that have no name of ours, fare alike.
  const known = new Set([...PURPOSES.values(), ...named]);
  return [...own.filter((id) => known.has(id)), ...own.filter((id) => !known.has(id)).slice(0, 4)];
}

/** What a file's certificates are there for, in whatever order they come: its leaves, or else its lowest CAs. */
export function targetsAmong(certificates: readonly Certificate[]): Certificate[] {
  const isCa = (certificate: Certificate): boolean =>
    ifDecodable(() => basicConstraints(certificate.extensions)?.ca) ?? false;
  const issuers = new Set(certificates.flatMap((each) => (isSelfIssued(each) ? [] : each.issuer.canonical)));
  const lowest = certificates.filter(({ subject }) => !issuers.has(subject.canonical));
  const leaves = lowest.filter((certificate) => !isCa(certificate));
  return [leaves, lowest, certificates.slice(0, 1)].find(({ length }) => length > 0) ?? [];
}
