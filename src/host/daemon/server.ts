import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { Socket } from 'node:net';
import { groupBy } from '../../core/common/collections.js';
import { messageOf, systemCode, TampHsmError, usageError } from '../../core/common/errors.js';
import {
  CLIENT_IDLE_MS,
  CLIENT_REQUEST_MS,
  MAX_CONNECTIONS,
  MAX_PIPELINED_REQUESTS,
} from '../../core/common/limits.js';

export interface ListenOptions {
  readonly host: string;
  readonly port: number;
  /** In PEM. */
  readonly tls: { readonly cert: string; readonly key: string } | undefined;
}

/** Longer than a client may go silent in mid-request, or than any request may wait for its answer. */
const STALLED_RESPONSE_MS = 300_000;

/** The address may be there, or free, a little later. */
export class AddressNotReady extends TampHsmError {}

const PASSING_FAULTS = new Set<unknown>(['EADDRNOTAVAIL', 'EADDRINUSE', 'ENOTFOUND', 'EAI_AGAIN', 'ENODEV']);

export async function listen({ host, port, tls }: ListenOptions): Promise<{ server: Server; url: string }> {
  const timing = {
    headersTimeout: CLIENT_IDLE_MS,
    requestTimeout: CLIENT_REQUEST_MS,
    connectionsCheckingInterval: 1000,
  };
  const server = tls
    ? (await import('node:https')).createServer({
        ...timing,
        ...tls,
        minVersion: 'TLSv1.2',
        handshakeTimeout: CLIENT_IDLE_MS,
      })
    : createServer(timing);
  server.setTimeout(STALLED_RESPONSE_MS);
  limitConnections(server);
  limitPipelining(server);
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    const message = `cannot listen on ${host}:${port}: ${messageOf(error)}`;
    const hint = 'choose another address with --listen';
    if (!PASSING_FAULTS.has(systemCode(error))) throw usageError(message, hint);
    throw new AddressNotReady('ERR_USAGE', message, { hint: `${hint}, or pass --wait to keep trying` });
  }
  const address = server.address();
  const bound = typeof address === 'object' && address ? address.port : port;
  return { server, url: `${tls ? 'https' : 'http'}://${host.includes(':') ? `[${host}]` : host}:${bound}/` };
}

/** Turning new connections away would let idle ones shut everybody out, so the greediest client loses its oldest. */
function limitConnections(server: Server): void {
  const open = new Map<Socket, string | undefined>();
  server.on('connection', (socket: Socket) => {
    open.set(socket, socket.remoteAddress);
    socket.once('close', () => open.delete(socket));
    if (open.size <= MAX_CONNECTIONS) return;
    const byClient = [...groupBy(open.keys(), (item) => open.get(item)).values()];
    const [oldest = socket] = byClient.reduce((most, next) => (next.length > most.length ? next : most));
    open.delete(oldest);
    oldest.destroy();
  });
}

/** Node takes in as many requests as a client sends ahead, and holds them all. */
function limitPipelining(server: Server): void {
  const unanswered = new WeakMap<Socket, number>();
  server.on('request', ({ socket }, response) => {
    const count = (change: number): number => {
      const total = (unanswered.get(socket) ?? 0) + change;
      unanswered.set(socket, total);
      return total;
    };
    if (count(1) > MAX_PIPELINED_REQUESTS) socket.destroy();
    else response.on('finish', () => count(-1));
  });
}
