// The sets that a root is in, or that a manager is held to.
//
// They are a critical extension, so that a reader that knows no sets does not take the root for a `default` one.
// But released stores export no root that has an extension they do not know, critical or not. So a root that is in
// `default` too names its other sets in taTitleLangTag, as a tag for private use (RFC 5646 §2.2.7).
import { MAX_SETS } from '../common/limits.js';
import { OwnExt } from '../common/own-oids.js';
import { ifDecodable, splitDer, Tag } from '../der/read.js';
import { readUtf8 } from '../der/values.js';
import { listOf, utf8 } from '../der/write.js';
import { Ext, type Extensions } from '../x509/extensions.js';
import type { AnchorInfo } from './anchor-info.js';
import { AnchorError } from './errors.js';

export const DEFAULT_SET = 'default';
export const ONLY_DEFAULT: readonly string[] = [DEFAULT_SET];
export const SET_NAME_RULE = '1 to 32 of a-z, 0-9 and -';

const TAG = /^x(?:-set(?:-[\da-f]{1,8})+)+$/;

export function isSetName(text: string): boolean {
  return /^[a-z\d-]{1,32}$/.test(text);
}

export function isSetsTag(language: string | undefined): language is string {
  return language !== undefined && TAG.test(language);
}

function inOrder(names: readonly string[]): string[] {
  return [...new Set(names)].toSorted();
}

/**
 * Undefined if it names none. Only what the anchor's maker wrote counts, as a CA must not choose its own sets.
 * Released stores took any bytes here and must still open, so what cannot be read gives no set at all.
 */
export function namedSets(
  info: Pick<AnchorInfo, 'extensions' | 'language'> | undefined,
  inForce: Extensions,
): readonly string[] | undefined {
  const own = info?.extensions.get(OwnExt.sets);
  if (own) {
    const names = ifDecodable(() =>
      splitDer(own.value)
        .expect(Tag.sequence, 'the sets')
        .items('the sets', { max: MAX_SETS })
        .map((name) => readUtf8(name.expect(Tag.utf8String, 'a set'))),
    );
    return names?.every(isSetName) ? inOrder(names) : [];
  }
  if (inForce.get(OwnExt.sets)?.critical) return [];
  const tag = info?.language;
  if (!isSetsTag(tag) || !isRoot(inForce)) return undefined;
  const spelled = tag.replaceAll('-', '').split('set').slice(1);
  const names = spelled.map((digits) => Buffer.from(digits, 'hex').toString('latin1'));
  return names.length < MAX_SETS && names.every(isSetName) ? inOrder([DEFAULT_SET, ...names]) : undefined;
}

function isRoot(extensions: Extensions): boolean {
  return !extensions.has(Ext.contentConstraints) && !extensions.has(OwnExt.distrusted);
}

/** Those extensions, and the one that names the sets. */
export function withSetsExtension(extensions: Extensions, sets: readonly string[]): Extensions {
  const names = inOrder(sets).map((name) => utf8(name));
  return new Map(extensions).set(OwnExt.sets, { critical: true, value: listOf(Tag.sequence, names) });
}

/** The anchor with these sets, in the form that released stores treat rightly. */
export function inSets(info: AnchorInfo, sets: readonly string[]): AnchorInfo {
  const names = inOrder(sets);
  if (names.length > MAX_SETS) throw new AnchorError(`it names more than ${MAX_SETS} sets`);
  const inForce = new Map([...(info.certPath?.certificate?.extensions ?? []), ...info.extensions]);
  if (!names.includes(DEFAULT_SET) || !isRoot(inForce))
    return { ...info, extensions: withSetsExtension(info.extensions, names) };
  const subtags = names
    .filter((name) => name !== DEFAULT_SET)
    .flatMap((name) => [
      'set',
      ...(Buffer.from(name)
        .toString('hex')
        .match(/.{1,8}/g) ?? []),
    ]);
  return {
    ...info,
    extensions: new Map([...info.extensions].filter(([type]) => type !== OwnExt.sets)),
    language: subtags.length > 0 ? ['x', ...subtags].join('-') : info.language,
  };
}

export function areAmong(sets: readonly string[], bound: readonly string[]): boolean {
  return sets.every((set) => bound.includes(set));
}

/** Such as "the set mtls". */
export function setWords(sets: readonly string[]): string {
  return sets.length === 0 ? 'no set' : `the set${sets.length > 1 ? 's' : ''} ${sets.join(', ')}`;
}
