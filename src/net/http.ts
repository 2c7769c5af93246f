// One bounded HTTP exchange, with errors that say what to do.
import { request as httpRequest, type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import type { checkServerIdentity } from 'node:tls';
import { messageOf, systemCode, TampHsmError } from '../common/errors.js';
import { proxyAgent, proxyFor, proxyHint } from './proxy.js';
import { shown } from './url.js';

export interface Transport {
  readonly timeoutMs: number;
  /** Roots for HTTPS, in PEM, in place of Node's own. */
  readonly ca: string | undefined;
  readonly proxy?: URL;
}

export interface HttpRequest {
  readonly method: 'GET' | 'POST' | 'PUT';
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: Uint8Array;
  /** Of the answer. */
  readonly maxBytes: number;
  readonly signal?: AbortSignal;
  /** Advice for one of Node's error codes. */
  readonly hintFor?: (code: string) => string | undefined;
}

export interface HttpAnswer {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
}

/** Resolves with any answer, whatever its status. It follows no redirect. */
export async function askHttp(
  url: URL,
  request: HttpRequest,
  { timeoutMs, ca, proxy: chosen }: Transport,
): Promise<HttpAnswer> {
  const proxy = proxyFor(url, chosen);
  const send = url.protocol === 'https:' ? (await import('node:https')).request : httpRequest;
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(new Error(`no answer within ${timeoutMs / 1000} s`)), timeoutMs);
  const stop = (): void => abort.abort(new Error('it was stopped'));
  request.signal?.addEventListener('abort', stop);
  const { signal } = abort;
  try {
    const agent = proxy ? await proxyAgent(url, proxy, { ca, signal }) : false;
    const tls = url.protocol === 'https:' && { ca, checkServerIdentity: await identityCheckFor(url) };
    const { method, body } = request;
    const headers = { ...request.headers, ...(body && { 'Content-Length': body.length }) };
    const response = await new Promise<IncomingMessage>(
      (resolve, reject) =>
        void send(url, { method, headers, agent, signal, ...tls }, resolve)
          .on('error', reject)
          // Node ends a request with neither an answer nor an error if the server switches protocols.
          .on('close', () => reject(new Error('the connection ended with no answer')))
          .end(body),
    );
    return {
      status: response.statusCode ?? 0,
      headers: response.headers,
      body: await readBody(response, request.maxBytes),
    };
  } catch (error) {
    const code = systemCode(error) ?? '';
    const problem = signal.aborted ? messageOf(signal.reason) : messageOf(error) || code;
    const advice =
      proxy && code === 'ECONNREFUSED' ? undefined : (request.hintFor?.(code) ?? issuerHint(code));
    const hint = [advice, proxyHint(url, proxy)].filter(Boolean).join('\n') || undefined;
    throw new TampHsmError('ERR_STORE_UNREACHABLE', `${shown(url)} did not reply: ${problem}`, {
      hint,
      cause: error,
    });
  } finally {
    clearTimeout(timer);
    request.signal?.removeEventListener('abort', stop);
  }
}

/** Through a proxy, Node would check an IP address's certificate against the proxy's name. */
async function identityCheckFor({ hostname }: URL): Promise<typeof checkServerIdentity> {
  const tls = await import('node:tls');
  return (_, certificate) => tls.checkServerIdentity(hostname.replace(/^\[|\]$/g, ''), certificate);
}

function issuerHint(code: string): string | undefined {
  const isUnknownIssuer = /SELF_SIGNED|UNABLE_TO_(?:VERIFY|GET_ISSUER)/.test(code);
  return isUnknownIssuer ? 'for a private CA, pass its root with --ca' : undefined;
}

async function readBody(response: AsyncIterable<Buffer>, maxBytes: number): Promise<Buffer> {
  const pieces: Buffer[] = [];
  let length = 0;
  for await (const piece of response) {
    length += piece.length;
    if (length > maxBytes) throw new Error(`the answer is larger than ${maxBytes} bytes`);
    pieces.push(piece);
  }
  return Buffer.concat(pieces);
}
