import { setTimeout as sleep } from 'node:timers/promises';
import type { HttpAnswer } from '../../io/net/http.js';
import { retryAfterMs } from '../../io/net/times.js';

const FIRST_RETRY_MS = 5000;
const LONGEST_IN_INTERVALS = 4;
const JITTER = 0.2;
/** One answer from a mirror must not keep a distrust from a store for long. */
const LONGEST_ASKED = { inIntervals: 12, atLeastMs: 15_000, atMostMs: 3_600_000 };

/** The pause that a server wants. `unsaid`: it has too many requests, and does not say for how long. */
export type AskedPause = number | 'unsaid';

export function pauseAskedBy({
  status,
  headers,
}: Pick<HttpAnswer, 'status' | 'headers'>): AskedPause | undefined {
  return retryAfterMs(headers) ?? (status === 429 ? 'unsaid' : undefined);
}

/** The first retries come sooner than a poll, as the network may only be starting. Jitter keeps a fleet from asking at once. */
export function delayAfter(
  failures: number,
  intervalMs: number,
  asked: AskedPause = 0,
  random: number = Math.random(),
): number {
  const backOff = Math.min(FIRST_RETRY_MS, intervalMs) * 2 ** (failures - 1);
  const delay = failures === 0 ? intervalMs : Math.min(backOff, LONGEST_IN_INTERVALS * intervalMs);
  const { inIntervals, atLeastMs, atMostMs } = LONGEST_ASKED;
  const longest = Math.max(atLeastMs, intervalMs, Math.min(inIntervals * intervalMs, atMostMs));
  const granted = asked === 'unsaid' ? intervalMs : Math.min(asked, longest);
  return Math.max(delay * (1 + JITTER * (2 * random - 1)), granted * (1 + JITTER * random));
}

/** Ends early, and quietly, when the daemon stops. */
export async function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  await sleep(milliseconds, undefined, { signal }).catch(() => {});
}
