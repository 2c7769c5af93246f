// The process in which a daemon scans. It has no token, and gives way to all other work.
import { setPriority } from 'node:os';
import type { ChildAnswer } from './scanner.js';
import { scan, type ScanOrder } from './walk.js';

setPriority(19);
process.once('disconnect', () => process.exit());
process.once('message', (order: ScanOrder) => {
  void scan(order).then(({ files, unread }) => {
    const found = files
      .filter(({ distrusted }) => distrusted.length > 0)
      .map(({ path, onDisk, distrusted }) => ({ path, onDisk, distrusted }));
    process.send?.({ found, unread: unread.length, firstUnread: unread[0] } satisfies ChildAnswer, () =>
      process.exit(),
    );
  });
});
