// TAMP over HTTP (RFC 5934 appendix C), at the manager's end.
import { TampHsmError, usageError } from '../../core/common/errors.js';
import { MAX_REPLY_BYTES } from '../../core/common/limits.js';
import { mediaTypeOf } from '../../core/message/types.js';
import { describeAnswer, pageSummary, redirectOf } from '../../io/net/answers.js';
import { askHttp, type HttpAnswer, type Transport } from '../../io/net/http.js';
import { proxyFor, proxyHint } from '../../io/net/proxy.js';
import { httpUrlOf } from '../../io/net/url.js';
import type { Certificate } from '../../core/x509/certificate.js';
import { type VerifiedReply, verifyReply } from './replies.js';
import type { Outgoing } from './requests.js';

export interface StoreAddress {
  readonly url: URL;
  /** A reply has to verify under one of these. */
  readonly certificates: readonly Certificate[];
}

/** The store answered 503, and may do better in a moment. */
export class Busy extends TampHsmError {}

/** A token takes some milliseconds for each object that it creates. */
const EXTRA_MS_PER_ENTRY = 30;

export function parseStoreUrl(text: string): URL {
  // This comes first, as the other error repeats the text.
  const { username, password } = URL.canParse(text) ? new URL(text) : {};
  if (username || password) throw usageError("a store's URL must not hold a user name or a password");
  const url = httpUrlOf(text);
  if (url) return url;
  throw usageError(`"${text}" is not an http or https URL`, 'for example: http://127.0.0.1:5934/');
}

/** Posts a request. Resolves only with a reply that counts. */
export async function exchange(
  store: StoreAddress,
  outgoing: Outgoing,
  transport: Transport,
): Promise<VerifiedReply & { message: Buffer }> {
  const message = await post(store.url, outgoing, transport);
  return { ...verifyReply(message, store.certificates, outgoing), message };
}

async function post(url: URL, { request, message }: Outgoing, transport: Transport): Promise<Buffer> {
  const timeoutMs =
    transport.timeoutMs + (request.type === 'update' ? request.entries.length * EXTRA_MS_PER_ENTRY : 0);
  const answer = await askHttp(
    url,
    {
      method: 'POST',
      headers: { 'Content-Type': mediaTypeOf(request.type) },
      body: message,
      maxBytes: MAX_REPLY_BYTES,
      hintFor: (code) => connectionHint(url, code),
    },
    { ...transport, timeoutMs },
  );
  if (answer.status === 200 && !pageSummary(answer.body)) return answer.body;
  const options = { hint: answerHint(url, answer) ?? proxyHint(url, proxyFor(url, transport.proxy)) };
  if (answer.status === 503) throw new Busy('ERR_STORE_UNREACHABLE', describeAnswer(url, answer), options);
  // A 200 that is no reply is a reply that does not count.
  throw new TampHsmError(
    answer.status === 200 ? 'ERR_REFUSED' : 'ERR_STORE_UNREACHABLE',
    describeAnswer(url, answer),
    options,
  );
}

function answerHint(url: URL, answer: HttpAnswer): string | undefined {
  if (redirectOf(url, answer))
    return 'a signed request is not sent on to another address. If the store has moved there, use that URL';
  return answer.status === 413
    ? "a reverse proxy may limit a request's size, as nginx's client_max_body_size does"
    : undefined;
}

function connectionHint({ protocol }: URL, code: string): string | undefined {
  if (code === 'ECONNREFUSED') return 'check that the daemon runs, and that its --listen covers this address';
  if (protocol === 'https:' && code === 'EPROTO') return 'if the daemon has no --tls-cert, use http://';
  if (protocol === 'http:' && code === 'ECONNRESET') return 'if the daemon has --tls-cert, use https://';
  return undefined;
}
