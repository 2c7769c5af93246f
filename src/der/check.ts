import { der as rules } from 'asn1js';
import { MAX_NESTING, MAX_OID_BYTES } from '../common/limits.js';
import { type Der, DerError, splitDer, Tag } from './read.js';

// The repertoire of the other string types goes unchecked: real CAs put "*" and "&" in PrintableString.
const CHECKED_CONTENTS = new Set<number>([
  Tag.boolean,
  Tag.integer,
  Tag.bitString,
  Tag.null,
  Tag.oid,
  Tag.enumerated,
  Tag.utf8String,
  Tag.utcTime,
  Tag.generalizedTime,
]);

/** Checks contents as the given universal type, which an implicit tag may hide. */
export function checkedBody(value: Der, type: number): Buffer {
  const body = value.body;
  if (type === Tag.oid && body.length > MAX_OID_BYTES) {
    throw new DerError(`an object identifier is longer than ${MAX_OID_BYTES} bytes`);
  }
  const issue = rules.checkPrimitiveEncoding(type, value.constructed, body);
  if (issue) throw new DerError(`a value is not DER (${issue.code.toLowerCase().replaceAll('_', ' ')})`);
  return body;
}

/** Holds a value and all inside it to the rules of DER that need no schema, without building a tree. */
export function checkDer(value: Der, depth = 1): Der {
  if (depth > MAX_NESTING) throw new DerError(`values are nested more than ${MAX_NESTING} deep`);
  const { tag } = value;
  if (tag < 0x40) {
    const structure = (tag | 0x21) === Tag.set;
    if (tag === 0 || structure !== value.constructed) throw new DerError('a value is not in its DER form');
  }
  if (value.constructed) {
    for (let child = value.child(); child; child = value.child(child)) checkDer(child, depth + 1);
  } else if (CHECKED_CONTENTS.has(tag)) {
    checkedBody(value, tag);
  }
  return value;
}

/** The one value that fills `bytes`, checked throughout. */
export function readDer(bytes: Buffer): Der {
  return checkDer(splitDer(bytes));
}

/** X.690 §11.6. */
export function checkSetOrder(items: readonly Der[], what: string): void {
  if (rules.checkSetOfOrder(items.map((item) => item.raw))) throw new DerError(`${what} is not in DER order`);
}
