import { usageError } from '../common/errors.js';
import type { FeedOptions } from '../feed/follower.js';
import { httpUrlOf } from '../net/url.js';
import { chosenTransport } from './manager-options.js';
import { countValue, millisecondsValue, optional } from './values.js';

export interface FeedFlags {
  readonly feed?: string;
  readonly feedInterval?: string;
  readonly feedMaxAge?: string;
  readonly feedTimeout?: string;
  readonly receiptTo?: string;
  readonly proxy?: string;
  readonly ca?: string;
}

/** The text is never repeated in an error, as it may hold a password or a signed query. */
function urlValue(option: string, text: string): URL {
  const url = httpUrlOf(text);
  if (url) return url;
  throw usageError(`${option} must be an http or https URL`);
}

export function chosenFeed({
  feed,
  feedInterval,
  feedMaxAge,
  feedTimeout,
  receiptTo,
  proxy,
  ca,
}: FeedFlags): FeedOptions | undefined {
  if (feed === undefined) {
    if ((feedInterval ?? feedMaxAge ?? feedTimeout ?? receiptTo ?? proxy ?? ca) === undefined)
      return undefined;
    throw usageError('an option for following a feed is given, but no --feed');
  }
  return {
    url: urlValue('--feed', feed),
    transport: chosenTransport({ ca, proxy, timeout: feedTimeout ?? '120' }, '--feed-timeout'),
    intervalMs: millisecondsValue('--feed-interval', feedInterval ?? '300'),
    maxAgeMs: 1000 * countValue('--feed-max-age', feedMaxAge ?? '604800', 1),
    receiptTo: optional('--receipt-to', receiptTo, urlValue),
  };
}
