// p11-kit's trust files, as in Red Hat's ca-trust: objects with attributes, each with at most one PEM block.
import { MAX_ANCHOR_BYTES } from '../common/limits.js';
import { DerError, ifDecodable } from '../der/read.js';
import { parsePublicKey } from '../x509/public-key.js';
import { ANY_PURPOSE } from '../x509/extensions.js';
import { checkEntryCount, type ListEntry, type Format } from './entries.js';
import { aboutCertificate, keyHandle, serialHandle } from './handles.js';
import { distrustDates } from './nss-attributes.js';
import { type PemBlock, readPem } from './pem.js';
import { lineError, meaningfulLines } from './text.js';

const HEADER = '[p11-kit-object-v1]';
const UNKNOWN_LIMIT = /^nss-(?!(?:mozilla-ca-policy|(?:server|email)-distrust-after|email|url)$)/;
/** A certificate of the largest size, with each byte escaped. */
const MAX_VALUE = 4 * MAX_ANCHOR_BYTES;

interface TrustObject {
  readonly line: number;
  readonly attributes: Map<string, string>;
  readonly pem: string[];
}

export const readP11Kit: Format = ({ text, readInner }) => {
  // An indented header further down is in a value of some other format.
  const indented = meaningfulLines(text).next().value?.text === HEADER;
  const start = indented ? 0 : text.search(/^\[p11-kit-object-v1\]/m);
  if (start < 0) return undefined;
  const above = text.slice(0, start);
  const plain = above.includes('-----') ? (readInner(Buffer.from(above)) ?? []) : [];
  return [...plain, ...readObjects(text).flatMap(objectEntries)];
};

function readObjects(text: string): TrustObject[] {
  const objects: TrustObject[] = [];
  let [inBlock, blockLength] = [false, 0];
  const tooLarge = (line: number): Error =>
    lineError(line, `the value is larger than ${MAX_VALUE} bytes, the limit for p11-kit`);
  for (const { number, text: line } of meaningfulLines(text)) {
    const object = objects.at(-1);
    if (line === HEADER) {
      checkEntryCount(objects.push({ line: number, attributes: new Map(), pem: [] }));
      inBlock = false;
    } else if (object && (inBlock || line.startsWith('-----BEGIN'))) {
      if ((blockLength = (inBlock ? blockLength : 0) + line.length) > MAX_VALUE) throw tooLarge(number);
      object.pem.push(line);
      inBlock = !line.includes('-----END');
    } else if (object) {
      const [, name, value = ''] = /^([a-z][a-z\d-]*)\s*:([^]*)$/.exec(line) ?? [];
      if (!name) throw lineError(number, 'it is not an attribute of a p11-kit object');
      if (value.length > MAX_VALUE) throw tooLarge(number);
      if (object.attributes.has(name)) throw lineError(number, `${name} is given twice in one object`);
      checkEntryCount(object.attributes.set(name, value.trim()).size);
    } else if (/^(?:x-distrusted|trusted)\s*:/.test(line)) {
      throw lineError(number, `it has no ${HEADER} line above it`);
    }
  }
  return objects;
}

function objectEntries(object: TrustObject): ListEntry[] {
  const { line, attributes } = object;
  const type = attributes.get('class') ?? 'certificate';
  const place = `line ${line}`;
  if (type === 'x-certificate-extension') return [staple(object)];
  if (type === 'nss-builtin-root-list') return [];
  // `trust dump` repeats each certificate's trust in these two. Only what they take away counts.
  const derived = type === 'nss-trust' || type === 'x-trust-assertion';
  if (!derived && type !== 'certificate' && type !== 'public-key')
    throw lineError(line, `the class of the object is unknown: ${type.slice(0, 80)}`);
  const distrusted =
    flag(object, 'x-distrusted') ||
    (derived &&
      [...attributes.values()].some((value) =>
        /^(?:nss-(?:not-|un)trusted|x-distrusted-certificate)$/.test(value),
      ));
  if (type !== 'certificate' && !distrusted) {
    const named = namedIn(object, undefined);
    return distrustDates(named, line, (use) => bytesOf(object, `nss-${use}-distrust-after`));
  }

  let block: PemBlock | undefined;
  try {
    block = blockOf(object);
  } catch (error) {
    if (distrusted || !(error instanceof DerError)) throw error;
    return [{ kind: 'unreadable', place: '', problem: error.message }];
  }
  const der = block?.label === 'CERTIFICATE' ? block.der : bytesOf(object, 'value');
  const about = [...(der ? aboutCertificate(der) : []), ...namedIn(object, block)];
  const dates = distrustDates(about, line, (use) => bytesOf(object, `nss-${use}-distrust-after`));
  if (distrusted) {
    if (about.length === 0)
      throw lineError(line, 'the distrust names no certificate, no key, and no issuer and serial number');
    const name = attributes.get('label') ?? place;
    const entry: ListEntry = der
      ? { kind: 'offer', place, der, purposes: [] }
      : { kind: 'remark', place: name, remark: 'distrusted' };
    return [{ kind: 'statement', about, rejected: [ANY_PURPOSE], label: name }, ...(derived ? [] : [entry])];
  }
  if (!der) return [{ kind: 'unreadable', place, problem: 'the object holds no certificate' }, ...dates];
  const [unknown] =
    [...attributes].find(([name, value]) => UNKNOWN_LIMIT.test(name) && value !== 'false') ?? [];
  if (unknown)
    return [
      {
        kind: 'unreadable',
        place,
        problem: `the attribute ${unknown.slice(0, 80)} is unknown, and may limit the root`,
      },
      ...dates,
    ];
  return [{ kind: 'offer', place, der, purposes: flag(object, 'trusted') ? undefined : [] }, ...dates];
}

/** One that cannot be read is never skipped, as its root would lose a limit. */
function staple(object: TrustObject): ListEntry {
  const about = namedIn(object, blockOf(object));
  const stapled = bytesOf(object, 'value');
  if (about.length === 0 || !stapled)
    throw lineError(object.line, 'the stapled extension lacks its key or its value');
  return { kind: 'statement', about, stapled };
}

function namedIn(object: TrustObject, block: PemBlock | undefined): string[] {
  const encodedKey = block?.label === 'PUBLIC KEY' ? block.der : bytesOf(object, 'public-key-info');
  const key = encodedKey && ifDecodable(() => parsePublicKey(encodedKey));
  const [issuer, serial] = [bytesOf(object, 'issuer'), bytesOf(object, 'serial-number')];
  return [...(key ? [keyHandle(key)] : []), ...(issuer && serial ? [serialHandle(issuer, serial)] : [])];
}

function blockOf({ line, pem }: TrustObject): PemBlock | undefined {
  let blocks: PemBlock[];
  try {
    blocks = readPem(Buffer.from(pem.join('\n')));
  } catch (error) {
    throw error instanceof DerError ? lineError(line, `the object's ${error.message}`) : error;
  }
  if (blocks.length > 1) throw lineError(line, 'the object has more than one PEM block');
  return blocks[0];
}

function flag({ line, attributes }: TrustObject, name: string): boolean {
  const value = attributes.get(name) ?? 'false';
  if (value !== 'true' && value !== 'false')
    throw lineError(line, `the object's ${name} is neither true nor false`);
  return value === 'true';
}

/** Bytes are written between quotes, with %XX escapes. `false` stands for none. */
function bytesOf({ line, attributes }: TrustObject, name: string): Buffer | undefined {
  const value = attributes.get(name);
  if (value === undefined || value === 'false') return undefined;
  if (!/^".*"$/.test(value) || /%(?![\da-f]{2})/i.test(value))
    throw lineError(line, `the object's ${name} is not a quoted string with %XX escapes`);
  const octets = Buffer.from(value.slice(1, -1)).toString('latin1');
  return Buffer.from(
    octets.replace(/%(..)/g, (_, digits: string) => String.fromCharCode(Number.parseInt(digits, 16))),
    'latin1',
  );
}
