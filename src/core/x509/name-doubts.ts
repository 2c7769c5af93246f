// Subtrees that are well formed, and yet unlikely to match the names that their author had in mind.
import { readText } from '../der/values.js';
import { splitDer } from '../der/read.js';
import { sequence } from '../der/write.js';
import { directoryName, formatGeneralName, type GeneralName } from './general-name.js';
import { Name, type NameAttribute } from './name.js';
import { formatName, isKeyword } from './name-string.js';

const DOMAIN_COMPONENT = '0.9.2342.19200300.100.1.25';
/** C, DC, ST, L, O, OU and CN, in the order in which names are usually encoded. */
const USUAL_ORDER = ['2.5.4.6', DOMAIN_COMPONENT, '2.5.4.8', '2.5.4.7', '2.5.4.10', '2.5.4.11', '2.5.4.3'];
const TOP_LEVEL_DOMAIN = /^(?:[a-z]{2}|com|org|net|edu|gov|mil|int|local|internal|lan|test)$/i;

/** Why no real name is within a subtree, if that is so. `own` is the anchor's name. */
export function whyIdle(subtree: GeneralName, own: Name): string | undefined {
  if (subtree.form === 'dns' && /(?:^|\.)\d+\.?$/.test(subtree.text))
    return 'it is written like an address, and addresses are limited only by ip:';
  if (subtree.form === 'email' && /\*.*@/.test(subtree.text))
    return `* is no wildcard in a mailbox; for all at that host, write email:${subtree.text.replace(/.*@/, '')}`;
  if (subtree.form !== 'dn') return undefined;
  const known = new Set(own.rdns.flat().map(textOf));
  const joined = subtree.name.rdns
    .flat()
    .map(textOf)
    .find((text) => !known.has(text) && holdsAttribute(text));
  return joined && `"${joined}" is read as one value; the separator between attributes is a comma`;
}

function textOf({ value }: NameAttribute): string {
  return readText(value) ?? '';
}

function holdsAttribute(text: string): boolean {
  return [...text.matchAll(/\W([a-z]+) ?=/gi)].some(([, word = '']) => word === 'E' || isKeyword(word));
}

export interface Doubt {
  readonly reason: string;
  /** What was probably meant, if that can be told. */
  readonly meant?: GeneralName;
}

/** Only a guess, as a CA may issue names of any shape. `own` is the anchor's name. */
export function doubtAbout(subtree: GeneralName, own: Name): Doubt | undefined {
  if (subtree.form === 'ip') return strayBits(subtree.octets);
  if (subtree.form !== 'dn' || subtree.name.isEmpty) return undefined;
  const { name } = subtree;
  const turned = nameOf(encodedRdns(name).toReversed());
  if (isBackwards(name, turned, own)) {
    const meant = directoryName(turned);
    const reason = `it seems to be in the wrong order: the widest part comes last, as in ${formatGeneralName(meant)}`;
    return { reason, meant };
  }
  if (own.isWithin(name)) return undefined;
  if (name.rdns.some((rdn) => rdn.length > 1))
    return { reason: '+ joins attributes into one part of a name; the separator between parts is a comma' };
  const [depth, ownDepth] = [depthsOf(name)[0], depthsOf(own)[0]];
  if (depth === undefined || ownDepth === undefined || depth <= ownDepth) return undefined;
  // A domain is as good a top as a country.
  if (USUAL_ORDER[depth] === DOMAIN_COMPONENT) return undefined;
  return {
    reason: `it covers only names that end in exactly this, and the anchor's own ends in ${formatName(topOf(own))}`,
  };
}

function strayBits(range: Buffer): Doubt | undefined {
  const half = range.length / 2;
  return range.subarray(half).some((mask, at) => (range.readUInt8(at) & ~mask) !== 0)
    ? { reason: 'its address has bits outside its mask, so it covers more than it seems to' }
    : undefined;
}

/** The anchor's own name is the best evidence of the order that its CA uses. */
function isBackwards(name: Name, turned: Name, own: Name): boolean {
  if (name.equals(turned) || own.isWithin(topOf(name))) return false;
  if (own.isWithin(topOf(turned))) return true;
  const slope = slopeOf(name);
  if (slope !== 0) return slope !== (slopeOf(own) || 1);
  const labels = name.texts(DOMAIN_COMPONENT);
  return TOP_LEVEL_DOMAIN.test(labels.at(-1) ?? '') && !TOP_LEVEL_DOMAIN.test(labels[0] ?? '');
}

/** 1 for the usual order, -1 for its reverse, and 0 if the types do not tell. */
function slopeOf(name: Name): number {
  const depths = depthsOf(name);
  return Math.sign((depths.at(-1) ?? 0) - (depths[0] ?? 0));
}

function depthsOf(name: Name): number[] {
  return name.rdns.map(([first]) => USUAL_ORDER.indexOf(first?.type ?? '')).filter((depth) => depth >= 0);
}

function topOf(name: Name): Name {
  return nameOf(encodedRdns(name).slice(0, 1));
}

function encodedRdns({ der }: Name): Buffer[] {
  return splitDer(der)
    .items('a name')
    .map(({ raw }) => raw);
}

function nameOf(rdns: readonly Buffer[]): Name {
  return new Name(splitDer(sequence(...rdns)));
}
