// The extension that turns an anchor into a record that its key is not to be trusted.
import { OwnExt } from '../common/own-oids.js';
import { DerError, Tag } from '../der/read.js';
import { readCount } from '../der/values.js';
import { integer } from '../der/write.js';
import { decodeExtension, type Extensions } from '../x509/extensions.js';

/** Each at the index that is its code. `lifted` is never stored: a change to it deletes the record. */
const STATES = ['byManager', 'byApex', 'lifted'] as const;
export type Distrust = (typeof STATES)[number];

export function distrustOf(extensions: Extensions): Distrust | undefined {
  return decodeExtension(extensions, OwnExt.distrusted, Tag.enumerated, (value) => {
    const state = STATES[readCount(value)];
    if (!state) throw new DerError('its value is unknown');
    return state;
  });
}

export function distrustExtensions(state: Distrust): Extensions {
  return new Map([
    [OwnExt.distrusted, { critical: true, value: integer(STATES.indexOf(state), Tag.enumerated) }],
  ]);
}
