// What becomes of a flag that takes one value and is given several.
import { usageError } from '../../core/common/errors.js';
import { warn } from '../ui/output.js';

/**
 * These say how the work is done or where its result goes. Any other flag may decide a verdict or what is trusted,
 * so a new flag is refused until it is listed here.
 */
const LAST_WINS = new Set([
  '--algorithm',
  '--concurrency',
  '--expires-within',
  '--feed-interval',
  '--feed-timeout',
  '--format',
  '--html',
  '--key',
  '--key-id',
  '--kit',
  '--listen',
  '--on-change-timeout',
  '--out',
  '--passphrase-file',
  '--password-file',
  '--pin-file',
  '--prometheus',
  '--proxy',
  '--receipt-to',
  '--save-before',
  '--seq',
  '--so-pin-file',
  '--timeout',
  '--title',
  '--tls-cert',
  '--tls-key',
  '--token-timeout',
  '--why',
  '--work-dir',
]);

/** Elsewhere --key only signs. Here it is the key that will be trusted, or an approval that will be counted. */
const TRUSTS_ITS_KEY = new Set(['anchor', 'keygen', 'approve']);

/** The values are never shown, as a URI or a URL may hold a secret. */
export function lastOf(command: string, flag: string, texts: readonly string[]): readonly string[] {
  if (new Set(texts).size < 2) return texts.slice(0, 1);
  if (!LAST_WINS.has(flag) || (flag === '--key' && TRUSTS_ITS_KEY.has(command)))
    throw usageError(
      `${flag} is given more than once, with different values, and it takes only one`,
      'give it once, or run the command once for each value',
    );
  warn(`${flag} is given more than once, and only the last value counts`);
  return texts.slice(-1);
}
