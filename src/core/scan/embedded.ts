// Finds certificates wherever they are in some bytes: as DER, or as base64 amid the quotes and escapes of source code.
import { unlessFaulty } from '../common/errors.js';
import { MAX_ANCHOR_BYTES } from '../common/limits.js';
import { Der, ifDecodable, Tag } from '../der/read.js';
import { sequence } from '../der/write.js';
import { trustedCertificateEntries } from '../formats/trusted-certificate.js';
import { ANY_PURPOSE } from '../x509/extensions.js';
import { parsePublicKey, type PublicKey } from '../x509/public-key.js';

export interface Found {
  /** It only looks like one so far. */
  certificate(der: Buffer, format: string): void;
  /** A decoded file, which may hold some. */
  blob(bytes: Buffer): void;
}

/** What starts outside `start` to `end` is for another window. */
interface Part {
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
}

/** A search looks this far past where a thing starts. Windows on a large file overlap by as much. */
export const REACH = 512 * 1024;

const DER_START = Buffer.of(0x30, 0x82);
/** Five dashes hold three that base64 encodes together, wherever they start. */
const ENCODED_DASHES = 'LS0t';
const KEYSTORE_IN_BASE64 = '/u3+7QAAAA';
const JOINTS = /["'`][\s\\]*(?:\+|,|\.|\|\||<<|\/\/[^\n]*\n|\s)*(?:[bur]|u8|@)?["'`]/g;
const LINE_BREAKS = /\\{1,4}(?:[rnt]|u000[ad]|x0[ad])|&#(?:x0?[ad]|1[03]);|%0[ad]|<br ?\/?>|\n[ \t]*\/\/ /gi;
const ESCAPES = /\\u00(2[bf]|3d)|%(2[bf]|3d)|&#x(2[bf]|3d);/gi;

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

/** The length of the SEQUENCE that starts here, and where its contents do. */
function sequenceAt(bytes: Buffer, at: number): { length: number; inner: number } | undefined {
  const octets = (bytes[at + 1] ?? 0) - 0x80;
  if (bytes[at] !== Tag.sequence || octets < 0 || octets > 3 || at + 2 + octets > bytes.length)
    return undefined;
  const length = octets === 0 ? Infinity : 2 + octets + bytes.readUIntBE(at + 2, octets);
  return { length, inner: at + 2 + octets };
}

function fromSource(text: string): Buffer {
  const plain = text
    .replace(ESCAPES, (_, ...digits: (string | undefined)[]) =>
      String.fromCharCode(Number.parseInt(digits[0] ?? digits[1] ?? digits[2] ?? '', 16)),
    )
    .replace(LINE_BREAKS, '')
    .replace(JOINTS, '');
  const end = plain.search(/=|--|\0/);
  return Buffer.from((end < 0 ? plain : plain.slice(0, end)).replace(/[^A-Za-z\d+/]/g, ''), 'base64');
}

/** By its first bytes, so that a private key is never decoded. */
function base64At(bytes: Buffer, at: number, found: Found): void {
  const start = Buffer.from(bytes.toString('latin1', at, at + 16), 'base64');
  const { length, inner } = sequenceAt(start, 0) ?? {};
  if (!length || !inner) return;
  const isCertificate =
    start[inner] === Tag.sequence && length <= MAX_ANCHOR_BYTES && (start[inner + 1] ?? 0) > 0x60;
  const isContainer = /^(?:06092a8648|02010330)/.test(start.toString('hex', inner));
  if (!isCertificate && !isContainer) return;
  const decoded = fromSource(bytes.toString('latin1', at, at + Math.min(REACH, 1024 + 3 * length)));
  if (isContainer) return found.blob(decoded.subarray(0, length));
  const label = bytes.toString('latin1', Math.max(0, at - 80), at);
  const isTrustedForm = /BEGIN TRUSTED CERTIFICATE-----[^-]*$/.test(label);
  if (isTrustedForm && isRejection(decoded)) return undefined;
  return found.certificate(
    decoded.subarray(0, length),
    label.includes('CERTIFICATE-----') ? 'PEM' : 'base64',
  );
}

function isRejection(der: Buffer): boolean {
  const [offer, said] = ifDecodable(() => trustedCertificateEntries(der, '')) ?? [];
  const rejectsAll = said?.kind === 'statement' && said.rejected?.includes(ANY_PURPOSE);
  return rejectsAll || (offer?.kind === 'offer' && offer.purposes?.length === 0);
}

/** A whole file in base64, as in a kubeconfig or a Kubernetes Secret. Gives where it ends. */
function encodedFileAt(bytes: Buffer, at: number, found: Found): number {
  const run = (length: number): string =>
    /^(?:[A-Za-z\d+/]+|\\\/|(?:\\[rn]|\r?\n)[ \t]*)*/.exec(bytes.toString('latin1', at, at + length))?.[0] ??
    '';
  if (run(200).length < 200) return at + 4;
  let text = '';
  // A pattern on all of it at once could outgrow the stack.
  for (const start = at; at - start < REACH;) {
    const piece = run(4096);
    const used = piece.length >= 4090 && piece.endsWith('\n') ? piece.slice(0, -1) : piece;
    [text, at] = [text + used, at + used.length];
    if (piece.length < 4090) break;
  }
  found.blob(Buffer.from(text.replace(/\\[rn]|[\s\\]/g, ''), 'base64'));
  return at;
}

export function findEmbedded(part: Part, found: Found): void {
  const { bytes } = part;
  each(part, DER_START, (at) => {
    if (bytes[at + 4] !== Tag.sequence || (bytes[at + 5] !== 0x81 && bytes[at + 5] !== 0x82))
      return undefined;
    found.certificate(bytes.subarray(at, at + 4 + bytes.readUInt16BE(at + 2)), 'DER');
    return undefined;
  });
  each(part, 'MI', (at) => {
    const third = bytes[at + 2] ?? 0;
    // A to P are the lengths 0x80 to 0x83.
    if (third >= 0x41 && third <= 0x50) base64At(bytes, at, found);
    return undefined;
  });
  each(part, ENCODED_DASHES, (at) => encodedFileAt(bytes, at, found));
  if (!bytes.subarray(0, 1024).includes(0))
    each(part, KEYSTORE_IN_BASE64, (at) => encodedFileAt(bytes, at, found));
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
