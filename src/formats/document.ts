// YAML or JSON with other files in its strings: Kubernetes Secrets and ConfigMaps, a kubeconfig, an API's answer.
import { TampHsmError } from '../common/errors.js';
import { oid } from '../der/write.js';
import { subjectOf } from './certificate-fields.js';
import { SIGNED_DATA } from './containers.js';
import { checkEntryCount, type Entry, type Format, type ListFile, type Remark, within } from './entries.js';
import { javaKeystoreType } from './jks.js';
import { asBinary, decodeWholeBase64 } from './pem.js';
import { isPkcs12 } from './pkcs12.js';
import { spiffeEntries } from './spiffe.js';
import { checkDepth, isRecord, parseJson, parseYaml } from './tree.js';

/** What shows that a string is a file of ours. "LS0t…" is "-----BEGIN" in base64. */
const HOLDS_ROOTS = /-----BEGIN |LS0tLS1CRUdJTi|"x509-svid"|\[p11-kit-object-v1\]|CKA_CLASS/;
const PRIVATE_KEY = /-----BEGIN [A-Z ]{0,20}PRIVATE KEY-----/;
/** Beside a private key, a field holds roots only if its name says so, as "ca.crt" does and "tls.crt" does not. */
const NAMES_ROOTS =
  /^(?!.*(?:chain|issuing))(?:(?:.*[^a-z])?ca(?![a-z])|ca(?:cert|bundle|data)|.*(?:root|trust|authority))/i;
/** A field so named is read even if its content is not known, so that damage to it is reported. */
const NAMES_FILE = /\.(?:crt|cer|pem|p7b|sst|stl)$/i;
/** As a field's name, or as a status beside a certificate. */
const WITHHOLDS = /(?:dis|un)trust|disallow|disabled|(?:block|black|deny)[-_]?list|blocked|revoked|removed/i;
const DATA_URL = /^data:[^,]{0,100};base64,/;
/** Kubernetes defines these as a key's own chain, so they are that even with the key taken out. */
const OWN_CHAINS = new Set(['tls.crt', 'client-certificate-data']);
/** An older copy of the whole object, which may hold roots that were since taken out. */
const STALE_COPY = 'kubectl.kubernetes.io/last-applied-configuration';
const SHORTEST_BASE64 = 100;
const LONGEST_NAME = 100;

export const readDocument: Format = (file) => {
  const json = parseJson(file.text);
  const documents = json === undefined ? yamlIn(file.text) : [json];
  if (!documents) return undefined;
  const entries: Entry[] = [];
  const add = (found: readonly Entry[], path: string): void => {
    for (const entry of found)
      entries.push('place' in entry ? { ...entry, place: within(path, entry.place) } : entry);
    checkEntryCount(entries.length);
  };
  const walk = (value: unknown, path: string, depth: number, leftOut?: Remark): void => {
    checkDepth(depth);
    const spiffe = spiffeEntries(value);
    if (spiffe) add(leftOut ? [{ kind: 'remark', place: '', remark: leftOut }] : spiffe, path);
    else if (typeof value === 'string') add(stringEntries(value, path, leftOut, file), path);
    else if (Array.isArray(value))
      value.forEach((item, index) => walk(item, `${path}[${index}]`, depth + 1, leftOut));
    else if (isRecord(value)) {
      const hasKey = Object.values(value).some(isPrivateKey);
      const isWithheld = leftOut === 'untrusted' || Object.entries(value).some(withholdsTrust);
      for (const [key, item] of Object.entries(value)) {
        const name = key.slice(0, LONGEST_NAME);
        const isChain = OWN_CHAINS.has(name) || (hasKey && !isRecord(item) && !NAMES_ROOTS.test(name));
        const why = isWithheld || WITHHOLDS.test(name) ? 'untrusted' : isChain ? 'ownChain' : undefined;
        if (name !== STALE_COPY) walk(item, path ? `${path}.${name}` : name, depth + 1, why);
      }
    }
  };
  documents.forEach((document, index) =>
    walk(document, documents.length > 1 ? `document ${index + 1}` : '', 0),
  );
  // The stale copy must not be left to a reader that takes any PEM it finds.
  return entries.length > 0 || file.text.includes(STALE_COPY) ? entries : undefined;
};

/** PEM under a title such as "Subject: …" is not meant as YAML, and its BEGIN lines show that by their place. */
function yamlIn(text: string): unknown[] | undefined {
  if (/^-----BEGIN /m.test(text) || !/^[ \t]*(?:- |[{[]|[\w"'][^\n:]{0,200}:(?:\s|$))/m.test(text))
    return undefined;
  const documents = parseYaml(text);
  return documents?.some((document) => typeof document === 'object') ? documents : undefined;
}

/** A field such as `trusted: false`, `revoked: true` or `status: removed`. YAML's values are all strings. */
function withholdsTrust([name, value]: [string, unknown]): boolean {
  const text = typeof value === 'string' || typeof value === 'boolean' ? String(value) : '';
  if (/^(?:true|yes)$/i.test(text))
    return /^(?:is_?)?(?:(?:dis|un)trusted|disabled|blocked|revoked|removed)$/i.test(name);
  if (/^(?:false|no)$/i.test(text)) return /^(?:is_?)?trusted$/i.test(name);
  return /stat(?:us|e)$/i.test(name) && text.length < LONGEST_NAME && WITHHOLDS.test(text);
}

function unwrapped(text: string): Buffer | undefined {
  return text.length < SHORTEST_BASE64 ? undefined : decodeWholeBase64(text.replace(DATA_URL, ''));
}

function isPrivateKey(value: unknown): boolean {
  return typeof value === 'string' && PRIVATE_KEY.test(unwrapped(value)?.toString('latin1') ?? value);
}

function stringEntries(
  text: string,
  path: string,
  leftOut: Remark | undefined,
  { readInner }: ListFile,
): Entry[] {
  const decoded = unwrapped(text);
  const bytes = decoded ?? Buffer.from(text);
  const content = decoded?.toString('latin1').replaceAll('\0', '') ?? text;
  const isKeystore = javaKeystoreType(bytes) !== undefined || isPkcs12(bytes);
  const isBareDer =
    asBinary(bytes) !== undefined &&
    (subjectOf(bytes) !== undefined || bytes.subarray(0, 17).includes(oid(SIGNED_DATA)));
  const isNamedFile = NAMES_FILE.test(path) && text.length >= SHORTEST_BASE64;
  if (!isKeystore && !isBareDer && !isNamedFile && !HOLDS_ROOTS.test(content)) return [];
  if (PRIVATE_KEY.test(content)) return [{ kind: 'remark', place: '', remark: 'privateKey' }];
  if (leftOut) return [{ kind: 'remark', place: '', remark: leftOut }];
  // Outside the files of a Secret or a ConfigMap, bare DER is mostly a signer's certificate, as in JOSE and SAML.
  const isFile = /(?:^|\.)(?:data|binaryData)\./.test(path) || NAMES_ROOTS.test(path.slice(-LONGEST_NAME));
  if (isBareDer && !isFile && !isNamedFile) return [{ kind: 'remark', place: '', remark: 'notRoot' }];
  try {
    return readInner(bytes) ?? [{ kind: 'unreadable', place: '', problem: 'it is of no known format' }];
  } catch (error) {
    if (error instanceof TampHsmError && path) error.message = `${path}: ${error.message}`;
    throw error;
  }
}
