import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { Dispatcher, type DispatcherOptions } from './dispatcher.js';
import { createLog } from './log.js';
import { createRoutes } from './routes.js';
import { listen, type ListenOptions } from './server.js';

export type DaemonOptions = ListenOptions & Pick<DispatcherOptions, 'setup' | 'callTimeoutMs' | 'wait'>;

/** For the last replies to reach their clients. */
const DRAIN_MS = 2000;

/** The V8 of Node 20 would otherwise spend the first few thousand requests compiling. Later ones lack this flag. */
function optimiseSooner(): void {
  if (process.versions.v8.startsWith('11.')) setFlagsFromString('--interrupt-budget=8000');
}

/** Serves until a signal says stop, and throws if the store cannot go on. */
export async function runDaemon(options: DaemonOptions): Promise<void> {
  optimiseSooner();
  const log = createLog();
  const { server, url } = await listen(options);
  server.on('error', (error) => log.error(error.message));
  log.info({ url }, 'listening');

  let end: (cause: { error?: unknown }) => void = () => {};
  const ended = new Promise<{ error?: unknown }>((resolve) => (end = resolve));
  // The handlers stay, so that a second signal cannot cut a commit or a login short either.
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, () => end({}));
  const dispatcher = new Dispatcher({ ...options, log, fatal: (error) => end({ error }) });
  server.on('request', createRoutes(dispatcher, log));

  const cause = await ended;
  const closed = once(server.close(), 'close');
  const stopped = await dispatcher.stop();
  const idle = setInterval(() => server.closeIdleConnections(), 20);
  await Promise.race([closed, sleep(DRAIN_MS, undefined, { ref: false })]);
  clearInterval(idle);
  server.closeAllConnections();
  if (!stopped) {
    // Node's exit would wait for the thread that is stuck in the module.
    log.error('the token does not answer, so the process ends by force');
    process.kill(process.pid, 'SIGKILL');
  }
  if ('error' in cause) throw cause.error;
}
