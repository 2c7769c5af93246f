// Tells whoever adds a root, or looks at a store, that programs will not get it.
import { type Anchor, anchorLabel } from '../anchor/anchor.js';
import { purposeName } from '../anchor/use-limits.js';
import { groupBy } from '../common/collections.js';
import { count, isoTime, someOf } from '../common/text.js';
import { select } from './select.js';

export interface ExportWarnings {
  /** No flag puts these roots in an export with their limits. */
  readonly warnings: readonly string[];
  /** These are only in some exports, or only for a time. */
  readonly notes: readonly string[];
}

/** One line for each reason, as a list may have a hundred roots with the same. */
export function byReason(
  items: readonly { readonly anchor: Anchor; readonly reason: string }[],
  noun = 'root',
  labelOf: (anchor: Anchor) => string = anchorLabel,
): string[] {
  return [...groupBy(items, ({ reason }) => reason)].map(([reason, group]) => {
    const labels = group.map(({ anchor }) => labelOf(anchor));
    return `${reason}: ${labels.length > 1 ? `${count(labels.length, noun)}, ` : ''}${someOf(labels, 3)}`;
  });
}

export function exportWarnings(
  roots: readonly Anchor[],
  at: Date,
  labelOf: (anchor: Anchor) => string = anchorLabel,
): ExportWarnings {
  const never: { anchor: Anchor; reason: string }[] = [];
  const partly: typeof never = [];
  for (const anchor of roots) {
    const { purposes, distrustAfter } = anchor;
    const reasonIn = (format: string, embedConstraints = false): string | undefined =>
      select(anchor, { format, embedConstraints, dropConstraints: false, purpose: purposes?.[0] }, at).reason;
    const note = (reason: string): unknown => partly.push({ anchor, reason });
    const [plain, java] = [reasonIn('pem-bundle'), reasonIn('pkcs12')];
    const embedded = plain && reasonIn('pem-bundle', true);
    if (embedded) {
      never.push({ anchor, reason: `left out of ${java ? '' : 'PEM '}exports, as ${embedded}` });
      continue;
    }
    if (plain) note('left out of exports, except PEM ones with --embed-constraints');
    else if (java) never.push({ anchor, reason: `left out of pkcs12 exports, as ${java}` });
    if (purposes) note(`left out of exports without --purpose ${purposes.map(purposeName).join(' or ')}`);
    if (distrustAfter) note(`left out of exports after ${isoTime(distrustAfter)}`);
  }
  return { warnings: byReason(never, 'root', labelOf), notes: byReason(partly, 'root', labelOf) };
}
