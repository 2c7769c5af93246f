// The roots that a store should hold, from the files given to `sync`, `publish` or `status`.
import { type Anchor, anchorLabel } from '../../core/anchor/anchor.js';
import { checkNotApex } from '../../core/anchor/check.js';
import type { SourcedAnchor } from '../../core/anchor/merge.js';
import { usageError } from '../../core/common/errors.js';
import { MAX_ANCHORS } from '../../core/common/limits.js';
import { aboutFile, fileError } from './errors.js';
import type { Sources } from './trust.js';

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

export function checkRoot({ anchor, source }: SourcedAnchor): Anchor {
  if (anchor.content)
    throw fileError(
      source,
      `${anchorLabel(anchor)} is a management anchor`,
      'add those with `request update`',
    );
  if (anchor.distrust)
    throw fileError(source, `${anchorLabel(anchor)} is a distrust record`, 'make those with `distrust`');
  return aboutFile(source, () => checkNotApex(anchor));
}
