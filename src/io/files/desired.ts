// The roots that a store should hold, from the files given to `sync`, `publish` or `status`.
import type { Anchor } from '../../core/anchor/anchor.js';
import { usageError } from '../../core/common/errors.js';
import { MAX_ANCHORS } from '../../core/common/limits.js';
import { checkRoot, type Sources } from './trust.js';

export interface DesiredAnchors {
  /** Never empty, as a slip would then take every root away. */
  readonly roots: readonly Anchor[];
  /** Each needs a distrust record. */
  readonly barred: readonly Anchor[];
  /** What a trust file says of each key, by what the key is. */
  readonly reasons?: ReadonlyMap<string, string>;
}

export function desiredFrom({ roots, barred, excepted }: Sources): DesiredAnchors {
  const total = roots.length + barred.length;
  if (roots.length === 0)
    throw usageError('the files hold no anchor', 'to remove every root, use `request update --remove`');
  if (total >= MAX_ANCHORS)
    throw usageError(`the files hold ${total} anchors, and a store at most ${MAX_ANCHORS} with its apex`);
  const reasons = new Map(
    [...excepted, ...roots, ...barred].flatMap(({ anchor, why }) =>
      why === undefined ? [] : [[anchor.key.identity, why] as const],
    ),
  );
  return { roots: roots.map(checkRoot), barred: barred.map(({ anchor }) => anchor), reasons };
}
