import { groupBy, memoize } from '../common/collections.js';
import type { Anchor } from './anchor.js';
import { isLimited } from './limits.js';
import { DEFAULT_SET, ONLY_DEFAULT, setWords } from './sets.js';

/** Anchors that vouch, apart from the records that forbid. Nothing has to remember to tell them apart. */
export interface Trust {
  readonly roots: readonly Anchor[];
  readonly distrusted: readonly Anchor[];
}

/** The list must not change afterwards. Release 0.2 let another spelling of a key in beside its record; that is no root. */
export const splitTrust = memoize((anchors: readonly Anchor[]): Trust => {
  const distrusted = anchors.filter(({ distrust }) => distrust);
  if (distrusted.length === 0) return { roots: anchors, distrusted };
  return { roots: anchors.filter((anchor) => !anchor.distrust && !isBarred(anchor, anchors)), distrusted };
});

const distrustedKeys = memoize(
  (anchors: readonly Anchor[]) =>
    new Set(anchors.flatMap(({ distrust, key }) => (distrust ? key.identity : []))),
);

/** Whether a record among `anchors` distrusts this anchor's key. */
export function isBarred({ distrust, key }: Anchor, anchors: readonly Anchor[]): boolean {
  const keys = distrustedKeys(anchors);
  return !distrust && keys.size > 0 && keys.has(key.identity);
}

/** The sets that a root is in. */
export function setsOf({ sets }: Anchor): readonly string[] {
  return sets ?? ONLY_DEFAULT;
}

/** Undefined for every set. Limits that were written for one kind of root say nothing of what another set is for. */
export function setsManagedBy({
  sets,
  limits,
}: Pick<Anchor, 'sets' | 'limits'>): readonly string[] | undefined {
  return sets ?? (isLimited(limits) ? ONLY_DEFAULT : undefined);
}

/** The sets that hold a root, in order. */
export const trustBySet = memoize(({ roots, distrusted }: Trust): ReadonlyMap<string, Trust> => {
  const members = groupBy(
    roots.flatMap((root) => setsOf(root).map((set) => ({ set, root }))),
    ({ set }) => set,
  );
  return new Map(
    [...members]
      .toSorted(([a], [b]) => (a < b ? -1 : 1))
      .map(([set, group]) => [set, { roots: group.map(({ root }) => root), distrusted }]),
  );
});

/** What a program gets: the roots of one set, and every distrust record. */
export function trustInSet(trust: Trust, set: string = DEFAULT_SET): Trust {
  return trustBySet(trust).get(set) ?? { roots: [], distrusted: trust.distrusted };
}

/** Undefined unless the set is empty, and either was asked for or is not the only one. */
export function emptySetWarning(trust: Trust, set: string = DEFAULT_SET): string | undefined {
  const sets = [...trustBySet(trust).keys()];
  if (sets.includes(set) || (set === DEFAULT_SET && sets.length === 0)) return undefined;
  return `the set ${set} holds no root; ${sets.length > 0 ? `there ${sets.length > 1 ? 'are' : 'is'} ${setWords(sets)}` : 'nor does any other'}`;
}
