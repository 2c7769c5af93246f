import { memoizeBytes } from '../common/collections.js';
import { checkContents } from '../der/check.js';
import { type Der, DerError, splitDer, Tag } from '../der/read.js';
import { readOid, readText } from '../der/values.js';

export interface NameAttribute {
  readonly type: string;
  readonly value: Der;
}

/** An X.501 distinguished name. Most are never compared or shown, so that work is put off. */
export class Name {
  readonly der: Buffer;
  #comparableForm: Comparable | undefined;

  constructor(value: Der) {
    this.der = value.raw;
    eachAttribute(value, checkValue);
  }

  get isEmpty(): boolean {
    return this.der.length === 2;
  }

  /** Most significant first. */
  get rdns(): NameAttribute[][] {
    return rdnsOf(this.der);
  }

  /** The values of every attribute of one type. One that is no string reads as empty. */
  texts(type: string): string[] {
    return this.rdns
      .flat()
      .flatMap((attribute) => (attribute.type === type ? (readText(attribute.value) ?? '') : []));
  }

  /** Equal for names that match under RFC 5280 §7.1. */
  get canonical(): string {
    return this.#comparable.whole;
  }

  equals(other: Name): boolean {
    if (this.#comparableForm && other.#comparableForm) return this.canonical === other.canonical;
    return this.der.equals(other.der) || this.canonical === other.canonical;
  }

  isWithin(subtree: Name): boolean {
    const own = this.#comparable.rdns;
    return subtree.#comparable.rdns.every((rdn, index) => rdn === own[index]);
  }

  get #comparable(): Comparable {
    const { der } = this;
    return (this.#comparableForm ??=
      der.length > MAX_REMEMBERED_BYTES ? comparableName(der) : recentName(der, 0, der.length));
  }
}

interface Comparable {
  readonly rdns: readonly string[];
  readonly whole: string;
}

/** Preparation leaves no control character, so those can part the attributes. */
function comparableName(der: Buffer): Comparable {
  const rdns = rdnsOf(der).map((rdn) => `${rdn.map(comparable).toSorted().join('\x01')}\0`);
  return { rdns, whole: rdns.join('') };
}

const MAX_REMEMBERED_BYTES = 512;
/** One issuer's name comes again in every certificate that it issues. */
const recentName = memoizeBytes(512, comparableName);

function rdnsOf(der: Buffer): NameAttribute[][] {
  const rdns: NameAttribute[][] = [];
  eachAttribute(splitDer(der), (value, type, index) =>
    (rdns[index] ??= []).push({ type: readOid(type), value }),
  );
  return rdns;
}

function eachAttribute(name: Der, visit: (value: Der, type: Der, rdnIndex: number) => void): void {
  name.expect(Tag.sequence, 'a name');
  for (let rdn = name.child(), index = 0; rdn; rdn = name.child(rdn), index++) {
    let attribute = rdn.expect(Tag.set, 'a part of a name').child();
    if (!attribute) throw new DerError('a part of a name is empty');
    for (; attribute; attribute = rdn.child(attribute)) {
      const type = attribute.expect(Tag.sequence, 'a name attribute').child();
      const value = type && attribute.child(type);
      if (type?.tag !== Tag.oid || value?.end !== attribute.end)
        throw new DerError('a name attribute is not a type and a value');
      visit(value, type, index);
    }
  }
}

/** All that `readText` could refuse later. */
function checkValue(value: Der): void {
  const { tag } = value;
  if (tag === Tag.utf8String || tag === Tag.bmpString || tag === Tag.universalString)
    checkContents(value, tag);
}

/** Whether RFC 4518 does more to a text than to fold its case and its spaces. Few readers go that far. */
export function needsPreparation(text: string): boolean {
  return prepare(text) !== foldSpaces(foldCase(text.replace(/[\t-\r]/g, ' ')));
}

function comparable({ type, value }: NameAttribute): string {
  const text = readText(value);
  return text === undefined ? `${type}#${value.raw.toString('hex')}` : `${type}=${prepare(text)}`;
}

/** RFC 4518 §2: map, fold case, normalise, and drop insignificant space. */
function prepare(text: string): string {
  if (!/[^ -~]/.test(text)) return foldSpaces(text.toLowerCase());
  const mapped = text
    .replace(/[\t-\r\u0085\p{Z}]/gu, ' ')
    .replace(/[\p{Cc}\p{Cf}\p{Variation_Selector}\u1806\ufffc]|\u034f/gu, '');
  // Normalising a run of combining marks takes quadratic time, and no language has one this long.
  if (/[\p{M}\uff9e\uff9f]{32}/u.test(mapped)) return mapped;
  return foldSpaces(foldCase(mapped.normalize('NFKC')).normalize('NFKC'));
}

/** A dotless i has no case folding. */
function foldCase(text: string): string {
  return text.replace(/[^ı]+/g, (run) => run.toUpperCase().toLowerCase());
}

function foldSpaces(text: string): string {
  return text.replace(/ +/g, ' ').trim();
}
