// The report of `status --html`: one page with no script, which loads nothing.
import { commonNameOf } from '../../../core/anchor/anchor.js';
import { splitTrust } from '../../../core/anchor/trust.js';
import { groupBy, keysOf } from '../../../core/common/collections.js';
import { count, dayOf, isoTime, someOf } from '../../../core/common/text.js';
import { keyHashOf, limitsOf, recordLimitsOf } from '../../../core/explain/anchor.js';
import { publicationOf, sharedRemarks } from '../inventory.js';
import type { StoreCheck, StoreStatus } from '../store-report.js';
import { DIFFERENCE_WORDS, type Survey, type SurveyedStore } from '../survey.js';
import { fileLines, type TrustAnswer, trustLists } from '../trusts.js';
import { ageOf, pastWords, setSizes, signerPowers, STATUS_WORDS, strangerWords } from '../words.js';
import { type HtmlContent, lines, list, markup, type Markup, table } from './html.js';
import { differences } from './matrix.js';
import { byName, named, withName } from './parts.js';
import { STYLE } from './style.js';
import { expiries } from './timeline.js';

/** The paths that the command was given. */
export interface PageSources {
  readonly against?: readonly string[];
  readonly record?: string;
  readonly receipts?: string;
}

const START = markup`<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><meta name="generator" content="tamp-hsm status">`;
const MOST = { urls: 3, problems: 12 };

export function isReport(bytes: Buffer): boolean {
  return bytes.toString('utf8', 0, START.source.length) === START.source;
}

export function reportPage(survey: Survey, answers: readonly TrustAnswer[], sources: PageSources): string {
  const sections = Object.entries({
    'Needs attention': attention(survey),
    'Who trusts': answers.length > 0 && answers.map((answer) => trust(answer, survey)),
    Publications: survey.spread.length > 0 && spread(survey),
    Differences: survey.answered > 0 && differences(survey),
    'Apex and managers': survey.answered > 0 && signers(survey),
    Expiries: survey.answered > 0 && expiries(survey),
    Notes:
      survey.stores.some(({ notes }) => notes.length > 0) &&
      remarks(survey, survey.stores, ({ notes }) => notes),
    Stores: stores(survey),
    Roots: survey.answered > 0 && roots(survey),
  }).filter(([, content]) => content);
  return markup`${START}
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Trust anchor stores, ${dayOf(survey.now)}</title><style>${STYLE}</style></head><body>
<h1>Trust anchor stores</h1>
${summary(survey, sources)}${pastWords(survey).map((text) => markup`<p><b>${text}</b></p>`)}
<nav>${sections.map(([heading], index) => markup`<a href="#s${index}">${heading}</a> `)}</nav>
${sections.map(([heading, content], index) => markup`<h2 id="s${index}">${heading}</h2>\n<section>${content}</section>\n`)}
</body></html>
`.source;
}

function badge(status: StoreStatus): Markup {
  return markup`<span class="badge ${status}">${STATUS_WORDS[status]}</span>`;
}

function summary({ stores: all, now, wanted }: Survey, { against, record, receipts }: PageSources): Markup {
  const tiles = keysOf(STATUS_WORDS)
    .toReversed()
    .map((status) => {
      const total = all.filter((store) => store.status === status).length;
      const checked = (status !== 'rolledBack' || record !== undefined) && (status !== 'differs' || wanted);
      return markup`<div class="${total > 0 ? status : 'none'}"><b>${checked ? total : '–'}</b>${STATUS_WORDS[status].toLowerCase()}${!checked && ': not checked'}</div>`;
    });
  const basis = [
    `${count(all.length, 'store')} at ${isoTime(now).slice(0, 16).replace('T', ' ')} UTC, from their signed ${receipts === undefined ? 'replies' : 'receipts'}.`,
    wanted && ` Compared with the ${count(wanted.roots.length, 'root')} in ${someOf(against ?? [], 5)}.`,
    record !== undefined && ` Checked for rollbacks with ${record}.`,
  ];
  return markup`<p class="quiet">${basis}</p><div class="tiles">${tiles}</div>`;
}

/** Stores with the same trouble share a row. */
function attention(survey: Survey): HtmlContent {
  const { missingHosts: missing, strangers, ok } = survey;
  const order = keysOf(STATUS_WORDS);
  const listed = survey.stores
    .filter(({ status }) => status !== 'ok')
    .toSorted((a, b) => order.indexOf(a.status) - order.indexOf(b.status));
  return [
    ok && strangers.length === 0 && markup`<p>Nothing.</p>`,
    listed.length > 0 && remarks(survey, listed, reasons),
    missing.length > 0 && markup`<h3>Hosts with no store that answered</h3>${list('stores', missing)}`,
    strangers.length > 0 &&
      markup`<h3>Receipts of stores that were not named, and so not verified</h3>${list('reasons', strangers.map(strangerWords))}`,
  ];
}

function remarks(
  survey: Survey,
  some: readonly SurveyedStore[],
  textsOf: (store: SurveyedStore) => readonly string[],
): Markup {
  const rows = sharedRemarks(some, textsOf).map(({ stores: same, texts }) => [
    folded(same.map(({ url }) => survey.labelOf(url))),
    [...new Set(same.map(({ status }) => status))].map((status) => [badge(status), ' ']),
    list('reasons', texts),
  ]);
  return table('attention', ['Stores', 'Status', 'Why'], rows);
}

function folded(labels: readonly string[]): HtmlContent {
  if (labels.length <= MOST.urls) return labels.join(', ');
  return markup`<details><summary>${someOf(labels, MOST.urls - 1)}</summary>${labels.join(', ')}</details>`;
}

function reasons({ problems, differences: found = [] }: SurveyedStore): string[] {
  const differing = [...groupBy(found, ({ kind }) => kind)].map(
    ([kind, items]) =>
      `it ${DIFFERENCE_WORDS[kind]} ${someOf(
        items.map(({ anchor }) => commonNameOf(anchor)),
        1,
      )}`,
  );
  const rest = problems.length - MOST.problems;
  return [
    ...problems.slice(0, MOST.problems),
    ...(rest > 0 ? [`and ${rest} more, which --json lists`] : []),
    ...differing,
  ];
}

function spread({ spread: all, stores: { length: total }, labelOf }: Survey): Markup {
  const rows = all.map(({ publication, at, urls }, index) => [
    publication,
    at && dayOf(at),
    markup`<i class="bar${index > 0 && ' older'}" style="width: ${Math.ceil((100 * urls.length) / total)}%"></i>`,
    `${urls.length} of ${total}`,
    folded(urls.map(labelOf)),
  ]);
  return table('spread', ['Publication', 'Published', 'Spread', 'Stores', ''], rows);
}

function trust({ query, roots: found }: TrustAnswer, { labelOf }: Survey): Markup {
  const each = found.map((root) => [
    markup`<p>${named(root.anchor)}</p>`,
    trustLists(root).map(
      ([words, urls]) =>
        markup`<p><b>${words} ${count(urls.length, 'store')}</b></p>${urls !== root.notHeldBy && list('stores', urls.map(labelOf))}`,
    ),
    [...fileLines(root, labelOf), ...root.advice].map((text) => markup`<p>${text}</p>`),
  ]);
  return markup`<h3>${query}</h3>${found.length > 0 ? each : markup`<p>No anchor matches in the stores that answered.</p>`}`;
}

function signers({ signers: holdings, answered, stores: all, labelOf }: Survey): Markup {
  const where = (urls: readonly string[]): HtmlContent => {
    if (urls.length === answered) return `all ${answered} that answered`;
    if (urls.length <= answered / 2) return folded(urls.map(labelOf));
    const holders = new Set(urls);
    return [
      'all that answered, except',
      ' ',
      folded(
        all.filter(({ url, storeReport }) => storeReport && !holders.has(url)).map(({ url }) => labelOf(url)),
      ),
    ];
  };
  const rows = holdings.map(({ anchor, role, urls }) => [
    role === 'apex' ? 'apex' : 'manager',
    [named(anchor), markup`<code class="id">key ${keyHashOf(anchor)}</code>`],
    signerPowers(anchor, role),
    lines(limitsOf(anchor)),
    where(urls),
  ]);
  return table('signers', ['Role', 'Key', 'May sign', 'Limits and approvals', 'Stores'], rows);
}

function stores({ groups, stores: all, now, labelOf }: Survey): HtmlContent {
  const item = ({ url, storeReport, rolledBack }: StoreCheck): HtmlContent => [
    labelOf(url),
    rolledBack && [' ', badge('rolledBack')],
    storeReport?.receipt &&
      markup` <small>${storeReport.at ? `${ageOf(storeReport.at, now)} old` : 'undated'}</small>`,
    storeReport?.health?.publishedAt &&
      markup` <small>${publicationOf({ storeReport }) ?? `publication of ${dayOf(storeReport.health.publishedAt)}`}</small>`,
  ];
  const silent = all.filter(({ storeReport }) => !storeReport);
  return [
    groups.map(({ name, stores: members, identities }) => {
      const trusted = splitTrust(identities).roots.length;
      const records = trusted < identities.length && `, ${identities.length - trusted} distrusted`;
      const sets = setSizes(identities);
      return markup`<h3 id="group-${name}">Group ${name} <small>${count(members.length, 'store')}, ${count(trusted, 'root')}${records}${sets && `; ${sets}`}</small></h3>${list('stores', members.map(item))}`;
    }),
    silent.length > 0 &&
      markup`<h3>No answer <small>${count(silent.length, 'store')}</small></h3>${list('stores', silent.map(item))}`,
  ];
}

function roots({ holdings }: Survey): Markup {
  const rows = holdings
    .filter(({ role }) => role === 'identity')
    .toSorted((a, b) => Number(!a.anchor.distrust) - Number(!b.anchor.distrust) || byName(a.anchor, b.anchor))
    .map(({ anchor, urls }) => [
      withName(anchor, true),
      anchor.distrust
        ? [markup`<span class="badge distrusted">distrusted</span> `, recordLimitsOf(anchor)]
        : lines(limitsOf(anchor)),
      anchor.tbs && !anchor.distrust && dayOf(anchor.tbs.notAfter),
      urls.length,
    ]);
  return table('roots', ['Root', 'Sets and limits', 'Expires', 'Stores'], rows);
}
