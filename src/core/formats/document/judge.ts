// A document is read only where all that it says about its certificates is understood.
import { digest } from '../../common/bytes.js';
import { TampHsmError } from '../../common/errors.js';
import { DAY_MS } from '../../common/limits.js';
import { hex } from '../../common/text.js';
import { ifDecodable } from '../../der/read.js';
import { parseCertificate } from '../../x509/certificate.js';
import { subjectOf } from '../certificate-fields.js';
import { checkEntryCount, type ListEntry, type ListFile, refusal, type Remark, within } from '../entries.js';
import { withhold } from '../withhold.js';
import { type Context, type Distance, distanceOf, readFields, type FieldMeanings } from './fields.js';
import { type FoundCertificates, findCertificates, pathTo, type Step } from './find.js';
import { domainOf, isCollection, isNamedAsRoots, NAMES_DOMAIN, strangeName, unknownName } from './names.js';
import { beginsWithLeaf, ownChainTest } from './own-chain.js';
import { notUnderstood, type DocumentPart, type Syntax, takeOut } from './refusals.js';
import { spiffeEntries, spiffeRecords } from './spiffe.js';
import { type DocumentRecord, isRecord } from './tree.js';
import { namesRoots, strongest, withheldBy, wordsOf } from './words.js';

interface Bundle extends FoundCertificates {
  readonly entries: readonly ListEntry[];
  readonly ders: readonly Buffer[];
}

/** `field` is the pointer by which the user has chosen this part of a document. */
export function documentEntries(
  documents: readonly unknown[],
  syntax: Syntax,
  file: ListFile,
  field = '',
): ListEntry[] {
  const finds = findCertificates(documents, file.budget, field);
  const entries: ListEntry[] = [];
  const remark = (place: string, about: Remark): unknown =>
    entries.push({ kind: 'remark', place, remark: about });
  const isOwnChain = ownChainTest(finds);
  let total = 0;
  const bundles = finds.flatMap((find): Bundle[] => {
    const bundle = leftOutAs(find, isOwnChain, field) ?? open(find, file);
    if (typeof bundle === 'string') remark(find.path, bundle);
    else checkEntryCount((total += bundle.entries.length));
    return typeof bundle === 'string' ? [] : [bundle];
  });

  const several = new Set(bundles.map(identityOf)).size > 1;
  const around = surroundings(finds, {
    isReference: referenceTest(bundles, several),
    several,
    spend: file.budget,
  });
  const judged = bundles.map((bundle) => {
    const said = around.said(bundle);
    const byName = strongest(bundle.trail.map(({ words }) => withheldBy(words)));
    const withheld = strongest([byName, ...said.flatMap((each) => [...each.withheld])]);
    const subjects = (): string[] => wordsOf((bundle.ders[0] && subjectOf(bundle.ders[0])) ?? '');
    const dates = foreignDates(bundle, said);
    const unknown = withheld
      ? undefined
      : (unknownName(bundle, several, subjects) ??
        said.find((each) => each.unknown[0])?.unknown[0] ??
        dates.now);
    return { bundle, withheld, unknown, later: dates.later, strange: strangeName(bundle, subjects) };
  });
  const trusted = judged.filter(({ withheld, unknown }) => !withheld && !unknown).map(({ bundle }) => bundle);
  const doubted = judged.find(({ unknown }) => unknown !== undefined);
  if (doubted?.unknown !== undefined)
    throw notUnderstood({ syntax, field }, doubted.unknown, doubted.bundle.path, trusted[0]);
  refusePooling(trusted, { syntax, field });

  for (const { bundle, withheld, later, strange } of judged) {
    const placed = bundle.entries.map((entry) =>
      'place' in entry ? { ...entry, place: within(bundle.path, entry.place) } : entry,
    );
    for (const entry of withheld ? withhold(placed, withheld) : placed) entries.push(entry);
    if (!withheld && strange) remark(strange, 'unknownName');
    if (!withheld && later) remark(later, 'otherDate');
  }
  for (const path of around.pointers) remark(path, 'pointer');
  checkEntryCount(entries.length);
  return entries;
}

function leftOutAs(
  find: FoundCertificates,
  isOwnChain: (find: FoundCertificates) => boolean,
  field: string,
): Remark | undefined {
  const { content, trail, path } = find;
  if (content.kind === 'privateKey') return 'privateKey';
  if (content.kind === 'spiffe' || trail.some(({ words }) => withheldBy(words))) return undefined;
  if (isOwnChain(find)) return 'ownChain';
  // Outside the files of a Secret or a ConfigMap, bare DER is mostly a signer's certificate, as in JOSE and SAML.
  const isMarked =
    (field !== '' && trail.every(({ key }) => typeof key === 'number')) ||
    /(?:^|\.)(?:data|binaryData)\./.test(path) ||
    trail.some(({ words }) => words.some(namesRoots));
  return content.kind === 'bareDer' && !isMarked ? 'notRoot' : undefined;
}

function open(find: FoundCertificates, { readInner }: ListFile): Bundle | Remark {
  const { content, path, trail } = find;
  if (content.kind === 'privateKey') return 'privateKey';
  let entries: ListEntry[];
  try {
    entries = (content.kind === 'spiffe' ? spiffeEntries(content.bundle) : readInner(content.bytes)) ?? [
      { kind: 'unreadable', place: '', problem: 'it is of no known format' },
    ];
  } catch (error) {
    if (error instanceof TampHsmError && path) error.message = `${path}: ${error.message}`;
    throw error;
  }
  const ders = entries.flatMap((entry) => (entry.kind === 'offer' ? entry.der : []));
  const isMarked = isNamedAsRoots(find) || trail.some(({ words }) => withheldBy(words));
  return trail.length > 0 && !isMarked && beginsWithLeaf(ders) ? 'ownChain' : { ...find, entries, ders };
}

function identityOf({ ders }: Bundle): string {
  return ders.map((der) => hex(digest('sha256', der))).join();
}

function referenceTest(bundles: readonly Bundle[], several: boolean): Context['isReference'] {
  const [prints, labels] = [new Set<string>(), new Set<unknown>()];
  for (const { ders, trail } of bundles) {
    for (const der of ders) prints.add(hex(digest('sha256', der))).add(hex(digest('sha1', der)));
    for (const [at, { from, key }] of several ? trail.entries() : []) {
      if (isCollection(trail[at - 1])) labels.add(key);
      if (isRecord(from) && distanceOf(trail, at) === 'entry') labels.add(from.name).add(from.id);
    }
  }
  return (text) =>
    text.length < 200 && (labels.has(text) || prints.has(text.toLowerCase().replace(/^sha\d*:|[: ]/g, '')));
}

/** Reads each record once, however many bundles are under it. */
function surroundings(
  finds: readonly FoundCertificates[],
  context: Context,
): { readonly said: (bundle: Bundle) => FieldMeanings[]; readonly pointers: Set<string> } {
  const holding = new Map<object, Set<string | number>>();
  for (const { from, key } of finds.flatMap(({ trail }) => trail))
    holding.set(from, (holding.get(from) ?? new Set()).add(key));
  const pointers = new Set<string>();
  const known = new Map<object, Partial<Record<Distance, FieldMeanings>>>();
  const ofRecord = (record: DocumentRecord, path: string, distance: Distance): FieldMeanings => {
    const earlier = known.get(record)?.[distance];
    if (earlier) return earlier;
    const said = readFields(
      record,
      path,
      distance,
      (name) => holding.get(record)?.has(name) ?? false,
      context,
    );
    known.set(record, { ...known.get(record), [distance]: said });
    said.pointers.forEach((place) => pointers.add(place));
    return said;
  };
  // In a list of roots, an item that holds none names one that is kept elsewhere.
  const ofList = ({ from, path }: Step): void => {
    if (known.has(from)) return;
    known.set(from, {});
    Object.values(from).forEach((item: unknown, index) => {
      if (item && !holding.get(from)?.has(index)) pointers.add(pathTo(path, index));
    });
  };
  const said = ({ trail, content, path }: Bundle): FieldMeanings[] => [
    ...trail.flatMap((step, at) => {
      if (isRecord(step.from)) return ofRecord(step.from, step.path, distanceOf(trail, at));
      if (isCollection(trail[at - 1])) ofList(step);
      return [];
    }),
    ...(content.kind === 'spiffe' ? spiffeRecords(content.bundle, path) : []).map((part) => {
      // One switch must not stand for the whole bundle, nor be passed over.
      const { withheld, unknown, ...rest } = ofRecord(part.record, part.path, part.distance);
      return {
        ...rest,
        withheld: new Set<never>(),
        unknown: withheld.size > 0 ? [part.path || 'keys'] : unknown,
      };
    }),
  ];
  return { said, pointers };
}

/** The paths of dates that are narrower than the certificate's own: one that bars it now, and one that would later. */
function foreignDates({ ders }: Bundle, said: readonly FieldMeanings[]): { now?: string; later?: string } {
  const dates = said.flatMap((each) => each.dates.slice(0, 8));
  const certificates =
    dates.length > 0 ? ders.flatMap((der) => ifDecodable(() => parseCertificate(der)) ?? []) : [];
  const foreign = dates.filter(({ edge, time }) =>
    certificates.every(({ notBefore, notAfter }) =>
      edge === 'end' ? time < notAfter.getTime() - DAY_MS : time > notBefore.getTime() + DAY_MS,
    ),
  );
  return {
    now: foreign.find(({ edge, time }) => (edge === 'end') === time < Date.now())?.path,
    later: foreign.find(({ edge }) => edge === 'end')?.path,
  };
}

function refusePooling(bundles: readonly Bundle[], part: DocumentPart): void {
  const named = new Map<object, string | undefined>();
  const fieldOf = ({ from }: Step): string | undefined => {
    if (!named.has(from)) {
      const value: unknown = Object.entries(from).find(([name]) => NAMES_DOMAIN.test(name))?.[1];
      named.set(from, typeof value === 'string' ? value : undefined);
    }
    return named.get(from);
  };
  const [first, ...others] = bundles.map((bundle) => ({ bundle, domain: domainOf(bundle, fieldOf) }));
  if (!first) return;
  const identity = identityOf(first.bundle);
  const isApart = others.some(({ domain }) => domain !== first.domain);
  const other = isApart && others.find(({ bundle }) => identityOf(bundle) !== identity);
  if (!other) return;
  throw refusal(
    `it keeps bundles apart for several trust domains, clusters or hosts (${first.bundle.path} and ${other.bundle.path}), and in one store each one's roots would vouch for the others`,
    takeOut(part, 'the one bundle that you mean to trust', first.bundle),
  );
}
