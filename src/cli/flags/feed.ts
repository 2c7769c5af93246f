import { keysOf } from '../../core/common/collections.js';
import { usageError } from '../../core/common/errors.js';
import { FEED_NAME } from '../../core/message/request-attributes.js';
import type { FeedOptions } from '../../host/feed/poller.js';
import { httpUrlOf } from '../../io/net/url.js';
import { grouped, one, type Values } from './flag.js';
import { chosenTransport, NETWORK } from './fleet.js';
import { commandValue, millisecondsValue, positiveValue, setValue } from './values.js';

/** The text is never repeated in an error, as it may hold a password or a signed query. */
export function urlValue(name: string, text: string): URL {
  const url = httpUrlOf(text);
  if (url) return url;
  throw usageError(`${name} must be an http or https URL`);
}

export function feedNameValue(name: string, text: string): string {
  if (FEED_NAME.test(text)) return text;
  throw usageError(`${name} must be 1 to 64 of a-z, 0-9, ".", "_" and "-", not "${text}"`);
}

export const USUAL_MAX_AGE_SECONDS = 604_800;
export const USUAL_TIMEOUT_MS = 120_000;

const feedName = one('name', feedNameValue, 'take no other feed than this, and none without a name');

export const FEED = grouped('Following a feed:', {
  feed: one('url', urlValue, 'fetch roots from this file of `publish`'),
  feedName,
  feedInterval: one('seconds', millisecondsValue, 'time between polls (default: 300)'),
  feedMaxAge: one(
    'seconds',
    positiveValue,
    'age at which the newest publication or heartbeat is stale (default: a week)',
  ),
  feedTimeout: one('seconds', millisecondsValue, 'how long one fetch may take (default: 120)'),
  receiptTo: one(
    'url',
    urlValue,
    'PUT a signed receipt here after each change; {store} is the key id of its certificate',
  ),
  receiptCommand: one(
    'command',
    commandValue,
    'or give it to this shell command on stdin, with that key id in TAMP_HSM_STORE',
  ),
  ...NETWORK,
  caSet: one(
    'name',
    setValue,
    "also trust the feed's and the receipts' servers through this set of the store",
  ),
});

export function chosenFeed(flags: Values<typeof FEED>, folder?: string): FeedOptions | undefined {
  const { receiptCommand: command } = flags;
  if (command !== undefined && flags.receiptTo)
    throw usageError('give --receipt-to or --receipt-command, and not both');
  const {
    feed,
    feedInterval = 300_000,
    feedMaxAge = USUAL_MAX_AGE_SECONDS,
    feedTimeout = USUAL_TIMEOUT_MS,
    receiptTo,
  } = flags;
  if (feed) {
    const transport = chosenTransport(flags, feedTimeout);
    return {
      url: feed,
      transport,
      intervalMs: feedInterval,
      maxAgeMs: 1000 * feedMaxAge,
      receiptTo: command === undefined ? receiptTo : { command, timeoutMs: feedTimeout, folder },
      caSet: flags.caSet,
    };
  }
  if (keysOf(FEED).every((key) => key === 'feedName' || flags[key] === undefined)) return undefined;
  throw usageError('an option for following a feed is given, but no --feed');
}
