// Fields that turn a certificate on or off, such as `enabled: true` and `state: absent`.
import { namesCertificate, type Withheld, withheldBy, type Words, wordsOf } from './words.js';

/** A Secret has its values in base64. */
const YES = /^(?:true|yes|on|y|1|dHJ1ZQ==)$/i;
const NO = /^(?:false|no|off|n|0|ZmFsc2U=)$/i;
const NOTHING = /^(?:|null|~|none|0001-01-01T.*)$/i;

const ON =
  /^(?:enabled?|active|trust(?:ed)?|valid|present|use|used|allowed|approved|installed|included?|in(?:service|use|force|effect))$/;
const OFF =
  /^(?:disabled?|inactive|(?:dis|un)trust(?:ed)?|revoked|revocation|blocked|removed?|deleted?|expired|retired|deprecated|archived)$/;
const STATE = /^(?:state|status|ensure|trust|action|changetype|phase)$/;
const GOOD_STATE =
  /^(?:present|active|enabled|trusted|included|valid|current|ok|good|success|ready|running|available|issued|approved|installed|latest|file|add|allow|trust|anchor|200)$/i;
const OFF_STATE = /^(?:absent|inactive|disabled|deleted?|remove)$/i;
/** Words that leave a switch a switch of the certificate. With any other, as in `metricsEnabled`, it is another's. */
const FILLER = /^(?:cas?|roots?|anchor|tls|ssl|custom|ipa|key|time|date|rfc)$/;

export function textOf(value: unknown): string | undefined {
  if (value === null || value === undefined) return '';
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean'
    ? String(value)
    : undefined;
}

export const isBoolean = (text: string): boolean => YES.test(text) || NO.test(text);
export const isNothing = (text: string): boolean => NOTHING.test(text);

/** Undefined for a field that is no switch, and `unknown` for a switch in a position that is not known. */
export function readSwitch(words: Words, value: unknown): 'on' | Withheld | 'unknown' | undefined {
  const [name = '', ...more] = words.filter((word) => !FILLER.test(word) && !namesCertificate(word));
  const text = textOf(value);
  if (more.length > 0 || text === undefined) return undefined;
  if (ON.test(name) && isBoolean(text)) return YES.test(text) ? 'on' : 'off';
  if (OFF.test(name)) {
    if (NO.test(text) || isNothing(text)) return 'on';
    if (name.startsWith('revo')) return YES.test(text) || /^\d{4}/.test(text) ? 'distrusted' : 'unknown';
    return YES.test(text) ? (withheldBy([name]) ?? 'off') : 'unknown';
  }
  if (STATE.test(name)) {
    if (GOOD_STATE.test(text)) return 'on';
    return withheldBy(wordsOf(text)) ?? (OFF_STATE.test(text) ? 'off' : 'unknown');
  }
  // `validFrom` is a date.
  return ON.test(name) && (name !== 'valid' || !/\d/.test(text)) ? 'unknown' : undefined;
}
