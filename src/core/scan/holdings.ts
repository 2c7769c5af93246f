// What one file holds, next to the roots and the distrusted keys of a baseline. No I/O.
import type { Trust } from '../anchor/trust.js';
import { sha256Hex } from '../common/bytes.js';
import { hasCode, TampHsmError, unlessFaulty } from '../common/errors.js';
import { hex } from '../common/text.js';
import { DerError, Tag } from '../der/read.js';
import { oid } from '../der/write.js';
import { certificateFields } from '../formats/certificate-fields.js';
import { javaKeystoreType } from '../formats/jks.js';
import { isPkcs12 } from '../formats/pkcs12.js';
import { isPlaceholder } from '../formats/placeholder.js';
import { readEntries } from '../formats/table.js';
import { keyIdOf, parseCertificate } from '../x509/certificate.js';
import { defaultKeyId, readPublicKey } from '../x509/public-key.js';
import { findBareKeys, findEmbedded, type Found } from './embedded.js';
import { isNssDatabase, trustedInNss } from './nss.js';

/** Plain data, as it may go to another process. Keys are named by what they are, in any spelling. */
export interface Baseline {
  readonly roots: readonly string[];
  readonly distrusted: readonly { readonly identity: string; readonly keyId: string }[];
}

export interface Holdings {
  readonly format: string;
  readonly certificates: number;
  /** Key ids. */
  readonly distrusted: readonly string[];
  /** Of the self-issued certificates that the baseline lacks. */
  readonly extra: readonly string[];
  /** The same for copies of one bundle, in any format and order. */
  readonly contents: string;
}

export function baselineOf({ roots, distrusted }: Trust): Baseline {
  return {
    roots: roots.map(({ key }) => key.identity),
    distrusted: distrusted.map(({ key, keyId }) => ({ identity: key.identity, keyId: hex(keyId) })),
  };
}

const USUAL_PASSWORDS = ['changeit', '', 'password', 'secret', 'changeme', 'notasecret'];
const MOST_CERTIFICATES = 50_000;
const MOST_WRAPPINGS = 4;
/** For each byte of a file. A bundle takes 2. */
const MOST_WORK = 16;
const MOST_ENCODED_BYTES = 16 * 2 ** 20;
const ENCRYPTED_DATA = oid('1.2.840.113549.1.7.6');

interface Seen {
  readonly identity: string;
  readonly rootId: string | undefined;
}

/** Programs take certificates that we would refuse, so only the key has to make sense. */
function see(der: Buffer): Seen | undefined {
  const { key: field, issuer, subject } = certificateFields(der);
  const key = field && unlessFaulty(() => readPublicKey(field));
  if (!key || !issuer || !subject || isPlaceholder(der)) return undefined;
  const keyId = (): Buffer => unlessFaulty(() => keyIdOf(parseCertificate(der))) ?? defaultKeyId(key);
  return { identity: key.identity, rootId: issuer.raw.equals(subject.raw) ? hex(keyId()) : undefined };
}

/** These are read whole, as what they trust depends on more than what they hold. */
export function needsWhole(head: Buffer): boolean {
  return isPkcs12(head) || isNssDatabase(head) || isTrustList(head);
}

function isTrustList(head: Buffer): boolean {
  const start = head.subarray(0, 16_384);
  return (
    !start.includes(0) &&
    /^(?:\[p11-kit-object-v1\]|CKA_CLASS CK_OBJECT_CLASS)/m.test(start.toString('latin1'))
  );
}

export class Judge {
  readonly roots: ReadonlySet<string>;
  readonly distrusted: ReadonlyMap<string, string>;
  /** Most bundles on a disk have the same roots. */
  readonly known = new Map<string, Seen | undefined>();

  constructor({ roots, distrusted }: Baseline) {
    this.roots = new Set(roots);
    this.distrusted = new Map(distrusted.map(({ identity, keyId }) => [identity, keyId]));
  }
}

/** Gathers the certificates of one file, whole or a window at a time. */
export class FileReading implements Found {
  /** Why some of it could not be read. */
  unread: string | undefined;
  /** Those that it has in base64. They are for the caller to unpack. */
  readonly archives: Buffer[] = [];
  readonly #isArchive: (head: Buffer) => boolean;
  readonly #isElf: boolean;
  readonly #judge: Judge;
  readonly #seen = new Map<string, Seen>();
  readonly #bareKeys = new Set<string>();
  #format: string | undefined;
  #wrappings = 0;
  #work = 4 * 2 ** 20;
  #archiveBytes = 0;

  constructor(judge: Judge, head: Buffer, isArchive: (head: Buffer) => boolean) {
    [this.#judge, this.#isArchive] = [judge, isArchive];
    this.#isElf = head.toString('latin1', 0, 4) === '\x7fELF';
    const isProgram = /^(?:7f454c46|4d5a|cffaedfe|cafebabe|0061736d)/.test(head.toString('hex', 0, 4));
    this.#format = isProgram ? 'program' : javaKeystoreType(head);
  }

  certificate(der: Buffer, format: string): boolean {
    const [hash, { known }] = [sha256Hex(der), this.#judge];
    const seen = known.has(hash) ? known.get(hash) : see(der);
    if (known.size < MOST_CERTIFICATES) known.set(hash, seen);
    if (!seen) return false;
    this.#format ??= format;
    if (this.#seen.size < MOST_CERTIFICATES || this.#judge.distrusted.has(seen.identity))
      this.#seen.set(hash, seen);
    return true;
  }

  unreadable(reason: string): void {
    this.unread ??= reason;
  }

  affords(bytes: number): boolean {
    if (this.#work >= 0 && (this.#work -= bytes) < 0)
      this.unreadable('too much in it only looks like a certificate');
    return this.#work >= 0;
  }

  blob(bytes: Buffer): void {
    if (this.#wrappings >= MOST_WRAPPINGS)
      this.unreadable('it has base64 within base64, too many times over');
    else if (this.#isArchive(bytes)) {
      if ((this.#archiveBytes += bytes.length + 1024) <= MOST_ENCODED_BYTES) this.archives.push(bytes);
      else this.unreadable(`it has more than ${MOST_ENCODED_BYTES / 2 ** 20} MiB of archives in base64`);
    } else {
      this.#wrappings++;
      this.whole(bytes);
      this.#wrappings--;
    }
  }

  /** Looks for what starts in this part of it. */
  window(bytes: Buffer, start: number, end: number): void {
    if (this.#wrappings === 0 && this.#work >= 0) this.#work += MOST_WORK * (end - start);
    findEmbedded({ bytes, start, end }, !this.#isElf, this);
    if (this.#format === 'program' && this.#judge.distrusted.size > 0)
      findBareKeys(
        { bytes, start, end },
        ({ identity }) => this.#judge.distrusted.has(identity) && this.#bareKeys.add(identity),
      );
  }

  whole(bytes: Buffer): void {
    const take = (format: string, ders: readonly Buffer[]): void =>
      ders.forEach((der) => this.certificate(der, format));
    try {
      if (isNssDatabase(bytes.subarray(0, 65_536))) return take('NSS', trustedInNss(bytes));
      if (isPkcs12(bytes) && bytes.includes(ENCRYPTED_DATA)) return take('PKCS#12', inPkcs12(bytes));
      if (isTrustList(bytes))
        return take(
          bytes.includes('[p11-kit-object-v1]') ? 'p11-kit' : 'certdata',
          readEntries(bytes).flatMap((entry) => {
            if (entry.kind === 'unreadable') throw new DerError(entry.problem);
            return entry.kind === 'offer' && entry.purposes?.length !== 0 ? entry.der : [];
          }),
        );
    } catch (error) {
      if (!(error instanceof TampHsmError)) throw error;
      this.unread = error.message;
    }
    if (isPkcs12(bytes)) this.#format ??= 'PKCS#12';
    // One that is too small for the search.
    if (bytes[0] === Tag.sequence && bytes[1] === 0x81) this.certificate(bytes, 'DER');
    return this.window(bytes, 0, bytes.length);
  }

  /** Undefined if it holds nothing. */
  get holdings(): Holdings | undefined {
    const { roots, distrusted } = this.#judge;
    const seen = [...this.#seen.values()];
    const identities = [...new Set([...seen.map(({ identity }) => identity), ...this.#bareKeys])].toSorted();
    if (identities.length === 0) return undefined;
    const extra = seen.flatMap(({ identity, rootId }) =>
      rootId && !roots.has(identity) && !distrusted.has(identity) ? rootId : [],
    );
    return {
      format: this.#format ?? 'DER',
      certificates: seen.length,
      distrusted: identities.flatMap((identity) => distrusted.get(identity) ?? []),
      extra: [...new Set(extra)],
      contents: sha256Hex(identities.join()),
    };
  }
}

/** With a key's own chain, which Java and .NET may trust too. */
function inPkcs12(bytes: Buffer): Buffer[] {
  for (const password of USUAL_PASSWORDS) {
    try {
      return readEntries(bytes, { password }).flatMap((entry) => ('der' in entry && entry.der) || []);
    } catch (error) {
      if (!hasCode(error, 'ERR_USAGE')) throw error;
    }
  }
  throw new DerError('it is a PKCS#12 keystore with a password of its own');
}
