// Changes encoded values. Most changes keep the lengths right, so that they get past the outer layers.
import { type Der, ifDecodable, splitDer } from '../../src/core/der/read.js';
import { listOf, tlv } from '../../src/core/der/write.js';
import type { Random } from '../support/random.js';

const TAGS = [
  0, 1, 2, 3, 4, 5, 6, 0x0a, 0x0c, 0x13, 0x14, 0x16, 0x17, 0x18, 0x1c, 0x1e, 0x24, 0x30, 0x31, 0x80, 0x81,
  0x82, 0x83, 0x84, 0x86, 0x87, 0xa0, 0xa1, 0xa2, 0xa3, 0xa4, 0xa5,
];
const WORDS = [
  '\0',
  '\n',
  '\r\n',
  ' ',
  '\\',
  '"',
  '%',
  '=',
  '+',
  ',',
  ';',
  '#',
  '.',
  '..',
  '*',
  '@',
  ':',
  '/',
  '-----',
  '-----BEGIN ',
  '-----END ',
  '\u202e',
  '\ud800',
  'é',
  '9'.repeat(30),
];

function children(value: Der) {
  if (value.constructed) return ifDecodable(() => value.items(''));
  // Extensions hide their values in OCTET STRINGs.
  return value.tag === 0x04 ? ifDecodable(() => [splitDer(value.body)]) : undefined;
}

export function subvalues(bytes: Buffer): Buffer[] {
  const walk = (value: Der) => [value.raw, ...(children(value) ?? []).flatMap(walk)];
  return ifDecodable(() => walk(splitDer(bytes))) ?? [];
}

export function mutateBytes(bytes: Buffer, random: Random) {
  const at = random.below(bytes.length + 1);
  const splice = (removed, inserted) =>
    Buffer.concat([bytes.subarray(0, at), inserted, bytes.subarray(at + removed)]);
  const piece = bytes.subarray(at, at + 1 + random.below(12));
  return random.pick([
    () => splice(1, Buffer.of((bytes[at] ?? 0) ^ (1 << random.below(8)))),
    () => splice(1, Buffer.of(random.pick([0, 0x7f, 0x80, 0x81, 0xff]))),
    () => splice(0, random.bytes(1 + random.below(4))),
    () => splice(random.below(2), Buffer.from(random.pick(WORDS))),
    () => splice(1 + random.below(16), Buffer.alloc(0)),
    () => bytes.subarray(0, at),
    () => splice(0, Buffer.concat(Array(random.below(random.below(20) ? 4 : 3000)).fill(piece))),
  ])();
}

/** `donors` are values from other inputs, to graft in. */
export function mutateDer(bytes: Buffer, random: Random, donors: Buffer[]) {
  const change = (value: Der, depth) => {
    const inner = children(value);
    if (inner?.length && depth < 40 && random.below(12) > 0) {
      // Larger parts hold more to change.
      const [one, other] = [random.below(inner.length), random.below(inner.length)];
      const at = random.below(2) && inner[other].raw.length > inner[one].raw.length ? other : one;
      return listOf(
        value.tag,
        inner.map((child, index) => (index === at ? change(child, depth + 1) : child.raw)),
      );
    }
    return random.pick([
      () => tlv(value.tag, mutateBytes(value.body, random)),
      () => tlv(value.tag, mutateBytes(value.body, random)),
      () => tlv(random.pick(TAGS), value.body),
      () => tlv(value.tag),
      () => Buffer.alloc(0),
      () => Buffer.concat([value.raw, value.raw]),
      () => Buffer.concat([value.raw, random.pick(donors)]),
      () => random.pick(donors),
      () => random.pick(donors.filter((donor) => donor[0] === value.tag)) ?? value.raw,
      () => tlv(random.pick(TAGS), value.raw),
    ])();
  };
  const value = random.below(10) > 0 ? ifDecodable(() => splitDer(bytes)) : undefined;
  return value ? change(value, 0) : mutateBytes(bytes, random);
}
