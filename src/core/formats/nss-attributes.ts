// Attributes that NSS defined, and that p11-kit took over.
import { PURPOSES } from '../anchor/use-limits.js';
import { ifDecodable, splitDer, Tag } from '../der/read.js';
import { readTime } from '../der/values.js';
import { tlv } from '../der/write.js';
import type { Statement } from './entries.js';
import { lineError } from './text.js';

const DATED_PURPOSES = { server: 'serverAuth', email: 'emailProtection' } as const;

/** `valueOf` gives the attribute's bytes: a UTCTime or a GeneralizedTime, or a zero byte for no date. */
export function distrustDates(
  about: readonly string[],
  line: number,
  valueOf: (use: keyof typeof DATED_PURPOSES) => Buffer | undefined,
): Statement[] {
  return (['server', 'email'] as const).flatMap((use) => {
    const value = valueOf(use);
    if (!value?.some((byte) => byte !== 0)) return [];
    const tag = value.length === 13 ? Tag.utcTime : Tag.generalizedTime;
    const date = ifDecodable(() => readTime(splitDer(tlv(tag, value))));
    const purpose = PURPOSES.get(DATED_PURPOSES[use]);
    if (!date || !purpose) throw lineError(line, `the object's ${use} distrust date is not a time`);
    return [{ kind: 'statement', about, distrustAfter: { purpose, date } }];
  });
}
