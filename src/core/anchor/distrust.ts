// The extension that turns an anchor into a record that its key is not to be trusted.
import { OwnExt } from '../common/own-oids.js';
import { DerError, Tag } from '../der/read.js';
import { readCount, readTime } from '../der/values.js';
import { integer, sequence, time } from '../der/write.js';
import { decodeExtension, type Extensions } from '../x509/extensions.js';

/** Each at the index that is its code. `lifted` is never stored: a change to it deletes the record. */
const STATES = ['byManager', 'byApex', 'lifted'] as const;
export type Distrust = (typeof STATES)[number];

function read(extensions: Extensions): { state: Distrust; since: Date | undefined } | undefined {
  return decodeExtension(extensions, OwnExt.distrusted, Tag.sequence, (value) =>
    value.fields('its value', (f) => {
      const state = STATES[readCount(f.take(Tag.enumerated, 'state'))];
      if (!state) throw new DerError('its state is unknown');
      const since = f.next();
      return { state, since: since && readTime(since) };
    }),
  );
}

export function distrustOf(extensions: Extensions): Distrust | undefined {
  return read(extensions)?.state;
}

/** When the record was made. It tells one record for a key from a later one. */
export function distrustedSince(extensions: Extensions): Date | undefined {
  return read(extensions)?.since;
}

export function distrustExtensions(state: Distrust, since?: Date): Extensions {
  const value = sequence(integer(STATES.indexOf(state), Tag.enumerated), since && time(since));
  return new Map([[OwnExt.distrusted, { critical: true, value }]]);
}
