// Stops a wrong folder from emptying a store. A script is never asked; it sets a limit.
import { type Anchor, anchorLabel } from '../../core/anchor/anchor.js';
import { count } from '../../core/common/text.js';
import { canAsk, promptYesNo } from '../../io/files/prompt.js';
import type { RemovalGuard } from '../../core/anchor/difference.js';
import { note } from './output.js';

const LARGE_REMOVAL = 10;
const MOST_SHOWN = 5;

function isLarge(lost: number, held: number): boolean {
  return lost >= LARGE_REMOVAL || (lost > 1 && lost >= held / 2);
}

/** Stores that would lose the same roots share one question, and questions come one at a time. */
export function removalGuard(
  { maxRemovals: most, yes }: { readonly maxRemovals: number | undefined; readonly yes: boolean },
  around: (ask: () => Promise<boolean>) => Promise<boolean> = (ask) => ask(),
): RemovalGuard {
  const answers = new Map<string, Promise<boolean>>();
  let last: Promise<unknown> = Promise.resolve();
  return async (lost, held, where) => {
    const loss = `would lose ${lost.length} of its ${count(held, 'root')}`;
    if (most !== undefined)
      return lost.length > most
        ? `it ${loss}, and --max-removals is ${most}; nothing was changed`
        : undefined;
    if (yes || !canAsk() || !isLarge(lost.length, held)) return undefined;
    const same = lost
      .map(({ hash }) => hash)
      .toSorted()
      .join();
    const answer = answers.get(same) ?? last.then(() => around(() => confirmLoss(`${where} ${loss}`, lost)));
    answers.set(same, answer);
    last = Promise.all([last, answer]);
    return (await answer) ? undefined : `it ${loss}, and you said no; nothing was changed`;
  };
}

function confirmLoss(summary: string, lost: readonly Anchor[]): Promise<boolean> {
  note(`${summary}:`);
  for (const anchor of lost.slice(0, MOST_SHOWN)) note(`  - ${anchorLabel(anchor)}`);
  if (lost.length > MOST_SHOWN) note(`  and ${lost.length - MOST_SHOWN} more`);
  return promptYesNo('Remove them, wherever they are held?');
}
