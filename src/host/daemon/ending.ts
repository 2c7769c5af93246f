// How a daemon's run comes to its end: by a signal, or by a fault.
import type { Logger } from 'pino';

export interface Ending {
  readonly ended: Promise<{ error?: unknown }>;
  readonly fatal: (error: unknown) => void;
}

export function awaitEnding(): Ending {
  let end: (cause: { error?: unknown }) => void = () => {};
  const ended = new Promise<{ error?: unknown }>((resolve) => (end = resolve));
  // The handlers stay, so that a second signal cannot cut a commit or a login short either.
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, () => end({}));
  // Nor may a bug on this thread, which would otherwise exit at once.
  process.removeAllListeners('uncaughtException').on('uncaughtException', (error) => end({ error }));
  return { ended, fatal: (error) => end({ error }) };
}

/** Node's exit would wait for the thread that is stuck in the module. */
export function endByForce(log: Logger): void {
  log.error('the token does not answer, so the process ends by force');
  process.kill(process.pid, 'SIGKILL');
}
