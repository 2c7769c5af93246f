// What a signer may sign beside a request. Release 0.2 passes over all of these.
import { OwnAttr } from '../common/own-oids.js';
import { Der, DerError, Tag } from '../der/read.js';
import { readInteger, readUtf8 } from '../der/values.js';
import { integer, sequence, utf8 } from '../der/write.js';
import { attributeValues, type Signature } from './envelope.js';
import { MAX_SEQ_NUM } from './fields.js';
import { attribute } from './sign.js';

export const MAX_WHY_CHARACTERS = 1000;
export const FEED_NAME = /^[a-z\d][a-z\d._-]{0,63}$/;

/** A feed's identity, and a publication's place in it. */
export interface FeedPosition {
  readonly name: string;
  readonly number: bigint;
}

function only({ attributes }: Signature, type: string): Der | undefined {
  const [value, ...more] = attributeValues(attributes, type);
  if (more.length > 0 || (!value && attributes.has(type)))
    throw new DerError(`the attribute ${type} needs exactly one value`);
  return value;
}

function readText(value: Der): string {
  return readUtf8(value.expect(Tag.utf8String, 'a text'));
}

function readFeedName(value: Der): string {
  const name = readText(value);
  if (!FEED_NAME.test(name)) throw new DerError("the feed's name is malformed");
  return name;
}

export function positionAttribute({ name, number }: FeedPosition): Buffer {
  return attribute(OwnAttr.feed, sequence(utf8(name), integer(number)));
}

export function positionOf(signature: Signature): FeedPosition | undefined {
  return only(signature, OwnAttr.feed)?.sequence("the feed's name and number", (f) => {
    const [name, number] = [readFeedName(f.any('name')), readInteger(f.take(Tag.integer, 'number'))];
    if (number < 1n || number > MAX_SEQ_NUM) throw new DerError("the publication's number is out of range");
    return { name, number };
  });
}

export function moveAttribute(name: string): Buffer {
  return attribute(OwnAttr.moveToFeed, utf8(name));
}

/** The feed that a sequence number adjust moves its stores to. */
export function moveOf(signature: Signature): string | undefined {
  const value = only(signature, OwnAttr.moveToFeed);
  return value && readFeedName(value);
}

export function whyAttributes(why: string | undefined): Buffer[] {
  return why === undefined ? [] : [attribute(OwnAttr.why, utf8(why))];
}

export function whyOf(signature: Signature): string | undefined {
  const value = only(signature, OwnAttr.why);
  const why = value && readText(value);
  if (Array.from(why ?? '').length > MAX_WHY_CHARACTERS) throw new DerError('its reason is too long');
  return why;
}
