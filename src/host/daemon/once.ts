// One round of a daemon's work: a poll, the exports, the operator's command and the receipt.
import { TampHsmError } from '../../core/common/errors.js';
import type { DaemonOptions } from './daemon.js';
import { startWork } from './tasks.js';
import { awaitEnding, endByForce } from './ending.js';
import { createLog, createTerminalLog } from './log.js';

export type OnceOptions = Omit<DaemonOptions, 'listen' | 'tamp'>;

export interface Round {
  /** What did not go well. */
  readonly problems: readonly string[];
  /** Among them is an export that could never be written, which is a fault of the settings. */
  readonly hasBadExport?: boolean | undefined;
}

/** Throws if the store cannot be used. */
export async function runOnce(options: OnceOptions): Promise<Round> {
  const [log, { ended, fatal }] = [process.stderr.isTTY ? createTerminalLog() : createLog(), awaitEnding()];
  let start: (() => void) | undefined;
  const ready = new Promise<void>((resolve) => (start = resolve));
  const { dispatcher, tasks } = startWork({
    ...options,
    log,
    fatal,
    setup: { ...options.setup, once: true },
    ready: () => start?.(),
    away: (reason, mayWait) => mayWait || fatal(new TampHsmError('ERR_TOKEN_UNAVAILABLE', reason)),
  });
  const work = ready.then(() => tasks.round());
  const result = await Promise.race([work, ended]).catch((error: unknown) => ({ error }));
  tasks.poller?.stop();
  tasks.scanner?.stop();
  const stopped = await dispatcher.stop();
  await tasks.onChange?.stop();
  if (!stopped) endByForce(log);
  if ('error' in result) throw result.error;
  if (!Array.isArray(result)) return { problems: ['a signal came before the work was done'] };
  return { problems: result, hasBadExport: dispatcher.exports?.neverWorked };
}
