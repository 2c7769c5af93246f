// Fetches a feed from a web server that is not trusted.
import { systemCode, TampHsmError } from '../../core/common/errors.js';
import { isFeed, MAX_FEED_BYTES } from '../../core/message/feed.js';
import { describeAnswer, oneLine, pageSummary } from '../../io/net/answers.js';
import { unknownCoding } from '../../io/net/encodings.js';
import {
  type HttpAnswer,
  type HttpRequest,
  ProxyRefusal,
  through,
  type Transport,
} from '../../io/net/http.js';
import { askFollowing } from '../../io/net/redirects.js';
import { conditionsFrom } from '../../io/net/times.js';
import { addressOf, shown } from '../../io/net/url.js';
import { type AskedPause, pauseAskedBy } from './pace.js';

export const FEED_FAULTS = ['unreachable', 'httpStatus', 'malformed', 'refused', 'old', 'store'] as const;

export interface FeedFault {
  readonly kind: (typeof FEED_FAULTS)[number];
  /** Tells one fault of a kind from another, without anything that changes from one poll to the next. */
  readonly detail?: string | number;
  readonly message: string;
  readonly hint?: string;
  readonly pause?: AskedPause;
}

/** A server's tags can be wrong: nginx gives the same one to two files of one size from the same second. */
const POLLS_BETWEEN_FULL_FETCHES = 100;

/** What lets one address answer "not modified" in place of these bytes. */
interface Validator {
  readonly address: string;
  readonly conditions: Readonly<Record<string, string>>;
  readonly bytes: Buffer;
}

export class FeedSource {
  readonly #url: URL;
  readonly #transport: Transport;
  /** Of the last feed that was fetched. It is offered only once that has verified. */
  #last: Validator | undefined;
  #isVerified = false;
  #polls = 0;

  constructor(url: URL, transport: Transport) {
    this.#url = url;
    this.#transport = transport;
  }

  /** The very same Buffer as last time, if the feed has not changed. */
  async fetch(signal: AbortSignal): Promise<Buffer | FeedFault> {
    const isFull = ++this.#polls % POLLS_BETWEEN_FULL_FETCHES === 0 || !this.#isVerified;
    // RFC 9110 §8.8.1: a validator tells apart the versions of one resource only.
    const validatorFor = (url: URL): Validator | undefined =>
      !isFull && this.#last?.address === addressOf(url) ? this.#last : undefined;
    const requestTo = (url: URL): HttpRequest => ({
      method: 'GET',
      headers: { 'Cache-Control': 'max-age=0', ...validatorFor(url)?.conditions },
      maxBytes: MAX_FEED_BYTES,
      signal,
    });
    const result = await askFollowing(this.#url, requestTo, this.#transport).catch(unreachable);
    if ('kind' in result) return result;
    const { url, answer, hint } = result;
    const { status, body, headers } = answer;
    const offered = validatorFor(url);
    const isUnchanged = status === 304 && offered && Object.keys(offered.conditions).length > 0;
    if (status !== 200 && !isUnchanged) {
      const message = describeAnswer(url, answer);
      return { kind: 'httpStatus', detail: status, message, hint, pause: pauseAskedBy(answer) };
    }
    this.#isVerified = false;
    if (isUnchanged) return offered.bytes;
    if (!isFeed(body)) return noFeed(url, answer);
    const bytes = this.#last?.bytes.equals(body) ? this.#last.bytes : body;
    this.#last = { address: addressOf(url), conditions: conditionsFrom(headers), bytes };
    return bytes;
  }

  /** The store has verified what `fetch` last gave. Without this call, the next fetch asks for the whole feed. */
  verified(): void {
    this.#isVerified = true;
  }

  /** The next fetch asks for the whole feed, and gives it as new. */
  forget(): void {
    this.#last = undefined;
  }
}

function unreachable(error: unknown): FeedFault {
  if (!(error instanceof TampHsmError)) throw error;
  const { message, hint, cause, code } = error;
  const refusal = error instanceof ProxyRefusal ? error.answer : undefined;
  const detail = refusal?.status ?? systemCode(cause) ?? code;
  return { kind: 'unreachable', detail, message, hint, pause: refusal && pauseAskedBy(refusal) };
}

function noFeed(url: URL, answer: HttpAnswer): FeedFault {
  const coding = unknownCoding(answer);
  const file = coding ? `a file in the unknown encoding "${oneLine(coding)}"` : 'a file that is no feed';
  return {
    kind: 'malformed',
    detail: 'other',
    message: `${shown(url)} answered${through(answer.via)} with ${pageSummary(answer.body) ?? file}`,
    pause: pauseAskedBy(answer),
  };
}
