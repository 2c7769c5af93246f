import { MAX_NESTING, MAX_OID_BYTES } from '../common/limits.js';
import { faultIn } from './contents.js';
import { type Der, DerError, splitDer, Tag } from './read.js';

/** Checks contents as the given universal type, which an implicit tag may hide. `lax` is as in `checkLaxDer`. */
export function checkContents(value: Der, type: number, lax = false): void {
  const { source, bodyStart, end } = value;
  if (type === Tag.oid && end - bodyStart > MAX_OID_BYTES)
    throw new DerError(`an object identifier is longer than ${MAX_OID_BYTES} bytes`);
  const fault = value.constructed ? 'constructed form' : faultIn(type, source, bodyStart, end, lax);
  if (fault) throw new DerError(`a value is not DER (${fault})`);
}

export function checkedBody(value: Der, type: number): Buffer {
  checkContents(value, type);
  return value.body;
}

/** Holds a value and all inside it to the rules of DER that need no schema, without building a tree. */
export function checkDer(value: Der, depth = 1): Der {
  walk(value, depth, false);
  return value;
}

/** As `checkDer`, but TRUE may be any octet but zero, and unused bits may be set. Some CAs write those. */
export function checkLaxDer(value: Der): Der {
  walk(value, 1, true);
  return value;
}

function walk(value: Der, depth: number, lax: boolean): void {
  if (depth > MAX_NESTING) throw new DerError(`values are nested more than ${MAX_NESTING} deep`);
  const { tag, constructed } = value;
  if (tag < 0x40 && (tag === 0 || ((tag | 0x21) === Tag.set) !== constructed))
    throw new DerError('a value is not in its DER form');
  if (constructed) {
    for (let child = value.child(); child; child = value.child(child)) walk(child, depth + 1, lax);
  } else if (tag <= Tag.utf8String || tag === Tag.utcTime || tag === Tag.generalizedTime) {
    // The repertoire of the other string types goes unchecked: real CAs put "*" and "&" in PrintableString.
    checkContents(value, tag, lax);
  }
}

/** The one value that fills `bytes`, checked throughout. */
export function readDer(bytes: Buffer): Der {
  return checkDer(splitDer(bytes));
}

/** X.690 §11.6. */
export function checkSetOrder(items: readonly Der[], what: string): void {
  if (items.some(({ raw }, index) => items[index + 1]?.raw.compare(raw) === -1))
    throw new DerError(`${what} is not in DER order`);
}
