// Lets `enroll` have a running daemon do one round now, and learn how it went. Only its user and root can ask.
import { createServer } from 'node:net';
import type { Logger } from 'pino';
import * as z from 'zod';
import { sha256Hex } from '../../core/common/bytes.js';
import { unlessFaulty } from '../../core/common/errors.js';
import { DAY_MS } from '../../core/common/limits.js';
import { removeFile } from '../../io/files/write.js';
import { askSocket } from '../../io/net/local-socket.js';
import type { TaskOptions } from './tasks.js';

const MAX_ANSWER_BYTES = 1024 * 1024;
const ANSWER = z.object({ settings: z.record(z.string(), z.string()), problems: z.array(z.string()) });

/** Beside the socket for readers, in a folder that is closed to others. */
function controlPath(readersSocket: string): string {
  return readersSocket.replace(/\.sock$/, '.ctrl');
}

/** Each setting that decides what a round achieves, as a hash, since some hold a password. */
function settingsOf({ setup, feed, onChange, scan }: TaskOptions): Record<string, string> {
  const { ca, proxy } = feed?.transport ?? {};
  const settings = [
    ...setup.exports.map((target) => [`the export ${target.path}`, target] as const),
    ...Object.entries({
      feed: feed?.url,
      'feed-name': setup.feedName,
      'feed-max-age': feed?.maxAgeMs,
      // To follow a feed without one of these is a setting too.
      'receipt-to': feed && [feed.receiptTo],
      ca: feed && [typeof ca === 'function' ? unlessFaulty(ca) : ca],
      'ca-set': feed && [feed.caSet],
      proxy: feed && [proxy],
      scan,
      'on-change': onChange?.command,
      'on-change-timeout': onChange?.timeoutMs,
    }),
  ];
  return Object.fromEntries(
    settings.flatMap(([name, value]) =>
      value === undefined ? [] : [[name, sha256Hex(JSON.stringify(value))]],
    ),
  );
}

/** Gives the function that stops it. */
export function serveRounds(
  readersSocket: string,
  options: TaskOptions,
  round: () => Promise<string[]>,
  log: Logger,
): () => void {
  const path = controlPath(readersSocket);
  const server = createServer((socket) => {
    socket.on('error', () => {}).unref();
    void round().then((problems) => socket.end(JSON.stringify({ settings: settingsOf(options), problems })));
  });
  removeFile(path);
  server.on('error', (error) => log.warn(`\`enroll\` cannot ask this daemon: ${error.message}`));
  server.listen(path).unref();
  return () => void server.close();
}

/** Gives what did not go well, which includes each setting that the daemon does not share. */
export async function askForRound(readersSocket: string, options: TaskOptions): Promise<string[]> {
  const { feed, onChange, scan } = options;
  // A poll and a receipt that are under way come first.
  const waitMs =
    (scan ? DAY_MS : 120_000) + 4 * (feed?.transport.timeoutMs ?? 0) + 2 * (onChange?.timeoutMs ?? 0);
  const text = await askSocket(controlPath(readersSocket), '', MAX_ANSWER_BYTES, waitMs);
  const { settings, problems } = ANSWER.parse(JSON.parse(text));
  const differing = Object.entries(settingsOf(options)).filter(([name, hash]) => settings[name] !== hash);
  return [
    ...differing.map(([name]) => `the daemon does not have ${name} as it is configured now; restart it`),
    ...problems,
  ];
}
