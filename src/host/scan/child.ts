// The process in which a daemon scans. It has no token, and gives way to all other work.
import { setPriority } from 'node:os';
import type { ChildAnswer, ChildOrder } from './scanner.js';
import { isUnder, scan } from './walk.js';

const parent = process.ppid;
let lastSign = 0;

setPriority(19);
process.once('disconnect', () => process.exit());
process.once('message', (order: ChildOrder) => {
  void answer(order);
});

/** A scan seldom gives the event loop a turn, so it would not hear that the daemon has gone. */
function showLife(): void {
  if (performance.now() - lastSign < 1000) return;
  lastSign = performance.now();
  if (process.ppid !== parent) process.exit();
  process.send?.('alive');
}

async function answer(order: ChildOrder): Promise<void> {
  const { files, unread, notEntered } = await scan(order, showLife);
  const found = files.flatMap(({ path, onDisk, distrusted }) =>
    distrusted.length > 0 ? { path, onDisk, distrusted } : [],
  );
  const missed = [
    ...unread.map(({ path, reason }) => ({ path, reason })),
    ...notEntered.map((path) => ({
      path,
      reason: 'it is a network mount, or a link out of the paths that are scanned',
    })),
  ];
  const places = unread.map(({ onDisk }) => onDisk);
  const unsure = order.watched.filter((path) => isUnder(path, places));
  process.send?.({ found, unread: missed.length, firstUnread: missed[0], unsure } satisfies ChildAnswer, () =>
    process.exit(),
  );
}
