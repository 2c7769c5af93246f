// Finds certificates wherever they are in some bytes: as DER, or as base64 amid the quotes and escapes of source code.
import { unlessFaulty } from '../common/errors.js';
import { MAX_ANCHOR_BYTES } from '../common/limits.js';
import { Der, ifDecodable, Tag } from '../der/read.js';
import { sequence } from '../der/write.js';
import { trustedCertificateEntries } from '../formats/trusted-certificate.js';
import { ANY_PURPOSE } from '../x509/extensions.js';
import { parsePublicKey, type PublicKey } from '../x509/public-key.js';
import { elementAt, fileAt, nextLongRun, runsIn, sequenceIn } from './base64.js';

export interface Found {
  /** False if it only looked like one. */
  certificate(der: Buffer, format: string): boolean;
  /** A decoded file, which may hold some. */
  blob(bytes: Buffer): void;
  unreadable(reason: string): void;
  /** False once a file has made far more work than its size explains. */
  affords(bytes: number): boolean;
}
/** What starts outside `start` to `end` is for another window. */
interface Part {
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
}

/** A search looks this far past where a thing starts. Windows on a large file overlap by as much. */
export const REACH = 512 * 1024;
/** And this far before it, for the line that says what it is. */
export const LOOK_BACK = 160;

const DER_START = Buffer.of(0x30, 0x82);
/** Of five dashes, base64 encodes three together, as LS0t. Without the L, which machine code is full of, a search is twice as fast. */
const ENCODED_DASHES = 'S0t';
/** The first letters of DER in base64, and of PEM in base64, in UTF-16. */
const WIDE_STARTS = ['M\0I\0', 'L\0S\x000\0t'];
/** Of the smallest certificate. */
const FEWEST_LETTERS = 200;

/** `visit` gives where to go on from, if it has used more than one byte. */
function each(
  { bytes, start, end }: Part,
  needle: Buffer | string,
  visit: (at: number) => number | undefined,
): void {
  const pattern = Buffer.from(needle);
  for (let at = bytes.indexOf(pattern, start); at >= 0 && at < end;)
    at = bytes.indexOf(pattern, visit(at) ?? at + 1);
}

/** By its first bytes, so that a private key is left alone. */
function base64At(bytes: Buffer, at: number, found: Found): void {
  const start = Buffer.from(bytes.toString('latin1', at, at + 20), 'base64');
  const { length, inner } = elementAt(start, 0) ?? {};
  if (!length || !inner) return;
  const isCertificate =
    start[inner] === Tag.sequence && length <= MAX_ANCHOR_BYTES && (start[inner + 1] ?? 0) > 0x60;
  const isContainer = /^(?:06092a8648|02010330)/.test(start.toString('hex', inner));
  if (!isCertificate && !isContainer) return;
  const around = bytes.subarray(at, at + Math.min(REACH, 1024 + 4 * length));
  const end = around.indexOf('---');
  if (!found.affords(end < 0 ? around.length : end)) return;
  const runs = [...runsIn(around.toString('latin1', 0, end < 0 ? undefined : end))];
  const { bytes: decoded, isSound } = sequenceIn(runs, length);
  if (isContainer) return found.blob(decoded.subarray(0, length));
  const before = bytes.toString('latin1', Math.max(0, at - LOOK_BACK), at);
  const label = /BEGIN ([A-Z\d ]*CERTIFICATE)-----(?![^]*---)/.exec(before)?.[1];
  if (label === 'TRUSTED CERTIFICATE' && isRejection(decoded)) return;
  const isRead = found.certificate(decoded.subarray(0, length), label ? 'PEM' : 'base64');
  // One that a manual shortens to a line or two is none.
  const letters = runs.reduce((sum, { text }) => sum + (text.length >= 40 ? text.length : 0), 0);
  if (label && !isSound && !isRead && letters > length / 2)
    found.unreadable('it has a certificate in PEM that is damaged, or in pieces');
}

function isRejection(der: Buffer): boolean {
  const [offer, said] = ifDecodable(() => trustedCertificateEntries(der, '')) ?? [];
  const rejectsAll = said?.kind === 'statement' && said.rejected?.includes(ANY_PURPOSE);
  return rejectsAll || (offer?.kind === 'offer' && offer.purposes?.length === 0);
}

/** Whole files in base64, as in a kubeconfig or a Kubernetes Secret. In a program, only those that have PEM. */
function findEncodedFiles(part: Part, isText: boolean, found: Found): void {
  const { bytes, start, end } = part;
  let text: string | undefined;
  const done = new Set<number>();
  /** Gives where to go on. The last line may be the first of another file. */
  const decode = (at: number): number => {
    if (!found.affords(FEWEST_LETTERS)) return end;
    const { encoded, last } = fileAt((text ??= bytes.toString('latin1')), at);
    const isNew = !done.has(at) && !/^MI[A-P]/.test(encoded) && encoded.length >= FEWEST_LETTERS;
    if (found.affords(encoded.length) && isNew) {
      done.add(at);
      found.blob(Buffer.from(encoded, 'base64'));
    }
    return last && last.start > at ? last.start : Math.max(at + 1, last?.end ?? end);
  };
  // These letters also show where base64 starts if other letters come just before it.
  each(part, ENCODED_DASHES, (at) => (bytes[at - 1] === 0x4c ? Math.max(at + 1, decode(at - 1)) : undefined));
  if (!isText) return;
  for (let at = nextLongRun(bytes, start); at >= 0 && at < end;)
    at = nextLongRun(bytes, decode(bytes[at - 1] === 0x5c ? at - 1 : at));
}

/** Text as Windows keeps it, in a file of its own or in a program. */
function findWide(part: Part, found: Found): void {
  const { bytes, start, end } = part;
  const offsets = new Set<number>();
  for (const needle of WIDE_STARTS)
    each(part, needle, (at) => (offsets.add(at % 2).size === 2 ? end : undefined));
  for (const offset of offsets) {
    const narrow = Buffer.allocUnsafe((bytes.length - offset + 1) >> 1);
    for (let at = 0; at < narrow.length; at++) narrow[at] = bytes[2 * at + offset] ?? 0;
    findInText({ bytes: narrow, start: start >> 1, end: (end + 1) >> 1 }, false, found);
  }
}

function findInText(part: Part, isText: boolean, found: Found): void {
  const { bytes } = part;
  each(part, 'MI', (at) => {
    const third = bytes[at + 2] ?? 0;
    // A to P are the lengths 0x80 to 0x83.
    if (third >= 0x41 && third <= 0x50) base64At(bytes, at, found);
    return undefined;
  });
  findEncodedFiles(part, isText, found);
}

export function findEmbedded(part: Part, mayBeWide: boolean, found: Found): void {
  const { bytes } = part;
  each(part, DER_START, (at) => {
    if (bytes[at + 4] !== Tag.sequence || (bytes[at + 5] !== 0x81 && bytes[at + 5] !== 0x82))
      return undefined;
    const der = bytes.subarray(at, at + 4 + bytes.readUInt16BE(at + 2));
    if (found.affords(der.length)) found.certificate(der, 'DER');
    return undefined;
  });
  const isText = !bytes.subarray(0, 1024).includes(0);
  findInText(part, isText, found);
  if (mayBeWide && bytes.includes(0)) findWide(part, found);
}

/** Of the OIDs of RSA and EC keys. */
const KEY_OID = Buffer.of(0x86, 0x48);

/** Rust's programs hold each root as a name and a key, with no certificate. */
export function findBareKeys(part: Part, visit: (key: PublicKey) => void): void {
  const { bytes } = part;
  each(part, KEY_OID, (oidAt) => {
    const at = oidAt - 5;
    if (bytes[at] !== Tag.sequence || bytes[at + 2] !== Tag.oid || bytes[at + 4] !== 0x2a) return undefined;
    const key = unlessFaulty(() => {
      const algorithm = new Der(bytes, at, bytes.length);
      return bytes[algorithm.end] === Tag.bitString
        ? parsePublicKey(sequence(algorithm.raw, new Der(bytes, algorithm.end, bytes.length).raw))
        : undefined;
    });
    if (key) visit(key);
    return undefined;
  });
}
