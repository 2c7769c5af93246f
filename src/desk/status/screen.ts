// What `status` prints for people. On a terminal long lists are cut short, so that a fleet fits a screen.
import { type Anchor, commonNameOf } from '../../core/anchor/anchor.js';
import { splitTrust } from '../../core/anchor/trust.js';
import { groupBy, keysOf } from '../../core/common/collections.js';
import { count, dayOf, hex, isoTime, someOf } from '../../core/common/text.js';
import { keyHashOf, limitsOf, recordLimitsOf } from '../../core/explain/anchor.js';
import { fitRows, type Rows, wrapAll } from '../../core/explain/layout.js';
import type { Report } from '../../core/explain/report.js';
import { publicationOf, sharedRemarks } from './inventory.js';
import { publishedAt } from './store-report.js';
import { DIFFERENCE_WORDS, type Group, type Survey, type SurveyedStore } from './survey.js';
import { fileLines, isBehind, type TrustAnswer, trustLists } from './trusts.js';
import { ageOf, pastWords, setSizes, signerPowers, STATUS_WORDS, strangerWords, timeLeft } from './words.js';

const MOST = { stores: 12, items: 5, urls: 3, problems: 8, notes: 2 };
const BAR = 20;
const SHORT_ID_DIGITS = 8;

export function screen(
  survey: Survey,
  answers: readonly TrustAnswer[],
  width: number | undefined,
  all: boolean,
): Omit<Report, 'json'> {
  return new Screen(survey, width, all).write(answers);
}

class Screen {
  readonly #survey: Survey;
  readonly #width: number | undefined;
  readonly #brief: boolean;
  readonly #lines: string[] = [];
  #shortened = false;

  constructor(survey: Survey, width: number | undefined, all: boolean) {
    this.#survey = survey;
    this.#width = width;
    this.#brief = !all && width !== undefined;
  }

  write(answers: readonly TrustAnswer[]): Omit<Report, 'json'> {
    this.#stores();
    this.#remarks('Problems', ({ problems }) => problems);
    this.#inventory();
    this.#spread();
    if (this.#survey.answered > 0) {
      this.#groups();
      this.#signers();
      this.#distrusted();
      this.#expiring();
    }
    this.#remarks('Notes', ({ notes }) => notes);
    answers.forEach((answer) => this.#answer(answer));
    const { ok } = this.#survey;
    return { ok, lines: this.#lines, hints: this.#shortened ? ['--all shows the lists in full'] : [] };
  }

  #say(lines: readonly string[]): void {
    this.#lines.push(...wrapAll(lines, this.#width));
  }

  /** Prints the first items, and says how many more there are. */
  #some<T>(items: readonly T[], most: number, print: (shown: readonly T[]) => void, indent = '  '): void {
    const shown = this.#brief && items.length > most + 1 ? items.slice(0, most) : items;
    print(shown);
    if (shown === items) return;
    this.#shortened = true;
    this.#say([`${indent}and ${items.length - most} more`]);
  }

  #urls(urls: readonly string[]): string {
    this.#shortened ||= this.#brief && urls.length > MOST.urls;
    return someOf(urls.map(this.#survey.labelOf), this.#brief ? MOST.urls : Infinity);
  }

  #id({ keyId }: Anchor): string {
    return this.#brief ? hex(keyId).slice(0, SHORT_ID_DIGITS) : hex(keyId);
  }

  #label(anchor: Anchor): string {
    return `${this.#id(anchor)} ${commonNameOf(anchor, '(no name)')}`;
  }

  #table(rows: Rows): void {
    for (const line of fitRows(rows, this.#brief ? this.#width : undefined)) this.#lines.push(line);
  }

  /** A terminal gets only the columns that tell stores apart, which leaves room for their URLs. */
  #columns(): [string, (store: SurveyedStore) => string | undefined][] {
    const hostOf = ({ storeReport }: SurveyedStore): string | undefined => storeReport?.health?.host;
    const { stores, apexes, now, labelOf } = this.#survey;
    const receipts = stores.some(({ storeReport }) => storeReport?.receipt);
    const published = ({ storeReport }: SurveyedStore): string | undefined => {
      const time = storeReport && publishedAt(storeReport);
      return time && (this.#brief ? dayOf(time) : isoTime(time));
    };
    const columns: [string, boolean, (store: SurveyedStore) => string | undefined][] = [
      ['STORE', true, ({ url }) => (this.#brief ? labelOf(url) : url)],
      ['STATUS', true, ({ status }) => STATUS_WORDS[status]],
      ['ROOTS', true, ({ group }) => group && `${splitTrust(group.identities).roots.length}`],
      ['GROUP', true, ({ group }) => group?.name],
      [
        'APEX',
        !this.#brief || apexes > 1,
        ({ storeReport }) => storeReport?.apex && this.#id(storeReport.apex),
      ],
      ['AGE', receipts, ({ storeReport }) => storeReport?.at && ageOf(storeReport.at, now)],
      ['PUBLICATION', stores.some(publicationOf), publicationOf],
      [
        'PUBLISHED',
        stores.some((store) => published(store) && !(this.#brief && publicationOf(store))),
        published,
      ],
      [
        'HOST',
        stores.some((store) => hostOf(store) && !(this.#brief && labelOf(store.url) !== store.url)),
        hostOf,
      ],
    ];
    return columns.filter(([, shown]) => shown).map(([heading, , cell]) => [heading, cell]);
  }

  #stores(): void {
    const { stores } = this.#survey;
    const byStatus = groupBy(stores, ({ status }) => status);
    const worstFirst = keysOf(STATUS_WORDS).filter((status) => byStatus.has(status));
    const totals = worstFirst.map((status) => `${byStatus.get(status)?.length} ${STATUS_WORDS[status]}`);
    this.#say([`${count(stores.length, 'store')}: ${totals.join(', ')}`, ...pastWords(this.#survey), '']);
    const columns = this.#columns();
    const row = (store: SurveyedStore): string[] => columns.map(([, cell]) => cell(store) ?? '-');
    const crowded = this.#brief && stores.length > MOST.stores;
    // In a large fleet, the problems below name the stores that need something.
    if (crowded) return void (this.#shortened = this.#lines.pop() === '');
    this.#some(
      stores,
      MOST.stores,
      (shown) => this.#table([columns.map(([heading]) => heading), ...shown.map(row)]),
      '',
    );
  }

  #remarks(heading: string, textsOf: (store: SurveyedStore) => readonly string[]): void {
    const stores = this.#survey.stores
      .filter((store) => textsOf(store).length > 0)
      .toSorted((a, b) => Number(b.rolledBack ?? false) - Number(a.rolledBack ?? false));
    if (stores.length === 0) return;
    this.#say(['', heading]);
    const most = heading === 'Notes' ? MOST.notes : MOST.problems;
    this.#some(sharedRemarks(stores, textsOf), most, (shown) => {
      for (const { stores: same, texts } of shown) {
        const isAll = same.length > MOST.urls && same.length === this.#survey.answered;
        const total = same.length > MOST.urls ? `${count(same.length, 'store')}: ` : '';
        this.#say([
          `  ${isAll ? `all ${same.length} stores that answered` : total + this.#urls(same.map(({ url }) => url))}`,
        ]);
        this.#some(texts, MOST.items, (some) => this.#say(some.map((text) => `    ${text}`)), '    ');
      }
    });
  }

  #inventory(): void {
    const { missingHosts: missing, strangers } = this.#survey;
    if (missing.length > 0)
      this.#say(['', `Hosts with no store that answered (${missing.length})`, `  ${this.#urls(missing)}`]);
    if (strangers.length > 0)
      this.#say(['', `Receipts of stores that were not named, and so not verified (${strangers.length})`]);
    this.#some(strangers, MOST.urls, (shown) => this.#say(shown.map((each) => `  ${strangerWords(each)}`)));
  }

  #spread(): void {
    const { spread, stores } = this.#survey;
    if (spread.length === 0 || stores.length === 1) return;
    this.#say(['', 'Publications']);
    this.#some(spread, MOST.urls, (shown) =>
      this.#table(
        shown.map(({ publication, at, urls }, index) => [
          `  ${publication}`,
          at ? dayOf(at) : '-',
          '#'.repeat(Math.ceil((BAR * urls.length) / stores.length)),
          count(urls.length, 'store') + (index > 0 ? `: ${this.#urls(urls)}` : ''),
        ]),
      ),
    );
  }

  #groups(): void {
    const { groups, wanted } = this.#survey;
    const print = ({ name, stores, identities, differences }: Group): void => {
      const same = wanted
        ? 'the same as the files'
        : groups.length > 1
          ? 'the largest group'
          : 'all hold the same roots';
      const verdict = differences.length === 0 ? same : count(differences.length, 'difference');
      this.#say([`  ${name}: ${count(stores.length, 'store')}, ${verdict}`]);
      if (differences.length > 0 && this.#survey.stores.length > MOST.stores)
        this.#say([`    ${this.#urls(stores.map(({ url }) => url))}`]);
      const sets = setSizes(identities);
      if (sets) this.#say([`    ${sets}`]);
      this.#some(
        differences,
        MOST.items,
        (shown) =>
          this.#table(
            shown.map(({ kind, anchor }) => [`    ${DIFFERENCE_WORDS[kind]} ${this.#label(anchor)}`]),
          ),
        '    ',
      );
    };
    const reference = wanted
      ? `, against the ${count(wanted.roots.length, 'root')} in the files`
      : groups.length > 1
        ? ', against group A'
        : '';
    this.#say(['', `Groups${reference}`]);
    this.#some(groups, MOST.items, (shown) => shown.forEach(print));
  }

  #signers(): void {
    const { signers, answered } = this.#survey;
    for (const [role, heading] of [
      ['apex', 'Apex'],
      ['management', 'Managers'],
    ] as const) {
      const holdings = signers.filter((holding) => holding.role === role);
      this.#say(['', holdings.length > 0 ? heading : `${heading}: none`]);
      this.#some(holdings, MOST.items, (shown) => {
        for (const { anchor, urls } of shown) {
          const powers = [`may sign ${signerPowers(anchor, role)}`, ...limitsOf(anchor)].join('; ');
          this.#say([`  ${this.#label(anchor)}: ${powers}`, `    key ${keyHashOf(anchor)}`]);
          if (urls.length < answered)
            this.#say([`    only in ${count(urls.length, 'store')}: ${this.#urls(urls)}`]);
        }
      });
    }
  }

  #distrusted(): void {
    const records = this.#survey.holdings.filter(({ anchor }) => anchor.distrust);
    if (records.length === 0) return;
    this.#say(['', 'Distrusted']);
    this.#some(records, MOST.items, (shown) => {
      for (const { anchor, urls } of shown) {
        this.#table([[`  ${count(urls.length, 'store')}`, this.#label(anchor)]]);
        const limits = recordLimitsOf(anchor);
        if (limits) this.#say([`    ${limits}`]);
      }
    });
  }

  #expiring(): void {
    const { expiring, days, now } = this.#survey;
    const sections = [
      [`Expiring within ${count(days, 'day')}`, expiring.filter(({ notAfter }) => notAfter >= now)],
      ['Expired', expiring.filter(({ notAfter }) => notAfter < now)],
    ] as const;
    for (const [index, [heading, expiries]] of sections.entries()) {
      if (expiries.length > 0 || index === 0)
        this.#say(['', expiries.length > 0 ? heading : `${heading}: nothing`]);
      this.#some(expiries, MOST.items, (shown) =>
        this.#table(
          shown.map(({ anchor, urls, notAfter }) => [
            `  ${dayOf(notAfter)}`,
            timeLeft(notAfter, now),
            count(urls.length, 'store'),
            this.#label(anchor),
          ]),
        ),
      );
    }
  }

  #answer({ query, roots }: TrustAnswer): void {
    const { stores, answered } = this.#survey;
    this.#say(['', `Who trusts ${query}`]);
    const unsure = stores.length - answered + stores.filter(isBehind).length;
    const silent = unsure > 0 ? `; unknown for ${count(unsure, 'store')}` : '';
    if (roots.length === 0)
      this.#say([`  no anchor matches in the ${count(answered, 'store')} that answered${silent}`]);
    for (const trust of roots) {
      const lists = trustLists(trust).map(
        ([words, urls]) =>
          `    ${words} ${count(urls.length, 'store')}${urls.length > 0 ? `: ${this.#urls(urls)}` : ''}`,
      );
      this.#say([`  ${this.#label(trust.anchor)}`, ...lists]);
      this.#some(
        fileLines(trust, this.#survey.labelOf),
        MOST.problems,
        (shown) => this.#say(shown.map((text) => `    ${text}`)),
        '    ',
      );
      this.#say(trust.advice.map((text) => `    ${text}`));
    }
  }
}
