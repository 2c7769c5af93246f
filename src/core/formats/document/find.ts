// Where a document has certificates. What it says of them is for `names.ts` and `fields.ts`.
import { MAX_DOCUMENT_BYTES } from '../../common/limits.js';
import { DerError } from '../../der/read.js';
import { oid } from '../../der/write.js';
import type { Spend } from '../budget.js';
import { subjectOf } from '../certificate-fields.js';
import { SIGNED_DATA } from '../containers.js';
import { checkEntryCount } from '../entries.js';
import { javaKeystoreType } from '../jks.js';
import { asBinary, decodeWholeBase64, PRIVATE_KEY } from '../pem.js';
import { isPkcs12 } from '../pkcs12.js';
import { asciiView } from '../text.js';
import { isJwkSet } from './spiffe.js';
import { checkDepth, type DocumentRecord, isRecord } from './tree.js';
import { LONGEST_NAME, type Words, wordsOf } from './words.js';

/** What shows that a string is a file of ours. "LS0t…" is "-----BEGIN" in base64. */
const HOLDS_ROOTS =
  /-----BEGIN (?![A-Z\d ]{0,20}(?:PUBLIC KEY|REQUEST|PARAMETERS|PGP))|LS0tLS1CRUdJTi|"x509-svid"|\[p11-kit-object-v1\]|CKA_CLASS/;
/** A field so named is read even if its content is not known, so that damage to it is reported. */
const NAMES_FILE = /\.(?:crt|cer|pem|p7b|sst|stl)$/i;
const DATA_URL = /^data:[^,]{0,100};base64,/;
const SHORTEST_BASE64 = 100;
/** An older copy of the whole object, which may hold roots that were since taken out. */
export const STALE_COPY = 'kubectl.kubernetes.io/last-applied-configuration';

/** One step from a record or a list to a value in it. */
export interface Step {
  readonly from: DocumentRecord | readonly unknown[];
  readonly key: string | number;
  /** None for a step into a list. */
  readonly words: Words;
  readonly value: unknown;
  /** Of `from`. */
  readonly path: string;
}

export type Content =
  | { readonly kind: 'file' | 'bareDer'; readonly bytes: Buffer }
  | { readonly kind: 'privateKey' }
  | { readonly kind: 'spiffe'; readonly bundle: DocumentRecord };

export interface FoundCertificates {
  readonly path: string;
  readonly trail: readonly Step[];
  readonly content: Content;
}

export function pathTo(path: string, key: string | number): string {
  if (typeof key === 'number') return `${path}[${key}]`;
  return (path ? `${path}.` : '') + key.slice(0, LONGEST_NAME);
}

export function findCertificates(documents: readonly unknown[], spend: Spend, top = ''): FoundCertificates[] {
  const finds: FoundCertificates[] = [];
  const trail: Omit<Step, 'words'>[] = [];
  let characters = 0;
  const walk = (value: unknown, path: string): void => {
    checkDepth(trail.length);
    // Aliases can make a small text into a vast tree.
    spend('values', 1);
    if (typeof value === 'string' && (characters += value.length) > MAX_DOCUMENT_BYTES)
      throw new DerError(`its aliases stand for more than ${MAX_DOCUMENT_BYTES} bytes`);
    const content = contentOf(value, path);
    if (content) {
      const steps = trail.map((step) => ({ ...step, words: wordsOf(String(step.key)) }));
      checkEntryCount(finds.push({ path, trail: steps, content }));
    } else if (Array.isArray(value) || isRecord(value)) {
      for (const [key, item] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
        if (key === STALE_COPY) continue;
        trail.push({ from: value, key, value: item, path });
        walk(item, pathTo(path, key));
        trail.pop();
      }
    }
  };
  documents.forEach((document, index) =>
    walk(document, documents.length > 1 ? `document ${index + 1}` : top),
  );
  return finds;
}

function contentOf(value: unknown, path: string): Content | undefined {
  if (isJwkSet(value)) return { kind: 'spiffe', bundle: value };
  if (typeof value !== 'string' || value.length < 10) return undefined;
  const decoded = value.length < SHORTEST_BASE64 ? undefined : decodeWholeBase64(value.replace(DATA_URL, ''));
  const text = decoded ? asciiView(decoded) : value;
  if (PRIVATE_KEY.test(text)) return { kind: 'privateKey' };
  const isNamedFile = NAMES_FILE.test(path) && value.length >= SHORTEST_BASE64;
  if (isNamedFile || HOLDS_ROOTS.test(text)) return { kind: 'file', bytes: decoded ?? Buffer.from(value) };
  if (!decoded) return undefined;
  if (javaKeystoreType(decoded) !== undefined || isPkcs12(decoded)) return { kind: 'file', bytes: decoded };
  const isDer =
    asBinary(decoded) !== undefined &&
    (subjectOf(decoded) !== undefined || decoded.subarray(0, 17).includes(oid(SIGNED_DATA)));
  return isDer ? { kind: 'bareDer', bytes: decoded } : undefined;
}
