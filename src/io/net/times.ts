// What an answer says of time. It is read by the server's own clock, as the host's may be far off.
import type { IncomingHttpHeaders } from 'node:http';

/** RFC 9110 §5.6.7. Each of its three forms starts with a weekday, and is in GMT whether or not it says so. */
function httpDate(text: string | undefined): number | undefined {
  if (!text || !/^(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun).*\d\d:\d\d:\d\d/.test(text)) return undefined;
  const time = Date.parse(text.endsWith('GMT') ? text : `${text} GMT`);
  return Number.isNaN(time) ? undefined : time;
}

/** RFC 9110 §10.2.3. It is the server's word, so the caller must bound it. */
export function retryAfterMs({ 'retry-after': text, date }: IncomingHttpHeaders): number | undefined {
  if (text && /^\d+$/.test(text)) return 1000 * Number(text);
  const time = httpDate(text);
  return time === undefined ? undefined : Math.max(0, time - (httpDate(date) ?? Date.now()));
}

/** The headers that ask for a body only if it is no longer the one in this answer. */
export function conditionsFrom(headers: IncomingHttpHeaders): Record<string, string> {
  const { etag, date, 'last-modified': modified } = headers;
  const [sentAt, modifiedAt] = [httpDate(date), httpDate(modified)];
  const unchangedMs = sentAt && modifiedAt && sentAt - modifiedAt;
  // RFC 9110 §8.8.2.2: the file may change again within that second. nginx makes its tag from that second too.
  if (unchangedMs !== undefined && unchangedMs < 1000) return {};
  if (etag) return { 'If-None-Match': etag };
  return modified && unchangedMs ? { 'If-Modified-Since': modified } : {};
}
