// A trust file's reasons, signed with the publication that makes their changes. They decide nothing.
import type { Anchor } from '../anchor/anchor.js';
import { groupBy } from '../common/collections.js';
import type { Warn } from '../common/errors.js';
import { OwnAttr } from '../common/own-oids.js';
import { hex, shortened } from '../common/text.js';
import { Der, ifDecodable, Tag } from '../der/read.js';
import { readUtf8 } from '../der/values.js';
import { listOf, octets, sequence, utf8 } from '../der/write.js';
import { attributeValues, type Signature } from './envelope.js';
import { MAX_WHY_CHARACTERS } from './request-attributes.js';
import { attribute } from './sign.js';

export interface Reason {
  readonly why: string;
  /** The start of each key's fingerprint, in hex. */
  readonly keys: readonly string[];
}

/** Beside the hashes of the most requests that a feed can carry. */
const MOST_BYTES = 24 * 1024;

const shortOf = ({ key }: Anchor): string => key.fingerprint.slice(0, 16);

/** `owed` are those of an earlier publication that never came into force. What does not fit is left out, with a warning. */
export function reasonsAttributes(
  changed: readonly { anchor: Anchor; why: string }[],
  owed: readonly Reason[],
  warn: Warn,
): Buffer[] {
  let room = MOST_BYTES;
  const byKey = new Map([
    ...owed.flatMap(({ why, keys }) => keys.map((key) => [key, why] as const)),
    ...changed.map(({ anchor, why }) => [shortOf(anchor), why] as const),
  ]);
  const encoded = [...groupBy(byKey, ([, why]) => why)].flatMap(([why, same]) => {
    const keys = same.map(([key]) => octets(Buffer.from(key, 'hex')));
    const reason = sequence(utf8(shortened(why, MAX_WHY_CHARACTERS)), listOf(Tag.sequence, keys));
    if (reason.length <= room) return ((room -= reason.length), reason);
    warn(`the publication has no room for the reason ${JSON.stringify(shortened(why, 60))}`);
    return [];
  });
  return encoded.length > 0 ? [attribute(OwnAttr.reasons, listOf(Tag.sequence, encoded))] : [];
}

/** None if they are malformed, as release 0.3 takes such a publication too. */
export function reasonsOf({ attributes }: Signature): Reason[] {
  const read = (item: Der): Reason =>
    item.sequence('a reason', (f) => ({
      why: shortened(readUtf8(f.take(Tag.utf8String, 'text')), MAX_WHY_CHARACTERS),
      keys: f
        .take(Tag.sequence, 'keys')
        .items('the keys')
        .map(({ body }) => hex(body)),
    }));
  return (
    ifDecodable(() => attributeValues(attributes, OwnAttr.reasons)[0]?.items('the reasons').map(read)) ?? []
  );
}

/** Each reason with those of these anchors that it is for. */
export function explained(
  reasons: readonly Reason[],
  anchors: readonly Anchor[],
): { why: string; anchors: Anchor[] }[] {
  const byShort = new Map(reasons.length > 0 ? anchors.map((anchor) => [shortOf(anchor), anchor]) : []);
  return reasons.map(({ why, keys }) => ({ why, anchors: keys.flatMap((key) => byShort.get(key) ?? []) }));
}
