import { TampHsmError } from '../../core/common/errors.js';
import { MAX_MESSAGE_BYTES } from '../../core/common/limits.js';
import { aboutFile, fileError } from '../../io/files/errors.js';
import { BER_HINT, isBer, readMessageFile } from '../../io/files/message.js';
import { isFeed, readFeed } from '../../core/message/feed.js';
import { type Outgoing, readRequest } from './requests.js';

/** With `orFeed`, a feed stands for its last update, which is what a receipt answers. */
export function readRequestFile(path: string, orFeed = false): Outgoing {
  const bytes = readMessageFile(path);
  if (isFeed(bytes) && !orFeed)
    throw fileError(
      path,
      'it is a feed, not a request',
      'stores fetch it with `daemon --feed`, or take it with `process`',
    );
  const message = isFeed(bytes) ? aboutFile(path, () => readFeed(bytes).last) : bytes;
  if (message.length > MAX_MESSAGE_BYTES)
    throw fileError(path, `it is larger than ${MAX_MESSAGE_BYTES} bytes`);
  return aboutFile(path, () => {
    try {
      return { message, request: readRequest(message) };
    } catch (error) {
      if (!(error instanceof TampHsmError) || !isBer(message)) throw error;
      throw fileError(path, `it is in BER: ${error.message}`, BER_HINT);
    }
  });
}
