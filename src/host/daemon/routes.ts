// TAMP over HTTP (RFC 5934 appendix C), and the routes for monitoring.
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import type { Logger } from 'pino';
import type { Registry } from 'prom-client';
import { messageOf } from '../../core/common/errors.js';
import { printable } from '../../core/common/text.js';
import { mediaTypeOf, REQUEST_TYPES } from '../../core/message/types.js';
import { BodyReader } from './body.js';
import type { Dispatcher, Rejection } from './dispatcher.js';
import { auditFields } from './log.js';
import type { DaemonTasks } from './tasks.js';
import type { RequestCounts } from './metrics.js';

const TYPE_OF_MEDIA = new Map(REQUEST_TYPES.map((type) => [mediaTypeOf(type), type]));
const WRONG_MEDIA: Rejection = {
  status: 415,
  reason: `Content-Type must be one of ${[...TYPE_OF_MEDIA.keys()].join(', ')}`,
};
const TEXT = 'text/plain; charset=utf-8';

function send(response: ServerResponse, status: number, type: string, body: Uint8Array | string): void {
  if (status === 503) response.setHeader('Retry-After', '1');
  if (status === 408) response.setHeader('Connection', 'close');
  response
    .writeHead(status, {
      'Content-Type': type,
      'Content-Length': Buffer.byteLength(body),
      'Cache-Control': 'no-store',
    })
    .end(body);
}

function sendText(response: ServerResponse, status: number, text: string): void {
  send(response, status, TEXT, `${text}\n`);
}

/** RFC 9112 §3.2.2: a server must also accept a whole URL as the target. */
function pathOf(target: string): string {
  const [path = ''] = target.split('?');
  return path.startsWith('/') ? path : path.replace(/^https?:\/\/[^/]+\/?/i, '/');
}

export function createRoutes(
  dispatcher: Dispatcher,
  tasks: DaemonTasks,
  log: Logger,
  servesTamp: boolean,
): RequestListener {
  const bodies = new BodyReader();
  const counts: RequestCounts = new Map();
  let registry: Promise<Registry> | undefined;

  async function tamp(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const client = request.socket.remoteAddress ?? '';
    const type = TYPE_OF_MEDIA.get(
      request.headers['content-type']?.split(';')[0]?.trim().toLowerCase() ?? '',
    );
    const result = type
      ? await bodies.read(request, client, (body) => dispatcher.submit(client, body, type))
      : WRONG_MEDIA;
    const answered = 'audit' in result;
    const fields = answered
      ? auditFields(result.audit)
      : {
          type,
          ...result.settled,
          settledAs: result.settled?.outcome,
          outcome: `http${result.status}`,
          reason: printable(result.reason),
        };
    log.info({ client, ...fields }, 'request');
    const outcomes = counts.get(type ?? 'unknown') ?? new Map<string, number>();
    counts.set(type ?? 'unknown', outcomes.set(fields.outcome, (outcomes.get(fields.outcome) ?? 0) + 1));
    // A TAMP error is a reply like any other, and goes out with 200.
    if (answered) send(response, 200, mediaTypeOf(result.type), result.message);
    else sendText(response, result.status, fields.reason ?? '');
  }

  async function ready(_: IncomingMessage, response: ServerResponse): Promise<void> {
    if (await dispatcher.isReady()) sendText(response, 200, 'ready');
    else sendText(response, 503, `not ready: ${dispatcher.state}`);
  }

  /** The library takes megabytes, which a host that nobody scrapes can do without. */
  async function metrics(_: IncomingMessage, response: ServerResponse): Promise<void> {
    registry ??= import('./metrics.js').then(({ createRegistry }) =>
      createRegistry(dispatcher, tasks, servesTamp, counts),
    );
    const loaded = await registry;
    send(response, 200, loaded.contentType, await loaded.metrics());
  }

  type Route = readonly [
    methods: readonly string[],
    handle: (request: IncomingMessage, response: ServerResponse) => Promise<void> | void,
  ];
  const reading = ['GET', 'HEAD'];
  const routes = new Map<string, Route>([
    ['/', [['POST'], tamp]],
    ['/healthz', [reading, (_, response) => sendText(response, 200, 'ok')]],
    ['/readyz', [reading, ready]],
    ['/metrics', [reading, metrics]],
  ]);

  if (!servesTamp)
    routes.set('/', [
      ['POST'],
      (_, response) => sendText(response, 404, 'this store only follows a feed (--no-tamp)'),
    ]);

  async function route(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const [methods, handle] = routes.get(pathOf(request.url ?? '')) ?? [];
    if (!methods || !handle) return sendText(response, 404, 'there is no such route');
    if (methods.includes(request.method ?? '')) return handle(request, response);
    return sendText(response.setHeader('Allow', methods.join(', ')), 405, `use ${methods.join(' or ')}`);
  }

  return (request, response) => {
    if (request.socket.destroyed) return;
    route(request, response).catch((error: unknown) => {
      log.error(printable(messageOf(error)));
      response.destroy();
    });
  };
}
