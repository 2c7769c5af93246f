import { type Der, splitDer, Tag } from '../der/read.js';
import { readOid, readText } from '../der/values.js';

export interface NameAttribute {
  readonly type: string;
  readonly value: Der;
}

/** An X.501 distinguished name. Most are never compared or shown, so that work is put off. */
export class Name {
  readonly der: Buffer;
  #canonicalRdns: readonly string[] | undefined;

  constructor(value: Der) {
    this.der = value.raw;
    readRdns(value, (_, attributeValue) => readText(attributeValue));
  }

  get isEmpty(): boolean {
    return this.der.length === 2;
  }

  /** Most significant first. */
  get rdns(): NameAttribute[][] {
    return readRdns(splitDer(this.der), (type, value) => ({ type: readOid(type), value }));
  }

  /** The values of every attribute of one type. One that is no string reads as empty. */
  texts(type: string): string[] {
    return this.rdns
      .flat()
      .flatMap((attribute) => (attribute.type === type ? (readText(attribute.value) ?? '') : []));
  }

  /** Equal for names that match under RFC 5280 §7.1. */
  get canonical(): string {
    return this.#comparable.join('');
  }

  equals(other: Name): boolean {
    return this.der.equals(other.der) || this.canonical === other.canonical;
  }

  isWithin(subtree: Name): boolean {
    const own = this.#comparable;
    return subtree.#comparable.every((rdn, index) => rdn === own[index]);
  }

  get #comparable(): readonly string[] {
    return (this.#canonicalRdns ??= this.rdns.map((rdn) => JSON.stringify(rdn.map(comparable).toSorted())));
  }
}

function readRdns<T>(name: Der, read: (type: Der, value: Der) => T): T[][] {
  const rdns = name.expect(Tag.sequence, 'a name').items('a name');
  return rdns.map((rdn) => {
    const attributes = rdn.expect(Tag.set, 'a part of a name').items('a part of a name', { min: 1 });
    return attributes.map((attribute) =>
      attribute.sequence('a name attribute', (f) => read(f.take(Tag.oid, 'type'), f.any('value'))),
    );
  });
}

function comparable({ type, value }: NameAttribute): string {
  const text = readText(value);
  return text === undefined ? `${type}#${value.raw.toString('hex')}` : `${type}=${prepare(text)}`;
}

/** RFC 4518 §2: map, fold case, normalise, and drop insignificant space. */
function prepare(text: string): string {
  const mapped = text
    .replace(/[\t-\r\u0085\p{Z}]/gu, ' ')
    .replace(/[\p{Cc}\p{Cf}\p{Variation_Selector}\u1806\ufffc]|\u034f/gu, '');
  // Normalising a run of combining marks takes quadratic time, and no language has one this long.
  if (/[\p{M}\uff9e\uff9f]{32}/u.test(mapped)) return mapped;
  return mapped
    .normalize('NFKC')
    .replace(/[^ı]+/g, (run) => run.toUpperCase().toLowerCase()) // A dotless i has no case folding.
    .normalize('NFKC')
    .replace(/ +/g, ' ')
    .trim();
}
