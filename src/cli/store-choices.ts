// The choices that `init` records in a store, and that `doctor` tries and `list` shows.
import { usageError } from '../common/errors.js';
import type { Choices, ReplyKeyChoice } from '../store/storage.js';
import { isTokenUri, parseTokenUri } from '../token/uri.js';
import { withoutPin } from './values.js';

export interface ChoiceFlags {
  readonly hostCrypto?: boolean;
  readonly replyKey?: string;
}

export function chosenReplyKey({ replyKey }: ChoiceFlags): ReplyKeyChoice {
  if (replyKey === undefined || replyKey === 'p256' || replyKey === 'rsa') return replyKey;
  if (!isTokenUri(replyKey)) throw usageError('--reply-key must be p256, rsa, or the PKCS#11 URI of a key');
  const uri = parseTokenUri(withoutPin('--reply-key', replyKey));
  if (uri.object === undefined && uri.id === undefined)
    throw usageError('the URI of --reply-key must name a key, with object= or id=');
  return uri;
}

export function describeChoices({ storage, crypto }: Choices): string {
  return `its state is ${storage === 'file' ? 'in a signed file' : 'on the token'}, and the ${crypto} verifies requests`;
}
