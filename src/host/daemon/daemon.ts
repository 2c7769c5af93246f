import { once } from 'node:events';
import type { Server } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { serveRounds } from './control.js';
import type { DispatcherOptions } from './dispatcher.js';
import { type TaskOptions, startWork } from './tasks.js';
import { awaitEnding, endByForce, type Ending } from './ending.js';
import { createLog } from './log.js';
import { createRoutes } from './routes.js';
import { AddressNotReady, listen, type ListenOptions } from './server.js';

export interface DaemonOptions extends Pick<DispatcherOptions, 'callTimeoutMs'>, TaskOptions {
  /** Undefined for no port at all. */
  readonly listen: ListenOptions | undefined;
  /** False to serve only the routes for monitoring. */
  readonly tamp: boolean;
}

/** For the last replies to reach their clients. */
const DRAIN_MS = 2000;
const LISTEN_RETRY_MS = 500;

/** Serves until a signal says stop, and throws if the store cannot go on. */
export async function runDaemon(options: DaemonOptions): Promise<void> {
  const log = createLog();
  const { ended, fatal } = awaitEnding();

  const server = options.listen && (await listenOnceReady(options.listen, options.setup.wait, log, ended));
  if (server ?? !options.listen) await serve(server, options, log, { ended, fatal });
  const cause = await ended;
  if ('error' in cause) throw cause.error;
}

/** Undefined if the daemon is stopped first. */
async function listenOnceReady(
  options: ListenOptions,
  wait: boolean,
  log: Logger,
  ended: Promise<object>,
): Promise<Server | undefined> {
  let stopped = false;
  void ended.then(() => (stopped = true));
  for (let said = false; ; said = true) {
    try {
      const { server, url } = await listen(options);
      server.on('error', (error) => log.error(error.message));
      log.info({ url }, 'listening');
      return server;
    } catch (error) {
      if (!(wait && error instanceof AddressNotReady)) throw error;
      if (!said) log.warn(`${error.message}; trying until it works`);
    }
    await sleep(LISTEN_RETRY_MS);
    if (stopped) return undefined;
  }
}

async function serve(
  server: Server | undefined,
  options: DaemonOptions,
  log: Logger,
  { ended, fatal }: Ending,
): Promise<void> {
  let stopRounds: (() => void) | undefined;
  const ready = (): void => {
    poller?.start();
    if (tasks.socket) stopRounds ??= serveRounds(tasks.socket, options, round, log);
  };
  const { dispatcher, tasks } = startWork({ ...options, log, fatal, ready });
  const { onChange, poller } = tasks;
  const round = (): Promise<string[]> => {
    onChange?.retry();
    return tasks.round();
  };
  // Before the store is ready, its first poll is still to come.
  process.on('SIGUSR2', () => {
    log.info(
      poller ? 'polling the feed now, as a signal asks' : 'a signal asks for a poll, but there is no feed',
    );
    if (!stopRounds) return;
    onChange?.retry();
    void poller?.pollNow();
  });
  server?.on('request', createRoutes(dispatcher, tasks, log, options.tamp));

  await ended;
  stopRounds?.();
  poller?.stop();
  tasks.scanner?.stop();
  const closed = server && once(server.close(), 'close');
  const stopped = await dispatcher.stop();
  const idle = setInterval(() => server?.closeIdleConnections(), 20);
  await Promise.race([closed, sleep(DRAIN_MS, undefined, { ref: false })]);
  clearInterval(idle);
  server?.closeAllConnections();
  await onChange?.stop();
  if (!stopped) endByForce(log);
}
