// The report of `status --html`: one page with no script, which loads nothing.
import type { Anchor } from '../../anchor/anchor.js';
import { groupBy, keysOf, uniqueBy } from '../../common/collections.js';
import { count, hex, isoTime } from '../../common/text.js';
import { type Content, lines, markup, type Markup, table } from './html.js';
import { STYLE } from './page-style.js';
import type { StoreStatus, Visit } from './sighting.js';
import {
  byKey,
  type Difference,
  DIFFERENCE_WORDS,
  expiriesOf,
  type Expiry,
  type Group,
  type Survey,
} from './survey.js';
import { type TrustAnswer, trustLists } from './trusts.js';
import {
  ageOf,
  dayOf,
  described,
  limitsOf,
  nameOf,
  powersOf,
  someOf,
  STATUS_WORDS,
  timeLeft,
} from './words.js';

/** The paths that the command was given. */
export interface Sources {
  readonly against?: readonly string[];
  readonly record?: string;
  readonly receipts?: string;
}

const START = markup`<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><meta name="generator" content="tamp-hsm status">`;
/** As many as fit across a printed page. */
const GROUPS_PER_TABLE = 12;
const TIMELINE = { years: 20, pixels: 70 };
const SIGNS: Readonly<Record<Difference['kind'], string>> = {
  missing: '−',
  extra: '+',
  changed: '≠',
  distrusted: '×',
  notDistrusted: '!',
};

export function isReport(bytes: Buffer): boolean {
  return bytes.toString('utf8', 0, START.source.length) === START.source;
}

export function reportPage(survey: Survey, answers: readonly TrustAnswer[], sources: Sources): string {
  const sections = Object.entries({
    'Needs attention': attention(survey),
    'Who trusts': answers.length > 0 && answers.map(trust),
    Differences: survey.answered > 0 && differences(survey),
    'Apex and managers': survey.answered > 0 && signers(survey),
    Expiries: survey.answered > 0 && expiries(survey),
    Stores: stores(survey),
    Roots: survey.answered > 0 && roots(survey),
  }).filter(([, content]) => content);
  return markup`${START}
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Trust anchor stores, ${dayOf(survey.now)}</title><style>${STYLE}</style></head><body>
<h1>Trust anchor stores</h1>
${summary(survey, sources)}
<nav>${sections.map(([heading], index) => markup`<a href="#s${index}">${heading}</a> `)}</nav>
${sections.map(([heading, content], index) => markup`<h2 id="s${index}">${heading}</h2>\n${content}\n`)}
</body></html>
`.source;
}

function badge(status: StoreStatus): Markup {
  return markup`<span class="badge ${status}">${STATUS_WORDS[status]}</span>`;
}

/** `bdi` keeps a right-to-left name from reordering what stands beside it. */
function named(anchor: Anchor): Markup {
  const { title, name } = described(anchor);
  const subject = title !== undefined && name !== undefined && markup` <small><bdi>${name}</bdi></small>`;
  return markup`<bdi>${nameOf(anchor)}</bdi>${subject}<code class="id">${hex(anchor.keyId)}</code>`;
}

function urlList(items: readonly Content[]): Markup {
  return markup`<ul class="stores">${items.map((item) => markup`<li>${item}</li>\n`)}</ul>`;
}

function summary({ stores: all, now, wanted }: Survey, { against, record, receipts }: Sources): Markup {
  const tiles = keysOf(STATUS_WORDS)
    .toReversed()
    .map((status) => {
      const total = all.filter((store) => store.status === status).length;
      const checked = (status !== 'rolledBack' || record !== undefined) && (status !== 'differs' || wanted);
      return markup`<div class="${total > 0 ? status : 'none'}"><b>${checked ? total : '–'}</b>${STATUS_WORDS[status].toLowerCase()}${!checked && ': not checked'}</div>`;
    });
  const basis = [
    `${count(all.length, 'store')} at ${isoTime(now).slice(0, 16).replace('T', ' ')} UTC, from their signed ${receipts === undefined ? 'replies' : 'receipts'}.`,
    wanted && ` Compared with the ${count(wanted.length, 'root')} in ${someOf(against ?? [], 5)}.`,
    record !== undefined && ` Checked for rollbacks with ${record}.`,
  ];
  return markup`<p class="quiet">${basis}</p><div class="tiles">${tiles}</div>`;
}

/** Stores that differ in the same way share a row. */
function attention({ stores: all }: Survey): Content {
  const order = keysOf(STATUS_WORDS);
  const listed = all
    .filter(({ status, notes }) => status !== 'ok' || notes.length > 0)
    .toSorted((a, b) => order.indexOf(a.status) - order.indexOf(b.status));
  if (listed.length === 0) return markup`<p>Nothing.</p>`;
  const alike = groupBy(listed, ({ status, group, problems, notes }) =>
    [status, group?.name, ...problems, ...notes].join(),
  );
  const rows = [...alike.values()].flatMap((same) =>
    same.slice(0, 1).map(({ status, problems, notes, group, differences: found = [] }) => {
      const kinds = [...groupBy(found, ({ kind }) => kind)].map(
        ([kind, items]) => `${DIFFERENCE_WORDS[kind]} ${count(items.length, 'root')}`,
      );
      const gist =
        kinds.length > 0 &&
        markup`<a href="#group-${group?.name}">group ${group?.name}</a> ${kinds.join(', ')}`;
      return [
        someOf(
          same.map(({ url }) => url),
          2,
        ),
        badge(status),
        lines([...problems, gist, ...notes]),
      ];
    }),
  );
  return table('attention', ['Store', 'Status', 'Why'], rows);
}

function trust({ query, roots: found }: TrustAnswer): Markup {
  const each = found.map((root) => [
    markup`<p>${named(root.anchor)}</p>`,
    trustLists(root).map(
      ([words, urls]) =>
        markup`<p><b>${words} ${count(urls.length, 'store')}</b></p>${urls !== root.notHeldBy && urlList(urls)}`,
    ),
  ]);
  return markup`<h3>${query}</h3>${found.length > 0 ? each : markup`<p>No anchor matches in the stores that answered.</p>`}`;
}

function sign(kind: Difference['kind']): Markup {
  return markup`<span class="sign ${kind}" title="${DIFFERENCE_WORDS[kind]}">${SIGNS[kind]}</span>`;
}

function differences({ groups, wanted }: Survey): Content {
  const reference = wanted ? 'the files' : 'group A';
  const differing = groups.filter((group) => group.differences.length > 0);
  if (differing.length === 0)
    return markup`<p>Every store that answered holds the same roots${wanted && ' as the files'}.</p>`;
  const kinds = new Set(differing.flatMap((group) => group.differences.map(({ kind }) => kind)));
  const legend = [...kinds].map((kind) => markup`<span>${sign(kind)} ${DIFFERENCE_WORDS[kind]} it</span> `);
  const tables = Array.from({ length: Math.ceil(groups.length / GROUPS_PER_TABLE) }, (_, index) =>
    matrix(groups.slice(index * GROUPS_PER_TABLE, (index + 1) * GROUPS_PER_TABLE)),
  );
  return markup`<p>Stores with the same roots form a group. Each column compares one group with ${reference}.</p>
<p class="legend">${legend}<span><span class="sign quiet">●</span> trusts it, like ${reference}</span></p>${tables}`;
}

/** Only the roots in which these groups differ get a row. */
function matrix(groups: readonly Group[]): Content {
  const anchors = uniqueBy(
    groups.flatMap((group) => group.differences.map(({ anchor }) => anchor)),
    ({ key }) => key.fingerprint,
  );
  const columns = groups.map((group) => {
    const kinds = new Map(group.differences.map(({ anchor, kind }) => [anchor.key.fingerprint, kind]));
    return ({ key }: Anchor): Content => {
      const held = byKey(group.identities).get(key.fingerprint);
      const kind = kinds.get(key.fingerprint) ?? (held?.distrust && 'distrusted');
      return kind ? sign(kind) : held && markup`<span class="quiet">●</span>`;
    };
  });
  const headings = groups.map(
    ({ name, stores: members }) =>
      markup`<a href="#group-${name}">${name}</a><br><small>${count(members.length, 'store')}</small>`,
  );
  return (
    anchors.length > 0 &&
    table(
      'matrix',
      ['Root', ...headings],
      anchors.map((anchor) => [named(anchor), ...columns.map((cell) => cell(anchor))]),
    )
  );
}

function signers({ signers: holdings, answered, stores: all }: Survey): Markup {
  const where = (urls: readonly string[]): Content => {
    if (urls.length === answered) return `all ${answered} that answered`;
    if (urls.length <= answered / 2) return lines(urls);
    const holders = new Set(urls);
    return [
      'all that answered, except',
      lines(all.filter(({ url, sighting }) => sighting && !holders.has(url)).map(({ url }) => url)),
    ];
  };
  const rows = holdings.map(({ anchor, role, urls }) => [
    role === 'apex' ? 'apex' : 'manager',
    named(anchor),
    powersOf(anchor, role === 'apex'),
    lines(limitsOf(anchor)),
    where(urls),
  ]);
  return table('signers', ['Role', 'Key', 'May sign', 'Limits and approvals', 'Stores'], rows);
}

function expiries({ holdings, expiring, days, now }: Survey): Markup {
  const first = now.getUTCFullYear();
  const slotOf = ({ notAfter }: Expiry): string => {
    if (notAfter < now) return 'past';
    return notAfter.getUTCFullYear() < first + TIMELINE.years ? `${notAfter.getUTCFullYear()}` : 'later';
  };
  const slots = groupBy(expiriesOf(holdings), slotOf);
  const soon = groupBy(expiring, slotOf);
  const tallest = Math.max(1, ...[...slots.values()].map(({ length }) => length));
  const bar = (kind: string, total: number): Content =>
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

function stores({ groups, stores: all, now }: Survey): Content {
  const item = ({ url, sighting, rolledBack }: Visit): Content => [
    url,
    rolledBack && [' ', badge('rolledBack')],
    sighting?.receipt &&
      markup` <small>${sighting.at ? `${ageOf(sighting.at, now)} old` : 'undated'}</small>`,
  ];
  const silent = all.filter(({ sighting }) => !sighting);
  return [
    groups.map(({ name, stores: members, identities }) => {
      const trusted = identities.filter(({ distrust }) => !distrust).length;
      const records = trusted < identities.length && `, ${identities.length - trusted} distrusted`;
      return markup`<h3 id="group-${name}">Group ${name} <small>${count(members.length, 'store')}, ${count(trusted, 'root')}${records}</small></h3>${urlList(members.map(item))}`;
    }),
    silent.length > 0 &&
      markup`<h3>No answer <small>${count(silent.length, 'store')}</small></h3>${urlList(silent.map(item))}`,
  ];
}

function roots({ holdings }: Survey): Markup {
  const rows = holdings
    .filter(({ role }) => role === 'identity')
    .toSorted(
      (a, b) =>
        Number(!a.anchor.distrust) - Number(!b.anchor.distrust) ||
        nameOf(a.anchor).localeCompare(nameOf(b.anchor), 'en'),
    )
    .map(({ anchor, urls }) => [
      named(anchor),
      anchor.distrust ? markup`<span class="badge distrusted">distrusted</span>` : lines(limitsOf(anchor)),
      anchor.tbs && !anchor.distrust && dayOf(anchor.tbs.notAfter),
      urls.length,
    ]);
  return table('roots', ['Root', 'Limits', 'Expires', 'Stores'], rows);
}
