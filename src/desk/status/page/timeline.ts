// The report's timeline of expiries.
import { groupBy } from '../../../core/common/collections.js';
import { count, dayOf } from '../../../core/common/text.js';
import { type HtmlContent, markup, type Markup, table } from './html.js';
import { named } from './parts.js';
import { expiriesOf, type Expiry, type Survey } from '../survey.js';
import { timeLeft } from '../words.js';

const TIMELINE = { years: 20, pixels: 70 };

export function expiries({ holdings, expiring, days, now }: Survey): Markup {
  const first = now.getUTCFullYear();
  const slotOf = ({ notAfter }: Expiry): string => {
    if (notAfter < now) return 'past';
    return notAfter.getUTCFullYear() < first + TIMELINE.years ? `${notAfter.getUTCFullYear()}` : 'later';
  };
  const slots = groupBy(expiriesOf(holdings), slotOf);
  const soon = groupBy(expiring, slotOf);
  const tallest = Math.max(1, ...[...slots.values()].map(({ length }) => length));
  const bar = (kind: string, total: number): HtmlContent =>
    total > 0 &&
    markup`<i class="${kind}" style="height:${Math.ceil((total / tallest) * TIMELINE.pixels)}px"></i>`;
  const bars = [
    'past',
    ...Array.from({ length: TIMELINE.years }, (_, index) => `${first + index}`),
    'later',
  ].map((slot) => {
    const [total, urgent] = [slots.get(slot)?.length ?? 0, soon.get(slot)?.length ?? 0];
    return markup`<div>${total > 0 && total}${bar('far', total - urgent)}${bar(slot === 'past' ? 'past' : 'soon', urgent)}<small>${slot}</small></div>`;
  });
  const rows = expiring.map(({ anchor, notAfter, urls }) => [
    dayOf(notAfter),
    timeLeft(notAfter, now),
    named(anchor),
    urls.length,
  ]);
  return markup`<p>Anchors by the year in which they expire.</p><div class="timeline">${bars}</div>
<h3>Expired, or expiring within ${count(days, 'day')}</h3>${rows.length > 0 ? table('dates', ['Date', 'When', 'Anchor', 'Stores'], rows) : markup`<p>Nothing.</p>`}`;
}
