// The process in which a daemon scans. It has no token, and gives way to all other work.
import { setPriority } from 'node:os';
import type { ChildAnswer } from './scanner.js';
import { scan, type ScanOrder } from './walk.js';

setPriority(19);
process.once('disconnect', () => process.exit());
process.once('message', (order: ScanOrder) => {
  void answer(order);
});

async function answer(order: ScanOrder): Promise<void> {
  const { files, unread } = await scan(order);
  const found = files.flatMap(({ path, onDisk, distrusted }) =>
    distrusted.length > 0 ? { path, onDisk, distrusted } : [],
  );
  process.send?.({ found, unread: unread.length, firstUnread: unread[0] } satisfies ChildAnswer, () =>
    process.exit(),
  );
}
