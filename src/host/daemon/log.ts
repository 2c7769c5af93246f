import { destination, type Logger, pino, stdTimeFunctions } from 'pino';
import { printable } from '../../core/common/text.js';
import type { Audit } from '../store/audit.js';

/** JSON lines on stderr, written at once: a buffer would lose the last audit lines to a kill. */
export function createLog(): Logger {
  const stream = destination({ dest: 2, sync: true, maxLength: 16 * 1024 * 1024 });
  // A full disk under the log must not take the store down with it.
  stream.on('error', () => {});
  return pino(
    { base: undefined, timestamp: stdTimeFunctions.isoTime, formatters: { level: (level) => ({ level }) } },
    stream,
  );
}

/** For one round that a person watches: only what went wrong, in words. */
export function createTerminalLog(): Logger {
  return pino({
    level: 'warn',
    hooks: {
      logMethod: (args) => {
        const parts: unknown[] = args;
        const hints = parts.flatMap((part) =>
          part && typeof part === 'object' && 'hint' in part ? part.hint : [],
        );
        for (const text of [...parts, ...hints])
          if (typeof text === 'string') process.stderr.write(`tamp-hsm: ${printable(text)}\n`);
      },
    },
  });
}

export function auditFields(audit: Audit): Audit {
  return { ...audit, reason: audit.reason && printable(audit.reason) };
}
