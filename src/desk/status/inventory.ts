// Which hosts there are, what each is called, and how far a publication has spread among them.
import { groupBy, uniqueBy } from '../../core/common/collections.js';
import { shortened } from '../../core/common/text.js';
import { fileError } from '../../io/files/errors.js';
import { readTextFile } from '../../io/files/read.js';
import { publishedAt, type StoreCheck } from './store-report.js';
import { aboutStore } from './words.js';

/** One name on a line. */
export function readHosts(path: string): string[] {
  const lines = readTextFile(path)
    .split(/\r\n?|\n/)
    .map((line) => line.replace(/#.*/, '').trim());
  const odd = lines.findIndex((line) => !/^[\p{L}\p{N}_.-]*$/u.test(line));
  if (odd >= 0) throw fileError(path, `line ${odd + 1} is not one host's name`);
  if (lines.every((line) => line === '')) throw fileError(path, 'it names no host');
  return uniqueBy(lines.filter(Boolean), folded);
}

const folded = (name: string): string => name.toLowerCase().replace(/\.$/, '');
const firstLabel = (name: string): string => name.replace(/\..*/, '');

/** A short name stands for a full one, but only for one. */
export function missingHosts(wanted: readonly string[], checks: readonly StoreCheck[]): string[] {
  const known = new Set(
    checks.flatMap(({ url, storeReport }) => (storeReport ? folded(storeReport.health?.host ?? url) : [])),
  );
  const unmatched = wanted.filter((name) => !known.has(folded(name)));
  const exact = new Set(wanted.map(folded));
  const spare = groupBy(
    [...known].filter((name) => !exact.has(name)),
    firstLabel,
  );
  const asking = groupBy(unmatched.map(folded), firstLabel);
  return unmatched.filter((name) => {
    const short = firstLabel(folded(name));
    const fits = spare.get(short)?.some((other) => other === short || folded(name) === short);
    return !fits || asking.get(short)?.length !== 1;
  });
}

/** By URL. A store that has only a random name goes by its host's, with the start of its own if others share that. */
export function labelsOf(checks: readonly StoreCheck[]): Map<string, string> {
  const hostOf = ({ url, storeReport }: StoreCheck): string | undefined =>
    url.startsWith('urn:uuid:') && storeReport?.health?.host
      ? shortened(storeReport.health.host, 64)
      : undefined;
  const sharing = groupBy(checks, (check) => hostOf(check) ?? check.url);
  return new Map(
    checks.map((check) => {
      const host = hostOf(check);
      return [
        check.url,
        host === undefined
          ? check.url
          : sharing.get(host)?.length === 1
            ? host
            : `${host} (${check.url.slice(9, 17)})`,
      ];
    }),
  );
}

export interface Spread {
  /** Such as "prod 12". */
  readonly publication: string;
  readonly at: Date | undefined;
  readonly urls: readonly string[];
}

export function publicationOf({ storeReport }: Pick<StoreCheck, 'storeReport'>): string | undefined {
  const { position } = storeReport?.health ?? {};
  return position && `${position.name} ${position.number}`;
}

/** The newest first. A store of release 0.3 tells only the date, so it is counted with those that tell more. */
export function spreadOf(checks: readonly StoreCheck[]): Spread[] {
  const dateOf = ({ storeReport }: StoreCheck): Date | undefined => storeReport && publishedAt(storeReport);
  const following = checks.filter((check) => dateOf(check) ?? publicationOf(check));
  const byDate = new Map(
    following.flatMap((check) =>
      publicationOf(check) ? [[Number(dateOf(check)), publicationOf(check)] as const] : [],
    ),
  );
  const nameOf = (check: StoreCheck): string =>
    publicationOf(check) ?? byDate.get(Number(dateOf(check))) ?? '';
  return [...groupBy(following, (check) => `${nameOf(check)} ${Number(dateOf(check))}`).values()]
    .flatMap(([first, ...others]) =>
      first
        ? {
            publication: nameOf(first) || 'unnumbered',
            at: dateOf(first),
            urls: [first, ...others].map(({ url }) => url),
          }
        : [],
    )
    .toSorted((a, b) => Number(b.at ?? 0) - Number(a.at ?? 0));
}

/** Each text once, with the stores that it is about. Texts about the very same stores stand together. */
export function sharedRemarks<Store extends { readonly url: string }>(
  stores: readonly Store[],
  textsOf: (store: Store) => readonly string[],
): { stores: Store[]; texts: string[] }[] {
  const said = stores.flatMap((store, index) =>
    [...new Set(textsOf(store))].map((text) => ({ store, index, text: aboutStore(store.url, text) })),
  );
  const byStores = groupBy(
    groupBy(said, ({ text }) => text),
    ([, same]) => same.map(({ index }) => index).join(),
  );
  return [...byStores.values()].map((texts) => ({
    stores: texts[0]?.[1].map(({ store }) => store) ?? [],
    texts: texts.map(([text]) => text),
  }));
}
