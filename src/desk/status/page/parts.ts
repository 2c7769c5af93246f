// Pieces that several sections of the report use.
import { type Anchor, commonNameOf } from '../../../core/anchor/anchor.js';
import { hex } from '../../../core/common/text.js';
import { described } from '../../../core/explain/anchor.js';
import type { Group } from '../survey.js';
import { markup, type Markup } from './html.js';

const NAME_ORDER = new Intl.Collator('en', { numeric: true });

export function byName(a: Anchor, b: Anchor): number {
  return NAME_ORDER.compare(commonNameOf(a), commonNameOf(b));
}

/** `bdi` keeps a right-to-left name from reordering what stands beside it. */
export function named(anchor: Anchor): Markup {
  return withName(anchor, anchor.info?.title !== undefined);
}

/** Also with its whole name, which a title or a common name may hide. */
export function withName(anchor: Anchor, isShown: boolean): Markup {
  const { name } = described(anchor);
  const subject =
    isShown &&
    name !== undefined &&
    name !== `CN=${commonNameOf(anchor)}` &&
    markup` <small><bdi>${name}</bdi></small>`;
  return markup`<bdi>${commonNameOf(anchor, '(no name)')}</bdi>${subject}<code class="id">${hex(anchor.keyId)}</code>`;
}

export function groupLink({ name }: Group, prefix = ''): Markup {
  return markup`<a href="#group-${name}">${prefix}${name}</a>`;
}
