import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished, vi } from 'vitest';
import { withToken } from '../../src/io/token/access.js';
import { blankRig } from '../support/fixtures.js';

it("counts SoftHSM's files again once one has gone from a directory that was long at rest", async () => {
  const rig = blankRig();
  const directory = await withToken(rig.config, (token) => token.directory);
  const [before, file] = [directory.objectFileCount, join(rig.tokenDir, 'more.object')];
  writeFileSync(file, '');
  // Past a tick of the kernel's clock.
  await sleep(20);
  const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 60_000);
  onTestFinished(() => clock.mockRestore());
  expect([directory.objectFileCount, directory.objectFileCount]).toEqual([before + 1, before + 1]);
  rmSync(file);
  expect(directory.objectFileCount).toBe(before);
});
