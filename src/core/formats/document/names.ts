// What the names on the way to a certificate say of it.
import { memoize } from '../../common/collections.js';
import { type FoundCertificates, pathTo, type Step } from './find.js';
import { type DocumentRecord, isRecord } from './tree.js';
import {
  castsDoubt,
  describes,
  isKnown,
  isWrapper,
  limits,
  namesCertificate,
  namesRoots,
  withheldBy,
  type Words,
  wordsOf,
} from './words.js';

const FILE_NAME = /\.(?:crt|cer|cert|pem|der|p7[bc]|p12|pfx|jks|txt|json|ya?ml|toml|conf|p11-kit|spiffe)$/i;
const HOST_NAME = /^(?:spiffe:\/\/.*|(?:[a-z\d*-]+\.)+[a-z]{2,})$/i;

const isNamed = (step: Step): boolean => typeof step.key === 'string';

/** Such as "pem", "content" and "certificate", which leave it to the fields beside them to say more. */
export function isGeneric(words: Words): boolean {
  return words.length > 0 && words.every((word) => isWrapper(word) || namesCertificate(word));
}

/** Whether the step leads to a list or a map of certificates, and not to a program's settings. */
export function isCollection(step: Step | undefined): boolean {
  const last = step?.words.at(-1) ?? '';
  return /^(?:cert|certificate|crt|pem|bundle|ca|root|anchor|authoritie|source)s$|^trusted$/.test(last);
}

/** The files of a ConfigMap or a Secret. */
export function isFileMap(step: Step | undefined): boolean {
  if (!step || !isRecord(step.from) || !/^(?:|binary |string )data$/.test(step.words.join(' '))) return false;
  return 'kind' in step.from || 'apiVersion' in step.from;
}

/** The steps from the last name that is more than a wrapper. */
export function ownSteps({ trail }: FoundCertificates): readonly Step[] {
  const last = trail.findLastIndex(
    (step) => isNamed(step) && !(step.words.length > 0 && step.words.every(isWrapper)),
  );
  return trail.slice(Math.max(last, 0));
}

export function isNamedAsRoots(find: FoundCertificates): boolean {
  const words = ownSteps(find)[0]?.words ?? [];
  return words.some(namesRoots) && !words.includes('chain') && !words.includes('issuing');
}

/**
 * The path of the first name that is not understood. With one bundle in the document, that is the bundle which
 * its reader means. With `several`, a name may be what tells the trusted from the others, and more is asked of it.
 */
export function unknownName(
  { trail }: FoundCertificates,
  several: boolean,
  subjects: () => Words,
): string | undefined {
  const unknown = trail.find((step, at) => {
    const { words, value, key } = step;
    if (typeof key === 'number' || withheldBy(words)) return false;
    const strange = words.filter((word) => !isKnown(word) && word !== 'trustdomain');
    if (strange.length === 0 || isHostName(step) || isDomainMap(step)) return false;
    const isLabel = !Array.isArray(value) && (isCollection(trail[at - 1]) || isFileMap(trail[at - 1]));
    // An entry with a switch of its own says by that whether it is trusted.
    const hasSwitch =
      isLabel && isRecord(value) && ('ensure' in value || 'state' in value || 'enabled' in value);
    if (strange.some(castsDoubt) && !hasSwitch) return true;
    if (strange.some(limits)) return true;
    if (isLabel || FILE_NAME.test(key) || isDomainMap(trail[at - 1])) return false;
    if (strange.every((word) => subjects().includes(word))) return false;
    const isAboveRoots = trail.slice(at + 1).some((below) => below.words.some(namesRoots));
    if (isAboveRoots) return several && !(isRecord(value) && hasOtherSettings(value));
    return (
      several || (Array.isArray(value) && !words.some((word) => namesRoots(word) || namesCertificate(word)))
    );
  });
  return unknown && pathTo(unknown.path, unknown.key);
}

/** The path of the first name that has a word we do not know, even if the document is read in spite of it. */
export function strangeName({ trail }: FoundCertificates, subjects: () => Words): string | undefined {
  const strange = trail.find((step) => {
    if (!isNamed(step) || isHostName(step) || isDomainMap(step)) return false;
    const words = step.words.filter((word) => !isKnown(word) && word !== 'trustdomain');
    return step.words.length === 0 || words.some((word) => !subjects().includes(word));
  });
  return strange && pathTo(strange.path, strange.key);
}

/** A section that holds nothing else is a heading over its certificates. */
const hasOtherSettings = memoize((section: DocumentRecord): boolean =>
  Object.keys(section).some((name) =>
    wordsOf(name).some(
      (word) => !namesRoots(word) && !namesCertificate(word) && (!describes(word) || word === 'url'),
    ),
  ),
);

function isHostName({ key, words }: Step): boolean {
  const name = String(key);
  if (name.startsWith('spiffe://')) return true;
  return (
    name.length < 254 &&
    HOST_NAME.test(name) &&
    !FILE_NAME.test(name) &&
    !words.some((word) => namesRoots(word) || namesCertificate(word) || castsDoubt(word))
  );
}

function isDomainMap(step: Step | undefined): boolean {
  const name = step?.words.join(' ') ?? '';
  return (
    /(?:^| )(?:trustdomains|federated bundles|clusters)$/.test(name) ||
    (name === 'trust bundles' && isRecord(step?.value))
  );
}

export const NAMES_DOMAIN = /^(?:trust[_-]?domain(?:[_-]?(?:name|id))?|signerName)$/i;

/** The trust domain, cluster or host for which the document keeps this bundle. Empty if it names none. */
export function domainOf(
  { trail, path, content }: FoundCertificates,
  fieldOf: (step: Step) => string | undefined,
): string {
  for (const [at, step] of [...trail.entries()].toReversed()) {
    const named = fieldOf(step);
    if (named !== undefined) return named;
    if (isHostName(step)) return String(step.key);
    if (isDomainMap(trail[at - 1])) return pathTo(step.path, step.key);
  }
  // A SPIFFE bundle is the whole of one trust domain.
  return content.kind === 'spiffe' ? path : '';
}
