// The intermediates and leaves that lists distrust. To leave one out is not enough, as its root still vouches for it.
import { type Anchor, anchorLabel, parseAnchor } from '../anchor/anchor.js';
import type { SourcedAnchor } from '../anchor/merge.js';
import { groupBy } from '../common/collections.js';
import { unlessFaulty } from '../common/errors.js';
import type { Notice, NoticeKind } from '../common/fold.js';
import { MAX_LIST_SIGNATURES } from '../common/limits.js';
import { Unsupported } from '../x509/algorithm.js';
import { ANY_PURPOSE } from '../x509/extensions.js';
import { isSignedOnHost } from '../x509/host-signature.js';
import { refusal, type Statement } from './entries.js';
import { certificateHandles, keyHandle, serialHandle } from './handles.js';
import type { ReadFile } from './select.js';

const HOW =
  'to bar a key from every path, give its certificate alone to `tamp-hsm distrust FILE`, or to `publish --distrust`';
const UNBOUND: NoticeKind = {
  one: `is distrusted by its list, but that does not bind a path that reaches a trusted root; ${HOW}`,
  many: `distrusted entries do not bind a path that reaches a trusted root (${HOW})`,
};

export interface Barred {
  /** One for each key. Each chains to a root of the list that distrusts it. */
  readonly barred: SourcedAnchor[];
  /** Of the other distrusts. */
  readonly notices: Notice[];
}

export function barredBy(
  files: readonly ReadFile[],
  roots: readonly SourcedAnchor[],
  purpose: string | undefined,
): Barred {
  const bears = ({ rejected = [], onlyAsRoot }: Statement): boolean =>
    !onlyAsRoot && rejected.some((id) => id === ANY_PURPOSE || purpose === undefined || id === purpose);
  const trusted = new Set(roots.map(({ anchor }) => anchor.key.fingerprint));
  const barred = new Map<string, SourcedAnchor>();
  const unbound = new Map<string, Notice>();
  let signatures = 0;
  const spend = (): void => {
    if (++signatures > MAX_LIST_SIGNATURES)
      throw refusal(
        `the lists' distrusted entries need more than ${MAX_LIST_SIGNATURES} signatures checked, the limit`,
      );
  };

  for (const [list, own] of groupBy(files, (file) => file.list ?? file.source)) {
    const statements = own.flatMap(({ source, entries }) =>
      entries.flatMap((entry) => (entry.kind === 'statement' && bears(entry) ? { ...entry, source } : [])),
    );
    if (statements.length === 0) continue;
    const members = files.filter((file) => `${file.list ?? file.source}/`.startsWith(`${list}/`));
    const offers = members.flatMap(({ entries }) =>
      entries.flatMap((entry) => {
        const anchor = entry.kind === 'offer' && unlessFaulty(() => parseAnchor(entry.der));
        return anchor
          ? { anchor, isRoot: entry.purposes?.length !== 0 && trusted.has(anchor.key.fingerprint) }
          : [];
      }),
    );
    const chained = issuedUnder(offers, spend);
    const byHandle = groupBy(
      offers.flatMap(({ anchor }) => certificateHandles(anchor.der).map((handle) => ({ handle, anchor }))),
      ({ handle }) => handle,
    );
    for (const { about, source, rejected = [], label } of statements) {
      const named = about.flatMap((handle) => byHandle.get(handle) ?? []).map(({ anchor }) => anchor);
      // With no purpose chosen, a record would take away the purposes that the list leaves.
      const isWhole = purpose !== undefined || rejected.includes(ANY_PURPOSE);
      const anchor = isWhole ? named.find((each) => chained.has(each)) : undefined;
      const [first] = named;
      if (anchor) barred.set(keyHandle(anchor.key), { anchor, source });
      else
        unbound.set(first ? keyHandle(first.key) : (about[0] ?? ''), {
          topic: UNBOUND,
          source,
          subject: first ? anchorLabel(first) : (label ?? 'an entry'),
        });
    }
  }
  return {
    barred: [...barred.values()],
    notices: [...unbound].flatMap(([handle, notice]) => (barred.has(handle) ? [] : notice)),
  };
}

/** The certificates that a root signed, or one that is itself among them. */
function issuedUnder(offers: readonly { anchor: Anchor; isRoot: boolean }[], spend: () => void): Set<Anchor> {
  const byIssuer = groupBy(
    offers.flatMap(({ anchor, isRoot }) => (isRoot ? [] : anchor)),
    ({ certificate }) => certificate?.issuer.canonical,
  );
  const found = new Set<Anchor>();
  const issuers = offers.flatMap(({ anchor, isRoot }) => (isRoot ? anchor : []));
  for (const { name, key } of issuers) {
    for (const anchor of (name && byIssuer.get(name.canonical)) ?? []) {
      if (found.has(anchor) || !anchor.certificate) continue;
      spend();
      try {
        if (!isSignedOnHost(anchor.certificate.signed, key)) continue;
      } catch (error) {
        if (error instanceof Unsupported) continue;
        throw error;
      }
      found.add(anchor);
      issuers.push(anchor);
    }
  }
  return found;
}

/** Whether these lists distrust an anchor from elsewhere, by its key or by a certificate for that key. */
export function distrustIn(
  files: readonly ReadFile[],
): ((anchor: Anchor, purpose: string | undefined) => boolean) | undefined {
  const entries = files.flatMap((file) => file.entries);
  const said = entries.flatMap((entry) =>
    entry.kind === 'statement' && entry.rejected?.length
      ? entry.about.map((handle) => ({ handle, rejected: entry.rejected ?? [] }))
      : [],
  );
  if (said.length === 0) return undefined;
  const byHandle = groupBy(said, ({ handle }) => handle);
  const byKey = groupBy(
    entries.flatMap((entry) => (entry.kind === 'offer' ? [certificateHandles(entry.der)] : [])),
    ([key]) => key,
  );
  return ({ key, tbs }, purpose) =>
    [
      keyHandle(key),
      ...(tbs ? [serialHandle(tbs.issuer.der, tbs.serialNumber)] : []),
      ...(byKey.get(keyHandle(key)) ?? []).flat(),
    ]
      .flatMap((handle) => byHandle.get(handle) ?? [])
      .some(({ rejected }) =>
        rejected.some((id) => [ANY_PURPOSE, id].includes(purpose ?? id) || id === ANY_PURPOSE),
      );
}
