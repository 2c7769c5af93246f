import { setTimeout as sleep } from 'node:timers/promises';

const FIRST_RETRY_MS = 5000;
const LONGEST_IN_INTERVALS = 4;
const JITTER = 0.2;

/** The first retries come sooner than a poll, as the network may only be starting. Jitter keeps a fleet from asking at once. */
export function delayAfter(failures: number, intervalMs: number, random: number = Math.random()): number {
  const backOff = Math.min(FIRST_RETRY_MS, intervalMs) * 2 ** (failures - 1);
  const delay = failures === 0 ? intervalMs : Math.min(backOff, LONGEST_IN_INTERVALS * intervalMs);
  return delay * (1 + JITTER * (2 * random - 1));
}

/** Ends early, and quietly, when the daemon stops. */
export async function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  await sleep(milliseconds, undefined, { signal }).catch(() => {});
}
