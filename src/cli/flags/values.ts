// Reads the values of options. Each error names its option.
import { isSetName, SET_NAME_RULE } from '../../core/anchor/sets.js';
import { purposeId, PURPOSES } from '../../core/anchor/use-limits.js';
import { usageError } from '../../core/common/errors.js';
import { fromHex } from '../../core/common/text.js';
import { ifDecodable } from '../../core/der/read.js';
import { oid } from '../../core/der/write.js';
import { isPastedContent } from '../../io/files/errors.js';
import { MAX_SEQ_NUM } from '../../core/message/fields.js';
import { isTokenUri, parseTokenUri } from '../../io/token/uri.js';
import { parseName } from '../../core/x509/name-string.js';
import { Name } from '../../core/x509/name.js';
import type { Parser } from './flag.js';

function invalid(option: string, text: string, expected: string): Error {
  return usageError(`${option} must be ${expected}, not "${text}"`);
}

export function textValue(_: string, text: string): string {
  return text;
}

/** As text. It has a name of its own so that a path in a file can start at that file's folder. */
export function pathValue(option: string, text: string): string {
  if (!isPastedContent(text)) return text;
  throw usageError(
    `${option} takes the name of a file, and not its contents`,
    'save that text in a file, and name it',
  );
}

export function nameValue(_: string, text: string): Name {
  return parseName(text);
}

export function oneOf<T extends string>(choices: readonly T[]): Parser<T> {
  const parse = (option: string, text: string): T => {
    const choice = choices.find((known) => known === text);
    if (choice) return choice;
    throw invalid(option, text, `one of ${choices.join(', ')}`);
  };
  return Object.assign(parse, { choices });
}

export function oidValue(option: string, text: string): string {
  if (ifDecodable(() => oid(text))) return text;
  throw invalid(option, text, 'an object identifier such as 1.3.6.1.4.1.32473.1');
}

export const PURPOSE_NAMES = 'serverAuth, clientAuth, emailProtection, codeSigning or an OID';

export function purposeValue(option: string, text: string): string {
  const id = purposeId(text);
  if (id) return id;
  throw invalid(option, text, `one of ${[...PURPOSES.keys()].join(', ')} or an object identifier`);
}

export function setValue(option: string, text: string): string {
  if (isSetName(text)) return text;
  throw invalid(option, text, `the name of a set: ${SET_NAME_RULE}`);
}

export function hexValue(option: string, text: string): Buffer {
  const bytes = fromHex(text);
  if (!bytes) throw invalid(option, text, 'whole bytes in hex');
  return bytes;
}

export function uriValue(option: string, text: string): string {
  if (/^[a-z][a-z\d+.-]*:[!-~]{1,2000}$/i.test(text)) return text;
  throw invalid(option, text, 'a URI in ASCII, such as urn:example:gateway-1');
}

export function countValue(option: string, text: string, least = 0): number {
  if (/^\d{1,9}$/.test(text) && Number(text) >= least) return Number(text);
  throw invalid(option, text, `a whole number from ${least}`);
}

export function positiveValue(option: string, text: string): number {
  return countValue(option, text, 1);
}

export function millisecondsValue(option: string, seconds: string): number {
  if (/^\d{1,5}(?:\.\d{1,3})?$/.test(seconds) && Number(seconds) > 0)
    return Math.round(Number(seconds) * 1000);
  throw invalid(option, seconds, 'a number of seconds above 0');
}

export function seqNumValue(option: string, text: string): bigint {
  if (/^\d+$/.test(text) && BigInt(text) <= MAX_SEQ_NUM) return BigInt(text);
  throw invalid(option, text, `a whole number from 0 to ${MAX_SEQ_NUM}`);
}

/** A time of day needs its zone. Date would take 30 February for a day in March. */
export function timeValue(option: string, text: string): Date {
  const [, day] =
    /^(\d{4}-\d\d-\d\d)(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d))?$/.exec(text) ?? [];
  const time = new Date(text.replace(' ', 'T'));
  if (day && !Number.isNaN(time.getTime()) && new Date(day).toISOString().startsWith(day)) return time;
  throw invalid(option, text, 'a date, or a time with its zone, such as 2030-01-31T12:00:00Z');
}

/** Other users can read a command line. */
export function withoutPin(option: string, text: string): string {
  if (!isTokenUri(text) || parseTokenUri(text)['pin-value'] === undefined) return text;
  throw usageError(
    `${option} must not hold the PIN, where other users can see it`,
    'use pin-source, --pin-file or TAMP_HSM_PIN',
  );
}

export function commandValue(name: string, text: string): string {
  if (text.trim() !== '') return text;
  throw usageError(`${name} needs a command`);
}
