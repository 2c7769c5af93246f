import { groupBy, uniqueBy } from '../common/collections.js';
import { hex } from '../common/text.js';
import { type Der, DerError, Tag } from '../der/read.js';
import { readCount } from '../der/values.js';
import { nonEmptyListOf, retag, sequence } from '../der/write.js';
import {
  formatGeneralName,
  type GeneralName,
  maskBits,
  type NameForm,
  readGeneralName,
} from './general-name.js';
import { isWellFormedHostSubtree, place, subtreeWithin } from './name-match.js';

/** RFC 5280 §4.2.1.10. */
export interface NameConstraints {
  /** A form that is absent is unrestricted. One with an empty list, as an intersection can leave, allows nothing. */
  readonly permitted: ReadonlyMap<NameForm, readonly GeneralName[]>;
  readonly excluded: readonly GeneralName[];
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

export function permittedSubtrees(constraints: NameConstraints): GeneralName[] {
  return [...constraints.permitted.values()].flat();
}

export function subtreeCount(constraints: NameConstraints): number {
  return permittedSubtrees(constraints).length + constraints.excluded.length;
}

export function readNameConstraints(value: Der): NameConstraints {
  return value.fields('the name constraints', (f) => ({
    ...nameConstraints(f.maybe(0xa0, readSubtrees) ?? [], f.maybe(0xa1, readSubtrees) ?? []),
    der: retag(Tag.sequence, value.raw),
  }));
}

function readSubtrees(list: Der): GeneralName[] {
  return list.items('a list of subtrees', { min: 1 }).map((subtree) =>
    subtree.expect(Tag.sequence, 'a subtree').fields('a subtree', (f) => {
      const base = readGeneralName(f.any('base'));
      if (f.maybe(0x80, readCount) || f.optional(0x81))
        throw new DerError('a subtree has a minimum or a maximum');
      if (!isWellFormed(base)) throw new DerError(`the subtree ${formatGeneralName(base)} is malformed`);
      return base;
    }),
  );
}

function isWellFormed(base: GeneralName): boolean {
  if ('text' in base) return isWellFormedHostSubtree(base);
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
    nonEmptyListOf(
      0xa0,
      permittedSubtrees(constraints).map((base) => sequence(base.der)),
    ),
    nonEmptyListOf(
      0xa1,
      constraints.excluded.map((base) => sequence(base.der)),
    ),
  );
}

function within(subtrees: readonly GeneralName[]): (subtree: GeneralName) => boolean {
  return (subtree) => subtrees.some((outer) => subtreeWithin(subtree, outer));
}

/** RFC 5280 §6.1.4(g). Returns `own` itself if `bound` takes nothing from it. */
export function narrowNames(own: NameConstraints, bound: NameConstraints): NameConstraints {
  const permitted = new Map(own.permitted);
  let narrowed = false;
  for (const [form, outer] of bound.permitted) {
    const inner = own.permitted.get(form);
    if (inner?.every(within(outer))) continue;
    const both = inner ? [...inner.filter(within(outer)), ...outer.filter(within(inner))] : outer;
    permitted.set(
      form,
      uniqueBy(both, (subtree) => hex(subtree.der)),
    );
    narrowed = true;
  }
  const alreadyExcluded = within(own.excluded);
  const added = bound.excluded.filter((subtree) => !alreadyExcluded(subtree));
  return narrowed || added.length > 0 ? { permitted, excluded: [...own.excluded, ...added] } : own;
}

/** Why the constraints do not allow a name, if they do not (RFC 5280 §6.1.3(b), (c)). */
export function nameViolation(name: GeneralName, constraints: NameConstraints): string | undefined {
  const excluded = constraints.excluded.find(
    (base) => base.form === name.form && place(name, base) !== 'outside',
  );
  if (excluded)
    return `${formatGeneralName(name)} is not clear of the excluded subtree ${formatGeneralName(excluded)}`;
  const permitted = constraints.permitted.get(name.form);
  if (!permitted || permitted.some((base) => place(name, base) === 'inside')) return undefined;
  return `${formatGeneralName(name)} is outside the permitted subtrees`;
}
