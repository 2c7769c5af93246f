// Makes distrust records, and the change that lifts one.
import { groupBy } from '../common/collections.js';
import { hex } from '../common/text.js';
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
function recordFor(versions: readonly [Anchor, ...Anchor[]], since: Date): Anchor {
  const record = distrustRecord(versions[0], since);
  const kept = idsOf(record);
  const lost = versions.flatMap(idsOf).filter((id) => !kept.includes(id));
  return withFormerIds(record, [
    ...lost,
    ...versions.flatMap(({ certificate }) => (certificate ? hex(certificate.der) : [])),
  ]);
}

/** One for each key, with every certificate that names it, and that of the root in `held` which it replaces. */
export function recordsFor(suspects: readonly Anchor[], held: readonly Anchor[], since: Date): Anchor[] {
  const byFingerprint = (anchors: readonly Anchor[]): Map<string, Anchor[]> =>
    groupBy(anchors, ({ key }) => key.fingerprint);
  const replaced = byFingerprint(held.filter(({ distrust }) => !distrust));
  return [...byFingerprint(suspects)].flatMap(([key, [first, ...others]]) =>
    first ? recordFor([first, ...others, ...(replaced.get(key) ?? [])], since) : [],
  );
}
