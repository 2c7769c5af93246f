// What the fields around a certificate say of it. The nearer a field is, the better it must be known.
import type { Spend } from '../budget.js';
import { pathTo, STALE_COPY, type Step } from './find.js';
import { isCollection, isFileMap, isGeneric, NAMES_DOMAIN } from './names.js';
import { isBoolean, isNothing, readSwitch, textOf } from './switches.js';
import { type DocumentRecord, isRecord } from './tree.js';
import {
  castsDoubt,
  describes,
  distrusts,
  isKnown,
  isOtherSubject,
  isPlainQualifier,
  isWrapper,
  limits,
  namesCertificate,
  namesRoots,
  type Withheld,
  type Words,
  wordsOf,
} from './words.js';

/**
 * - `entry`: the record is one of a list of certificates. Its fields may only describe.
 * - `near`: it may be about the certificate. Its fields may also have a subject that is known.
 * - `beside`: settings, of which one is a bundle. A field may also have a subject that is not known.
 * - `above`: a section further out. Only a bare flag or date can be taken for a word on all that is in it.
 */
export type Distance = 'entry' | 'near' | 'beside' | 'above';

export interface FieldMeanings {
  readonly withheld: Set<Withheld>;
  /** Paths. */
  readonly unknown: string[];
  readonly pointers: string[];
  /** Dates that describe the certificate if they are its own, and else limit it. */
  readonly dates: { readonly path: string; readonly edge: 'start' | 'end'; readonly time: number }[];
}

export interface Context {
  /** Whether the text is the fingerprint or the label of one of the document's certificates. */
  readonly isReference: (text: string) => boolean;
  /** The document has more than one bundle, so a field may be what tells the trusted from the others. */
  readonly several: boolean;
  readonly spend: Spend;
}

const DATE = /^\d{4}-\d\d-\d\d|^\d{10}(?:\d{3})?$/;
const LOCATION = /^(?:[a-z][a-z\d+.-]*:\/\/|\.{0,2}\/)|^[\w.-]+:\d+$/i;
const END = /^(?:notafter|expires?|expiry|expiration|until|end|valid)$/;
const START = /not.?before|start|valid.?from/i;
/** A field with one of these is about how a program checks or gets certificates, and not about one of them. */
const MECHANISM =
  /^(?:verify|verification|validation|check|errors?|manager|defaults?|system|proxy|run|filesystem)$/;
const ALWAYS_LIMIT = /^(?:pathlen|constraints?|permitted|eku)$/;
const POINTS = /^(?:files?|paths?|dir|urls?|refs?|secret|map|defaults?|system)$/;

export function distanceOf(trail: readonly Step[], at: number): Distance {
  const [before, step, outer] = [trail[at - 2], trail[at], trail[at - 1]];
  if (!step || isFileMap(outer) || 'apiVersion' in step.from || isFileMap(step)) return 'above';
  const isItem = typeof outer?.key === 'number';
  if (outer && (isCollection(before) || (isItem && !before && isGeneric(step.words)))) return 'entry';
  const isDirect = trail.slice(at + 1).every(({ key }) => typeof key === 'number');
  if (isGeneric(step.words) && (isItem || (isDirect && at === trail.length - 1))) return 'near';
  if (isItem) return isDirect ? 'near' : 'beside';
  const isBundle = step.words.some((word) => namesRoots(word) || namesCertificate(word));
  return isDirect || isBundle ? 'beside' : 'above';
}

/** `skip` tells the fields that hold certificates or keys, which are judged on their own. */
export function readFields(
  record: DocumentRecord,
  path: string,
  distance: Distance,
  skip: (name: string) => boolean,
  context: Context,
): FieldMeanings {
  const said: FieldMeanings = { withheld: new Set(), unknown: [], pointers: [], dates: [] };
  const isOfCertificate = distance === 'entry' || distance === 'near';
  for (const [name, value] of Object.entries(record)) {
    if (skip(name) || (NAMES_DOMAIN.test(name) && typeof value === 'string')) continue;
    const [words, place, text] = [wordsOf(name), pathTo(path, name), textOf(value)];
    const position = readSwitch(words, value);
    if (position === 'on') continue;
    if (position && position !== 'unknown') said.withheld.add(position);
    else if (position ?? !isUnderstood(words, value, distance, context)) said.unknown.push(place);
    else if (!isOfCertificate && isPointer(words, value)) said.pointers.push(place);
    else if (isOfCertificate || (text !== undefined && words.every(isOfDescription)))
      addDates(said.dates, name, value, place);
  }
  return said;
}

function addDates(dates: FieldMeanings['dates'], name: string, value: unknown, path: string): void {
  if (isRecord(value) && wordsOf(name).every(isOfDescription))
    for (const [inner, item] of Object.entries(value)) addDates(dates, inner, item, pathTo(path, inner));
  const text = textOf(value) ?? '';
  if (!/\d{4}/.test(text)) return;
  const edge = START.test(name) ? 'start' : wordsOf(name).some((word) => END.test(word)) ? 'end' : undefined;
  const time = /^\d{10}(?:\d{3})?$/.test(text)
    ? Number(text.slice(0, 10)) * 1000
    : Date.parse(text.slice(0, 60));
  if (edge && !Number.isNaN(time)) dates.push({ path, edge, time });
}

function isOfDescription(word: string): boolean {
  return (
    describes(word) ||
    isWrapper(word) ||
    namesCertificate(word) ||
    (namesRoots(word) && !word.startsWith('trust'))
  );
}

function isEmpty(value: unknown): boolean {
  const text = textOf(value);
  return text === undefined ? Object.keys(value ?? {}).length === 0 : isNothing(text);
}

function isUnderstood(words: Words, value: unknown, distance: Distance, context: Context): boolean {
  const text = textOf(value);
  if (words.length > 0 && words.every(isOfDescription)) return isDescription(words, value, distance, context);
  // An empty list beside a certificate may be that of its uses.
  if (isEmpty(value) && (!Array.isArray(value) || distance !== 'entry'))
    return !words.some(limits) || text !== undefined;
  if (distance === 'entry' || speaksOfCertificates(words, value, false, context)) return false;
  const hasSubject = words.some(isOtherSubject);
  const hasDoubt = words.some(castsDoubt);
  if (distance === 'near') {
    if (hasDoubt || words.some(limits) || words.includes('hosts')) return false;
    return hasSubject || LOCATION.test(text ?? '');
  }
  if (distance === 'beside' && !words.includes('topology') && words.some((word) => ALWAYS_LIMIT.test(word)))
    return false;
  // `removedByUser` is said of the record, and `disableCompression` of compression.
  if (hasSubject) return !(words[0]?.endsWith('ed') && castsDoubt(words[0]) && text !== undefined);
  if (hasDoubt) return isRecord(value) && distance === 'above';
  const isOnlyLimit = words.some(limits) && words.every((word) => limits(word) || isKnown(word));
  if (
    isOnlyLimit &&
    (distance === 'beside' ? words.join() !== 'domain' : /constr|permit|restrict/.test(words.join()))
  )
    return false;
  if (isRecord(value) || LOCATION.test(text ?? '') || words.join() === 'domain') return true;
  if (text !== undefined && isBare(text) && wordsOf(text).some(castsDoubt)) return false;
  const isFlag = text !== undefined && (isBoolean(text) || DATE.test(text));
  if (distance === 'above' || !context.several) return !isFlag || words.length !== 1;
  return !isFlag && (words.length > 1 || /^\d+$/.test(text ?? ''));
}

/** A name or a keyword, and not prose. */
function isBare(text: string): boolean {
  return text.length < 200 && !/\s/.test(text);
}

/** A field with a describing name can still say more by its value, as `type: blocklist` does. */
function isDescription(words: Words, value: unknown, distance: Distance, context: Context): boolean {
  context.spend('values', 1);
  if (Array.isArray(value)) return value.every((item) => isDescription(words, item, distance, context));
  const last = words.at(-1) ?? '';
  if (isRecord(value)) {
    const isFree =
      /^(?:labels|annotations|tags|subject|issuer)$/.test(last) ||
      distance === 'above' ||
      distance === 'beside';
    return Object.entries(value).every(([name, item]) => {
      const inner = wordsOf(name);
      const position = last === 'subject' || last === 'issuer' ? undefined : readSwitch(inner, item);
      if (name === STALE_COPY || position === 'on') return true;
      if (
        position &&
        (position !== 'unknown' ||
          !isFree ||
          distance === 'entry' ||
          wordsOf(textOf(item) ?? '').some(castsDoubt))
      )
        return false;
      if (!isFree || (inner.length > 0 && inner.every(isOfDescription)))
        return isUnderstood(inner, item, distance, context);
      return !speaksOfCertificates(inner, item, false, context);
    });
  }
  const text = textOf(value) ?? '';
  if (!isBare(text)) return true;
  if (text === 'false' && words.every(namesRoots)) return distance !== 'entry' && distance !== 'near';
  const said = wordsOf(text);
  if (said.some(distrusts)) return false;
  if (!/^(?:type|kind|class|mode|group|tags?)$/.test(last)) return true;
  if (said.some(castsDoubt)) return false;
  // What type of thing an entry is decides whether it is a root.
  const isOwnType = distance === 'entry' && words.length === 1 && (last === 'type' || last === 'kind');
  return (
    !isOwnType || said.every((word) => isOfDescription(word) || namesRoots(word) || isPlainQualifier(word))
  );
}

/** Whether a field, or one deep in it, takes something from certificates or picks among them. */
function speaksOfCertificates(words: Words, value: unknown, isInDoubt: boolean, context: Context): boolean {
  context.spend('values', 1);
  const text = textOf(value);
  if (isEmpty(value)) return false;
  const isOfTrust = words.some((word) => namesRoots(word) || namesCertificate(word));
  const isAgainst = words.some((word) => castsDoubt(word) || limits(word));
  if (
    !/^trustdomain(?:,name|,id)?$/.test(words.join()) &&
    text !== 'false' &&
    !words.some((word) => MECHANISM.test(word))
  )
    if ((isOfTrust && isAgainst) || words.some((word) => /^(?:distrust|trustdomains)/.test(word)))
      return true;
  const inDoubt = isInDoubt || isAgainst;
  if (text !== undefined) {
    if (inDoubt && /^(?:sha\d*:)?(?:[\da-f]{2}:?){20,32}$/i.test(text)) return true;
    return (inDoubt || !words.some(describes)) && context.isReference(text);
  }
  if (Array.isArray(value)) return value.some((item) => speaksOfCertificates(words, item, inDoubt, context));
  return Object.entries(value ?? {}).some(
    ([name, item]) =>
      name !== STALE_COPY &&
      (context.isReference(name) || speaksOfCertificates(wordsOf(name), item, inDoubt, context)),
  );
}

/** Such as `caFile` or `useDefaultCAs`. */
function isPointer(words: Words, value: unknown): boolean {
  const isOfRoots = words.some((word) => /^(?:cas?|roots|anchors?|trust|trusted|authority)$/.test(word));
  return isOfRoots && words.some((word) => POINTS.test(word)) && !isEmpty(value) && textOf(value) !== 'false';
}
