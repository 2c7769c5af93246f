// Makes distrust records, and the change that lifts one.
import { ifDecodable, splitDer } from '../der/read.js';
import { encodeExtensions, readExtensions } from '../x509/extensions.js';
import { type Anchor, anchorFromInfo } from './anchor.js';
import type { AnchorChange } from './change.js';
import { type Distrust, distrustedSince, distrustExtensions, distrustOf } from './distrust.js';
import { withFormerIds } from './former-ids.js';
import { idsOf } from './identify.js';

/** It keeps the name, to show people and for a limited manager's limits to hang on, and nothing else of the anchor. */
export function distrustRecord(
  { key, keyId, name }: Pick<Anchor, 'key' | 'keyId' | 'name'>,
  since: Date,
): Anchor {
  const extensions = distrustExtensions('byManager', since);
  return anchorFromInfo({ key, keyId, certPath: name && { name }, extensions });
}

/** The store says who made a record, whatever the request claims. */
export function madeBy(record: Anchor, maker: Distrust): Anchor {
  if (!record.info || record.distrust === maker) return record;
  return anchorFromInfo({
    ...record.info,
    extensions: distrustExtensions(maker, distrustedSince(record.extensions)),
  });
}

/** It lifts that record alone, so a feed that repeats it cannot lift a later one for the same key. */
export function liftOf({ key, extensions }: Anchor): AnchorChange {
  const lifted = distrustExtensions('lifted', distrustedSince(extensions));
  return { form: 'taInfo', key, extensions: encodeExtensions(lifted) };
}

/** The date of the record that a change lifts. Undefined for any other change. */
export function liftedBy({ extensions: encoded }: AnchorChange): { since: Date | undefined } | undefined {
  const extensions = encoded && ifDecodable(() => readExtensions(splitDer(encoded)));
  if (!extensions || ifDecodable(() => distrustOf(extensions)) !== 'lifted') return undefined;
  return { since: distrustedSince(extensions) };
}

/** Whatever named the anchor goes on naming its record, so that the command can be repeated or undone. */
export function recordFor(suspect: Anchor, stored: Anchor | undefined, since: Date): Anchor {
  const record = distrustRecord(suspect, since);
  const kept = idsOf(record);
  const lost = [suspect, stored ?? suspect].flatMap(idsOf).filter((id) => !kept.includes(id));
  return withFormerIds(record, [...new Set(lost)]);
}
