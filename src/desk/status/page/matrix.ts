// The report's table of groups of stores against the roots in which they differ.
import type { Anchor } from '../../../core/anchor/anchor.js';
import { groupBy, uniqueBy } from '../../../core/common/collections.js';
import { count } from '../../../core/common/text.js';
import { byKey } from '../../../core/anchor/difference.js';
import { type Difference, DIFFERENCE_WORDS, type Group, type Survey } from '../survey.js';
import { type HtmlContent, lines, markup, type Markup, table } from './html.js';
import { byName, groupLink, named } from './parts.js';

/** As many as fit across a printed page. */
const GROUPS_PER_TABLE = 12;
/** More roots than this that differ in the same way share one row. */
const MOST_ALIKE = 5;
const SIGNS: Readonly<Record<Difference['kind'], string>> = {
  missing: '−',
  extra: '+',
  changed: '≠',
  distrusted: '×',
  notDistrusted: '!',
};

export function differences({ groups, wanted }: Survey): HtmlContent {
  const reference = wanted ? 'the files' : 'group A';
  const differing = groups.filter((group) => group.differences.length > 0);
  if (differing.length === 0)
    return markup`<p>Every store that answered holds the same roots${wanted && ' as the files'}.</p>`;
  const kinds = new Set(differing.flatMap((group) => group.differences.map(({ kind }) => kind)));
  if (groups.some(({ identities }) => identities.some(({ distrust }) => distrust))) kinds.add('distrusted');
  const legend = [...kinds].map((kind) => markup`<span>${sign(kind)} ${DIFFERENCE_WORDS[kind]} it</span> `);
  const tables = Array.from({ length: Math.ceil(groups.length / GROUPS_PER_TABLE) }, (_, index) =>
    matrix(groups.slice(index * GROUPS_PER_TABLE, (index + 1) * GROUPS_PER_TABLE)),
  );
  return markup`<p>Stores with the same roots form a group. Each column compares one group with ${reference}.</p>
<p class="legend">${legend}<span><span class="sign quiet">●</span> trusts it, like ${reference}</span></p>${tables}`;
}

function sign(kind: Difference['kind']): Markup {
  return markup`<span class="sign ${kind}" title="${DIFFERENCE_WORDS[kind]}">${SIGNS[kind]}</span>`;
}

/** Only the roots in which these groups differ get a row. */
function matrix(groups: readonly Group[]): HtmlContent {
  const anchors = uniqueBy(
    groups.flatMap((group) => group.differences.map(({ anchor }) => anchor)),
    ({ key }) => key.fingerprint,
  ).toSorted(byName);
  const columns = groups.map((group) => {
    const kinds = new Map(group.differences.map(({ anchor, kind }) => [anchor.key.fingerprint, kind]));
    return ({ key }: Anchor): HtmlContent => {
      const held = byKey(group.identities).get(key.fingerprint);
      const kind = kinds.get(key.fingerprint) ?? (held?.distrust && 'distrusted');
      return kind ? sign(kind) : held && markup`<span class="quiet">●</span>`;
    };
  });
  const cellsOf = (anchor: Anchor): HtmlContent[] => columns.map((cell) => cell(anchor));
  const alike = groupBy(anchors, (anchor) => JSON.stringify(cellsOf(anchor)));
  const rows = [...alike.values()].flatMap((same) => {
    if (same.length <= MOST_ALIKE) return same.map((anchor) => [named(anchor), ...cellsOf(anchor)]);
    const folded = markup`<details><summary>${count(same.length, 'root')}</summary>${lines(same.map(named))}</details>`;
    return same.slice(0, 1).map((first) => [folded, ...cellsOf(first)]);
  });
  const headings = groups.map(
    (group) => markup`${groupLink(group)}<small class="id">${group.stores.length}</small>`,
  );
  return (
    anchors.length > 0 &&
    table(
      'matrix',
      [markup`Root<small class="caption">Group, and its number of stores</small>`, ...headings],
      rows,
    )
  );
}
