import { TampHsmError } from '../common/errors.js';
import { MAX_LIST_ITEMS } from '../common/limits.js';

export const Tag = {
  boolean: 0x01,
  integer: 0x02,
  bitString: 0x03,
  octetString: 0x04,
  null: 0x05,
  oid: 0x06,
  enumerated: 0x0a,
  utf8String: 0x0c,
  printableString: 0x13,
  teletexString: 0x14,
  ia5String: 0x16,
  utcTime: 0x17,
  generalizedTime: 0x18,
  visibleString: 0x1a,
  universalString: 0x1c,
  bmpString: 0x1e,
  sequence: 0x30,
  set: 0x31,
} as const;

export class DerError extends TampHsmError {
  constructor(message: string) {
    super('ERR_ENCODING', message);
  }
}

export function octetAt(source: Buffer, at: number, limit: number): number {
  if (at >= limit) throw new DerError('a value is cut short');
  return source[at] ?? 0;
}

/** One encoded value, located by its tag and length. Nothing inside it is looked at until asked for. */
export class Der {
  // Millions are made, so the fields are only declared, and not first set to undefined.
  /** The first identifier octet. */
  declare readonly tag: number;
  /** Where it lies in `source`. Reading there saves making a Buffer for every small value. */
  declare readonly source: Buffer;
  declare readonly start: number;
  declare readonly bodyStart: number;
  declare readonly end: number;

  constructor(source: Buffer, start: number, limit: number) {
    let at = start + 1;
    const tag = source[start] ?? 0;
    if ((tag & 0x1f) === 0x1f) {
      let octet = octetAt(source, at++, limit);
      if (octet < 0x1f || octet === 0x80) throw new DerError('a tag is not in its shortest form');
      while (octet & 0x80) octet = octetAt(source, at++, limit);
    }
    if (at >= limit) throw new DerError('a value is cut short');
    let length = source[at++] ?? 0;
    if (length === 0x80) throw new DerError('an indefinite length is not DER');
    if (length > 0x80) {
      const first = octetAt(source, at, limit);
      const stop = at + (length & 0x7f);
      for (length = 0; at < stop;) length = length * 256 + octetAt(source, at++, limit);
      if (length < 0x80 || first === 0) throw new DerError('a length is not in its shortest form');
    }
    if (length > limit - at) throw new DerError('a value is cut short');
    this.tag = tag;
    this.source = source;
    this.start = start;
    this.bodyStart = at;
    this.end = at + length;
  }

  get raw(): Buffer {
    return this.source.subarray(this.start, this.end);
  }

  get body(): Buffer {
    return this.source.subarray(this.bodyStart, this.end);
  }

  get constructed(): boolean {
    return (this.tag & 0x20) !== 0;
  }

  /** Whether this is its encoding. For short values it is quicker than `raw.equals`. */
  is(encoding: Uint8Array): boolean {
    const { source, start, end } = this;
    if (encoding.length !== end - start) return false;
    for (let at = start; at < end; at++) if (source[at] !== encoding[at - start]) return false;
    return true;
  }

  /** The first value inside this one, or the one after `previous`. */
  child(previous?: Der): Der | undefined {
    const at = previous?.end ?? this.bodyStart;
    return at < this.end ? new Der(this.source, at, this.end) : undefined;
  }

  expect(tag: number, what: string): this {
    if (this.tag !== tag) throw new DerError(`${what} has the wrong tag (0x${this.tag.toString(16)})`);
    return this;
  }

  /** The items of a SEQUENCE OF or SET OF. */
  items(what: string, { min = 0, max = MAX_LIST_ITEMS }: { min?: number; max?: number } = {}): Der[] {
    if (!this.constructed) throw new DerError(`${what} is not a list`);
    const items: Der[] = [];
    for (let item = this.child(); item; item = this.child(item)) {
      if (items.push(item) > max) throw new DerError(`${what} has more than ${max} entries`);
    }
    if (items.length < min) throw new DerError(`${what} is empty`);
    return items;
  }

  /** Reads a structure, whatever its tag. `read` must use up every field. */
  fields<T>(what: string, read: (fields: Fields) => T): T {
    if (!this.constructed) throw new DerError(`${what} is not a structure`);
    const fields = new Fields(this, what);
    const result = read(fields);
    if (fields.next()) throw new DerError(`${what} has an unexpected field`);
    return result;
  }

  sequence<T>(what: string, read: (fields: Fields) => T): T {
    return this.expect(Tag.sequence, what).fields(what, read);
  }

  /** The one value under an explicit tag. */
  inner(what: string): Der {
    return this.fields(what, (fields) => fields.any('value'));
  }
}

/** The fields of a structure, in order. */
export class Fields {
  readonly #parent: Der;
  readonly #what: string;
  #upcoming: Der | undefined;

  constructor(parent: Der, what: string) {
    this.#parent = parent;
    this.#what = what;
    this.#upcoming = parent.child();
  }

  next(): Der | undefined {
    const field = this.#upcoming;
    if (field) this.#upcoming = this.#parent.child(field);
    return field;
  }

  optional(tag: number, otherTag: number = tag): Der | undefined {
    const upcoming = this.#upcoming?.tag;
    return upcoming === tag || upcoming === otherTag ? this.next() : undefined;
  }

  /** Reads an optional field, if it is there. */
  maybe<T>(tag: number, read: (field: Der) => T): T | undefined {
    const field = this.optional(tag);
    return field && read(field);
  }

  take(tag: number, name: string): Der {
    return this.optional(tag) ?? this.#missing(name);
  }

  any(name: string): Der {
    return this.next() ?? this.#missing(name);
  }

  #missing(name: string): never {
    throw new DerError(`${this.#what} lacks its ${name}`);
  }
}

/** Locates the one value that fills `bytes`. Only its own tag and length are checked. */
export function splitDer(bytes: Buffer): Der {
  const value = new Der(bytes, 0, bytes.length);
  if (value.end !== bytes.length) throw new DerError('bytes follow the value');
  return value;
}

/** For input that may be skipped when it does not decode. */
export function ifDecodable<T>(decode: () => T): T | undefined {
  try {
    return decode();
  } catch (error) {
    if (error instanceof DerError) return undefined;
    throw error;
  }
}

/** Reads one field, and names it if it is at fault. */
export function inField<T>(name: string, value: Der, read: (value: Der) => T): T {
  try {
    return read(value);
  } catch (error) {
    if (error instanceof DerError) error.message = `its ${name}: ${error.message}`;
    throw error;
  }
}
