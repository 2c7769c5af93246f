// Pieces that several sections of the report use.
import type { Anchor } from '../../../core/anchor/anchor.js';
import { hex } from '../../../core/common/text.js';
import { described, nameOf } from '../../../core/explain/anchor.js';
import type { Group } from '../survey.js';
import { markup, type Markup } from './html.js';

const NAME_ORDER = new Intl.Collator('en', { numeric: true });

export function byName(a: Anchor, b: Anchor): number {
  return NAME_ORDER.compare(nameOf(a), nameOf(b));
}

/** `bdi` keeps a right-to-left name from reordering what stands beside it. */
export function named(anchor: Anchor): Markup {
  const { title, name } = described(anchor);
  const subject = title !== undefined && name !== undefined && markup` <small><bdi>${name}</bdi></small>`;
  return markup`<bdi>${nameOf(anchor)}</bdi>${subject}<code class="id">${hex(anchor.keyId)}</code>`;
}

export function groupLink({ name }: Group, prefix = ''): Markup {
  return markup`<a href="#group-${name}">${prefix}${name}</a>`;
}
