import { groupBy, uniqueBy } from '../common/collections.js';
import { hex } from '../common/text.js';
import { type Der, DerError, Tag } from '../der/read.js';
import { readCount } from '../der/values.js';
import { nonEmptyListOf, retag, sequence } from '../der/write.js';
import {
  addressName,
  formatGeneralName,
  type GeneralName,
  maskBits,
  type NameForm,
  readGeneralName,
} from './general-name.js';
import { otherSpelling } from './name-mapped.js';
import { isWellFormedHostSubtree, place, subtreeWithin } from './name-match.js';
import { excludesAsMuch, isPassedOver, permitsNoMore, respell, spellPlainly } from './name-spelling.js';

export type Subtree = GeneralName & {
  /** The whole GeneralSubtree, if it cannot be read. It then bars every name of its form. */
  readonly unreadable?: Buffer;
};

/** RFC 5280 §4.2.1.10. */
export interface NameConstraints {
  /** A form that is absent is unrestricted. One with an empty list, as an intersection can leave, allows nothing. */
  readonly permitted: ReadonlyMap<NameForm, readonly Subtree[]>;
  readonly excluded: readonly Subtree[];
  /** The encoding that they were read from, to be written back as it was. */
  readonly der?: Buffer;
}

export function nameConstraints(
  permitted: readonly GeneralName[],
  excluded: readonly GeneralName[],
): NameConstraints {
  return { permitted: groupBy(permitted, (subtree) => subtree.form), excluded };
}

export const ANY_NAME: NameConstraints = nameConstraints([], []);

export function permittedSubtrees(constraints: NameConstraints): Subtree[] {
  return [...constraints.permitted.values()].flat();
}

export function subtreeCount(constraints: NameConstraints): number {
  let count = constraints.excluded.length;
  for (const subtrees of constraints.permitted.values()) count += subtrees.length;
  return count;
}

export function unreadableSubtrees(constraints: NameConstraints): Subtree[] {
  return [...permittedSubtrees(constraints), ...constraints.excluded].filter(({ unreadable }) => unreadable);
}

/** Reads what a CA issued, which nobody can mend: a subtree that makes no sense is kept, and marked. */
export function readIssuedNameConstraints(value: Der): NameConstraints {
  return value.fields('the name constraints', (f) => ({
    ...nameConstraints(f.maybe(0xa0, readSubtrees) ?? [], f.maybe(0xa1, readSubtrees) ?? []),
    der: retag(Tag.sequence, value.raw),
  }));
}

/** Refuses a subtree that cannot be read, unless it was carried over from `issued`. */
export function readNameConstraints(value: Der, issued: NameConstraints = ANY_NAME): NameConstraints {
  const constraints = readIssuedNameConstraints(value);
  const carried = new Set(unreadableSubtrees(issued).map(spelling));
  const bad = unreadableSubtrees(constraints).find((subtree) => !carried.has(spelling(subtree)));
  if (bad) throw new DerError(describeUnreadable(bad));
  return constraints;
}

export function describeUnreadable(subtree: Subtree): string {
  const fault = isWellFormed(subtree) ? 'has a minimum or a maximum' : 'is malformed';
  return `the subtree ${formatGeneralName(subtree)} ${fault}`;
}

function readSubtrees(list: Der): Subtree[] {
  return list.items('a list of subtrees', { min: 1 }).map((subtree) =>
    subtree.sequence('a subtree', (f) => {
      const base = readGeneralName(f.any('base'), true);
      const [minimum, maximum] = [f.maybe(0x80, readCount), f.optional(0x81)];
      return minimum || maximum || !isWellFormed(base) ? { ...base, unreadable: subtree.raw } : base;
    }),
  );
}

function encodeSubtree({ der, unreadable }: Subtree): Buffer {
  return unreadable ?? sequence(der);
}

function spelling(subtree: Subtree): string {
  return hex(encodeSubtree(subtree));
}

function isWellFormed(base: GeneralName): boolean {
  if ('text' in base) return /^\p{ASCII}*$/u.test(base.text) && isWellFormedHostSubtree(base);
  if (base.form !== 'ip') return true;
  const { length } = base.octets;
  return (length === 8 || length === 32) && !maskBits(base.octets.subarray(length / 2)).includes('01');
}

/** A form that allows nothing has no encoding: left out, it would allow everything. */
export function emptiedForm(constraints: NameConstraints): NameForm | undefined {
  return [...constraints.permitted].find(([, subtrees]) => subtrees.length === 0)?.[0];
}

export function encodeNameConstraints(constraints: NameConstraints): Buffer {
  if (constraints.der) return constraints.der;
  const emptied = emptiedForm(constraints);
  if (emptied) throw new DerError(`no ${emptied} name is left permitted`);
  return sequence(
    nonEmptyListOf(0xa0, permittedSubtrees(constraints).map(encodeSubtree)),
    nonEmptyListOf(0xa1, constraints.excluded.map(encodeSubtree)),
  );
}

/** Whether `own` can take the place of `limit`. What cannot be read stands only for itself. */
function standsFor(own: Subtree, limit: Subtree, test: typeof permitsNoMore): boolean {
  if (own.form !== limit.form) return false;
  return (own.unreadable ?? limit.unreadable) ? spelling(own) === spelling(limit) : test(own, limit);
}

/**
 * RFC 5280 §6.1.4(g), for a result that other programs will read too. A subtree of `own` takes the place of one of
 * `bound` only if every reader would agree, and otherwise the bound is kept in its own spelling.
 * Returns `own` itself if `bound` takes nothing from it.
 */
export function narrowNames(own: NameConstraints, bound: NameConstraints): NameConstraints {
  if (own.permitted.size + own.excluded.length === 0)
    return bound.permitted.size + bound.excluded.length === 0 ? own : bound;
  const permitted = new Map(own.permitted);
  const exclusions = [...bound.excluded];
  let narrowed = false;
  for (const [form, outer] of bound.permitted) {
    const inner = own.permitted.get(form);
    if (inner && allPermitNoMore(inner, outer)) continue;
    permitted.set(form, inner ? intersection(inner, outer) : outer);
    // They are in no intersection, and must go on barring their form.
    exclusions.push(...(inner ?? []).filter(({ unreadable }) => unreadable));
    narrowed = true;
  }
  // One of the bound that cannot be read bars its form even beside others that can.
  for (const subtree of permittedSubtrees(bound)) {
    if (
      subtree.unreadable &&
      !permitted.get(subtree.form)?.some((kept) => standsFor(kept, subtree, permitsNoMore))
    )
      exclusions.push(subtree);
  }
  const added = uniqueBy(exclusions, spelling).filter(
    (limit) => !own.excluded.some((subtree) => standsFor(subtree, limit, excludesAsMuch)),
  );
  return narrowed || added.length > 0 ? { permitted, excluded: [...own.excluded, ...added] } : own;
}

function allPermitNoMore(inner: readonly Subtree[], outer: readonly Subtree[]): boolean {
  return inner.every((subtree) => outer.some((limit) => standsFor(subtree, limit, permitsNoMore)));
}

function intersection(inner: readonly Subtree[], outer: readonly Subtree[]): Subtree[] {
  const [own = [], limits = []] = [inner, outer].map((list) => list.filter(({ unreadable }) => !unreadable));
  const kept = own.flatMap((subtree) => {
    const around = limits.filter((limit) => subtreeWithin(subtree, limit));
    if (around.some((limit) => permitsNoMore(subtree, limit))) return [subtree];
    return around.flatMap((limit) => respell(subtree, limit) ?? []).slice(0, 1);
  });
  const inside = limits.filter((limit) => own.some((subtree) => subtreeWithin(limit, subtree)));
  return uniqueBy([...kept, ...inside], spelling);
}

/** Constraints that allow no more, in the spelling that most readers heed. */
export function plainConstraints(constraints: NameConstraints): NameConstraints {
  const plain = (subtrees: readonly Subtree[]): Subtree[] =>
    uniqueBy(
      subtrees.map((subtree) => (subtree.unreadable ? subtree : spellPlainly(subtree))),
      spelling,
    );
  // GnuTLS takes IPv4 and IPv6 for two forms, and so leaves free the one that has no permitted range.
  const ranges = constraints.permitted.get('ip');
  const otherFamily = [8, 32]
    .filter((size) => ranges?.every((range) => range.form === 'ip' && range.octets.length !== size))
    .map((size) => addressName(Buffer.alloc(size)));
  const twins = constraints.excluded
    .flatMap((subtree) => (subtree.unreadable ? [] : (otherSpelling(subtree) ?? [])))
    .filter(
      (twin) => ![...constraints.excluded, ...otherFamily].some((other) => excludesAsMuch(other, twin)),
    );
  return {
    permitted: new Map([...constraints.permitted].map(([form, subtrees]) => [form, plain(subtrees)])),
    excluded: plain([...constraints.excluded, ...otherFamily, ...twins]),
  };
}

/** An exclusion that binds here, but that OpenSSL would pass over, with no other to make up for it. */
export function ignoredExclusion({ excluded }: NameConstraints): GeneralName | undefined {
  const readable = excluded.filter(({ unreadable }) => !unreadable);
  const heeded = readable.filter((subtree) => !isPassedOver(subtree));
  if (heeded.length === readable.length) return undefined;
  return readable
    .filter(isPassedOver)
    .find((subtree) => !heeded.some((other) => subtreeWithin(subtree, other)));
}

/** Why the constraints do not allow a name, if they do not (RFC 5280 §6.1.3(b), (c)). */
export function nameViolation(name: GeneralName, constraints: NameConstraints): string | undefined {
  const permitted = constraints.permitted.get(name.form);
  const excluded = constraints.excluded.filter(({ form }) => form === name.form);
  const barring =
    permitted?.find(({ unreadable }) => unreadable) ?? excluded.find(({ unreadable }) => unreadable);
  if (barring) return `${formatGeneralName(name)} is barred, as ${describeUnreadable(barring)}`;
  const hit = excluded.find((base) => place(name, base) !== 'outside');
  if (hit) return `${formatGeneralName(name)} is not clear of the excluded subtree ${formatGeneralName(hit)}`;
  if (!permitted || permitted.some((base) => place(name, base) === 'inside')) return undefined;
  return `${formatGeneralName(name)} is outside the permitted subtrees`;
}
