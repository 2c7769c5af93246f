// Fetches a feed from a web server that is not trusted.
import { messageOf, systemCode, TampHsmError } from '../common/errors.js';
import { isFeed, MAX_FEED_BYTES } from '../message/feed.js';
import { describeAnswer, pageSummary, redirectOf } from '../net/answers.js';
import { askHttp, type HttpAnswer, type Transport } from '../net/http.js';
import { shown } from '../net/url.js';

export const FEED_FAULTS = ['unreachable', 'httpStatus', 'malformed', 'refused', 'old', 'store'] as const;

export interface FeedFault {
  readonly kind: (typeof FEED_FAULTS)[number];
  /** Tells one fault of a kind from another, without anything that changes from one poll to the next. */
  readonly detail?: string | number;
  readonly message: string;
  readonly hint?: string;
}

const MAX_REDIRECTS = 5;
/** A server's tags can be wrong: nginx gives the same one to two files of one size from the same second. */
const POLLS_BETWEEN_FULL_FETCHES = 100;

export class FeedSource {
  readonly #url: URL;
  readonly #transport: Transport;
  #last: { readonly bytes: Buffer; readonly conditions: Record<string, string> } | undefined;
  #polls = 0;

  constructor(url: URL, transport: Transport) {
    this.#url = url;
    this.#transport = transport;
  }

  /** The very same Buffer as last time, if the feed has not changed. */
  async fetch(signal: AbortSignal): Promise<Buffer | FeedFault> {
    const last = this.#last;
    const conditions = ++this.#polls % POLLS_BETWEEN_FULL_FETCHES === 0 ? undefined : last?.conditions;
    let url: URL;
    let answer: HttpAnswer;
    try {
      ({ url, answer } = await this.#get(conditions, signal));
    } catch (error) {
      if (!(error instanceof TampHsmError)) throw error;
      return {
        kind: 'unreachable',
        detail: systemCode(error.cause),
        message: messageOf(error),
        hint: error.hint,
      };
    }
    const { status, body, headers } = answer;
    if (status === 304 && last && conditions) return last.bytes;
    if (status !== 200) return { kind: 'httpStatus', detail: status, message: describeAnswer(url, answer) };
    if (!isFeed(body))
      return {
        kind: 'malformed',
        detail: 'other',
        message: `${shown(url)} answered with ${pageSummary(body) ?? 'a file that is no feed'}`,
      };
    const bytes = last?.bytes.equals(body) ? last.bytes : body;
    const { etag, 'last-modified': modified } = headers;
    this.#last = {
      bytes,
      conditions: {
        ...(etag && { 'If-None-Match': etag }),
        ...(!etag && modified && { 'If-Modified-Since': modified }),
      },
    };
    return bytes;
  }

  /** The time limit covers all redirects together. One that is not followed is returned as the answer. */
  async #get(
    conditions: Record<string, string> | undefined,
    signal: AbortSignal,
  ): Promise<{ url: URL; answer: HttpAnswer }> {
    const deadline = Date.now() + this.#transport.timeoutMs;
    const request = {
      method: 'GET',
      headers: { 'Cache-Control': 'max-age=0', ...conditions },
      maxBytes: MAX_FEED_BYTES,
      signal,
    } as const;
    let url = this.#url;
    for (let redirects = 0; ; redirects++) {
      const answer = await askHttp(url, request, {
        ...this.#transport,
        timeoutMs: Math.max(1, deadline - Date.now()),
      });
      const next = redirectOf(url, answer);
      const noWeaker = next?.protocol === 'https:' || next?.protocol === url.protocol;
      if (!next || !noWeaker || next.username || next.password || redirects === MAX_REDIRECTS)
        return { url, answer };
      url = next;
    }
  }
}
