// A request that follows redirects (RFC 9110 §15.4).
import { setTimeout as sleep } from 'node:timers/promises';
import { redirectOf } from './answers.js';
import { askHttp, type HttpAnswer, type HttpRequest, type Transport } from './http.js';
import { retryAfterMs } from './times.js';

const MAX_REDIRECTS = 5;

export interface LastAnswer {
  /** The address that gave it. */
  readonly url: URL;
  readonly answer: HttpAnswer;
  /** If it is a redirect, why that was not followed. */
  readonly hint?: string;
}

/** `requestTo` is asked for each address on the way. The time limit covers them all together. */
export async function askFollowing(
  first: URL,
  requestTo: (url: URL) => HttpRequest,
  transport: Transport,
): Promise<LastAnswer> {
  const start = performance.now();
  const timeLeft = (): number => Math.max(1, transport.timeoutMs - Math.floor(performance.now() - start));
  for (let url = first, redirects = 0; ; redirects++) {
    const request = requestTo(url);
    const answer = await askHttp(url, request, { ...transport, timeoutMs: timeLeft() });
    const next = redirectOf(url, answer);
    if (!next) return { url, answer };
    const hint =
      redirects === MAX_REDIRECTS
        ? `at most ${MAX_REDIRECTS} redirects are followed`
        : whyNotFollowed(url, next, request, answer);
    if (hint) return { url, answer, hint };
    // A login stays on its origin. Once left behind it is not taken up again, or another server could direct it.
    if (next.origin === url.origin) Object.assign(next, { username: url.username, password: url.password });
    const wait = Math.min(retryAfterMs(answer.headers) ?? 0, timeLeft() / 2);
    if (wait > 0) await sleep(wait, undefined, { signal: request.signal }).catch(() => {});
    url = next;
  }
}

function whyNotFollowed(
  url: URL,
  next: URL,
  { method }: HttpRequest,
  { status }: HttpAnswer,
): string | undefined {
  if (method !== 'GET' && status !== 307 && status !== 308)
    return 'an upload follows only 307 and 308. If the address has moved, give the new one';
  if (next.protocol !== 'https:' && next.protocol !== url.protocol)
    return `a redirect from ${url.protocol} to ${next.protocol} is not followed`;
  return next.username || next.password ? 'a redirect that holds a login is not followed' : undefined;
}
