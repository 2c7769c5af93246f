// One bounded HTTP exchange, with errors that say what to do.
import { request as httpRequest, type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import type { checkServerIdentity } from 'node:tls';
import { messageOf, systemCode, TampHsmError } from '../../core/common/errors.js';
import { ACCEPTED_ENCODINGS, readBody } from './encodings.js';
import { proxyAgent, proxyFor, proxyHint } from './proxy.js';
import type { Roots } from './roots.js';
import { hostOf, shown } from './url.js';
import { packageVersion } from '../version.js';

export interface Transport {
  readonly timeoutMs: number;
  /** In place of Node's own. */
  readonly ca: Roots | undefined;
  readonly proxy?: URL;
  /** A second way to trust a server whose certificate the first does not. It is never used for a proxy. */
  readonly otherwise?: () => Promise<OtherTrust>;
}

export interface OtherTrust {
  readonly name: string;
  readonly ca: string;
  readonly checkServerIdentity: typeof checkServerIdentity;
}

/** The codes that Node gives for OpenSSL's verdicts on a chain. */
const UNTRUSTED = /CERT|^UNABLE_TO_|^INVALID_(?:CA|PURPOSE)$|^PATH_LENGTH|^UNSPECIFIED$/;

export interface HttpRequest {
  readonly method: 'GET' | 'POST' | 'PUT';
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: Uint8Array;
  /** Of the answer, both as it arrives and once inflated. */
  readonly maxBytes: number;
  readonly signal?: AbortSignal;
  /** Advice for one of Node's error codes. */
  readonly hintFor?: (code: string) => string | undefined;
}

export interface HttpAnswer {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
  /** A proxy that may have given this answer in the server's place, as it can without TLS. */
  readonly via?: URL;
}

type ResponseHead = Pick<IncomingMessage, 'statusCode' | 'headers'>;

/** The server was never asked, so this is no answer of its own, whatever the status. */
export class ProxyRefusal extends TampHsmError {
  readonly answer: Pick<HttpAnswer, 'status' | 'headers'>;

  constructor(proxy: URL, url: URL, { statusCode: status = 0, headers }: ResponseHead) {
    super(
      'ERR_STORE_UNREACHABLE',
      `the proxy ${proxy.origin} refused the way to ${url.host} with HTTP ${status}`,
      {
        hint: status === 407 ? 'the proxy wants a login: put USER:PASSWORD@ in its URL' : undefined,
      },
    );
    this.answer = { status, headers };
  }
}

/** Resolves with any answer of the server, whatever its status. It follows no redirect. */
export async function askHttp(url: URL, request: HttpRequest, transport: Transport): Promise<HttpAnswer> {
  try {
    return await exchange(url, request, transport);
  } catch (first) {
    const isUntrusted = first instanceof TampHsmError && UNTRUSTED.test(systemCode(first.cause) ?? '');
    if (!isUntrusted || !transport.otherwise || url.protocol !== 'https:') throw first;
    const other = await transport.otherwise();
    return exchange(url, request, transport, other).catch((second: unknown) => {
      if (!(second instanceof TampHsmError) || second instanceof ProxyRefusal) throw second;
      const message = `${first.message}; and through ${other.name}: ${messageOf(second.cause).split('; if the root')[0]}`;
      throw new TampHsmError(first.code, message, { hint: first.hint, cause: second.cause });
    });
  }
}

async function exchange(
  url: URL,
  request: HttpRequest,
  transport: Transport,
  other?: OtherTrust,
): Promise<HttpAnswer> {
  const { timeoutMs, ca: roots } = transport;
  const proxy = proxyFor(url, transport.proxy);
  const isSecure = url.protocol === 'https:';
  const needsRoots = isSecure || proxy?.protocol === 'https:';
  const ca = !needsRoots ? undefined : typeof roots === 'function' ? roots() : roots;
  const send = isSecure ? (await import('node:https')).request : httpRequest;
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(new Error(`no answer within ${timeoutMs / 1000} s`)), timeoutMs);
  const stop = (): void => abort.abort(new Error('it was stopped'));
  request.signal?.addEventListener('abort', stop);
  if (request.signal?.aborted) stop();
  const { signal } = abort;
  try {
    const client = { 'User-Agent': `tamp-hsm/${packageVersion()}` };
    const agent = proxy ? await proxyAgent(url, proxy, { ca, signal, headers: client }) : false;
    const tls = isSecure && {
      ca: other?.ca ?? ca,
      checkServerIdentity: await identityCheckFor(url, other),
      // NODE_TLS_REJECT_UNAUTHORIZED=0 must not switch off the limits of a root.
      ...(other && { rejectUnauthorized: true }),
    };
    const { method, body } = request;
    const headers = {
      ...client,
      'Accept-Encoding': ACCEPTED_ENCODINGS,
      ...request.headers,
      ...(body && { 'Content-Length': body.length }),
    };
    const response = await new Promise<IncomingMessage>(
      (resolve, reject) =>
        void send(url, { method, headers, agent, signal, ...tls }, resolve)
          // The agent would hand on the proxy's answer to CONNECT as if it had come over TLS.
          .on('proxyConnect', (head: ResponseHead) => {
            if (proxy && head.statusCode !== 200) reject(new ProxyRefusal(proxy, url, head));
          })
          .on('error', reject)
          // Node ends a request with neither an answer nor an error if the server switches protocols.
          .on('close', () => reject(new Error('the connection ended with no answer')))
          .end(body),
    );
    const status = response.statusCode ?? 0;
    const content = await readBody(response, request.maxBytes).catch((error: unknown) => {
      // A refusal or a redirect counts without its page.
      if (status < 300) throw error;
      return Buffer.alloc(0);
    });
    const via = isSecure ? undefined : proxy;
    if (via && status === 407) throw new ProxyRefusal(via, url, response);
    return { status, headers: response.headers, body: content, via };
  } catch (error) {
    if (error instanceof ProxyRefusal) throw error;
    const code = systemCode(error) ?? '';
    // A later Node adds advice on its own flags, after a semicolon.
    const problem = signal.aborted
      ? messageOf(signal.reason)
      : messageOf(error).split('; if the root')[0] || code;
    const advice =
      proxy && code === 'ECONNREFUSED' ? undefined : (request.hintFor?.(code) ?? issuerHint(code));
    const hint = [advice, proxyHint(url, proxy)].filter(Boolean).join('\n') || undefined;
    throw new TampHsmError(
      'ERR_STORE_UNREACHABLE',
      `${shown(url)} did not reply${through(proxy)}: ${problem}`,
      {
        hint,
        cause: error,
      },
    );
  } finally {
    clearTimeout(timer);
    request.signal?.removeEventListener('abort', stop);
  }
}

/** A proxy's origin leaves out its login. */
export function through(proxy: URL | undefined): string {
  return proxy ? ` through the proxy ${proxy.origin}` : '';
}

/** Through a proxy, Node would check an IP address's certificate against the proxy's name. */
async function identityCheckFor(
  url: URL,
  other: OtherTrust | undefined,
): Promise<typeof checkServerIdentity> {
  const checker = other ?? (await import('node:tls'));
  return (_, certificate) => checker.checkServerIdentity(hostOf(url), certificate);
}

function issuerHint(code: string): string | undefined {
  const isUnknownIssuer = /SELF_SIGNED|UNABLE_TO_(?:VERIFY|GET_ISSUER)/.test(code);
  return isUnknownIssuer
    ? "for a private CA, pass its root with --ca, or as ca in a host's configuration"
    : undefined;
}
