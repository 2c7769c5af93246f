// Mozilla's certdata.txt: PKCS#11 objects as text. A trust object says what the certificate that it names is for.
import { digest } from '../common/bytes.js';
import { MAX_ANCHOR_BYTES } from '../common/limits.js';
import { ANY_PURPOSE } from '../x509/extensions.js';
import { subjectOf } from './certificate-fields.js';
import { checkEntryCount, type ListEntry, type Format, within } from './entries.js';
import { aboutCertificate, certificateHandles, serialHandle } from './handles.js';
import { distrustDates } from './nss-attributes.js';
import { type Line, lineError, meaningfulLines } from './text.js';

interface NssObject {
  readonly line: number;
  readonly type: string;
  readonly attributes: Map<string, string | Buffer>;
}

/** Each at the index that is the last number of its identifier, less one. */
const USES = [
  'SERVER_AUTH',
  'CLIENT_AUTH',
  'CODE_SIGNING',
  'EMAIL_PROTECTION',
  'IPSEC_END_SYSTEM',
  'IPSEC_TUNNEL',
  'IPSEC_USER',
  'TIME_STAMPING',
  'OCSP_SIGNING',
];
// Netscape, NSS and PKCS#11 3.2 each have their own spelling.
const TRUST_CLASS = /^CKO_(?:NSS_|NETSCAPE_)?TRUST$/;
const ANCHOR = /^CKT_(?:(?:NSS|NETSCAPE)_TRUSTED_DELEGATOR|TRUST_ANCHOR)$/;
const DISTRUSTED = /^CKT_(?:NSS_|NETSCAPE_)?(?:NOT_TRUSTED|UNTRUSTED)$/;
const NEUTRAL =
  /^CKT_(?:NSS_|NETSCAPE_|TRUST_)?(?:MUST_VERIFY(?:_TRUST)?|(?:TRUST_)?UNKNOWN|TRUSTED|VALID(?:_DELEGATOR)?)$/;
/** Any other of NSS's own attributes may be a new kind of limit. */
const KNOWN_ATTRIBUTE = new RegExp(
  '^CKA_(?:(?!NSS_|(?:PKCS_)?TRUST_)|NSS_(?:MOZILLA_CA_POLICY|(?:SERVER|EMAIL)_DISTRUST_AFTER|CERT_(?:SHA1|MD5)_HASH|EMAIL|URL)$|' +
    `(?:PKCS_)?TRUST_(?:${USES.join('|')}|IPSEC_IKE|STEP_UP_APPROVED|DIGITAL_SIGNATURE|NON_REPUDIATION|(?:KEY|DATA)_ENCIPHERMENT|KEY_AGREEMENT|KEY_CERT_SIGN|CRL_SIGN)$)`,
);
const MAX_ATTRIBUTES = 100;

export const readCertdata: Format = ({ text }) => {
  if (!/^[ \t]*CKA_CLASS[ \t]+CK_OBJECT_CLASS[ \t]/m.test(text)) return undefined;
  const objects = readObjects(text);
  const trusts = objects.filter(({ type }) => TRUST_CLASS.test(type)).map(readTrust);
  const bySerial = new Map(trusts.map((trust) => [trust.handle, trust]));
  const offered = new Set<string>();
  const certificates = objects
    .filter(({ type }) => type === 'CKO_CERTIFICATE')
    .flatMap((object): ListEntry[] => {
      const place = `line ${object.line}`;
      const der = bytesOf(object, 'CKA_VALUE');
      if (!der) return [{ kind: 'unreadable', place, problem: 'the certificate has no CKA_VALUE' }];
      const about = aboutCertificate(der);
      const trust = bySerial.get(handleOf(object) ?? certificateHandles(der).at(-1) ?? '');
      if (trust?.sha1 && !digest('sha1', der).equals(trust.sha1))
        return [
          {
            kind: 'unreadable',
            place,
            problem: 'the certificate does not have the hash that its trust object gives',
          },
        ];
      if (trust) offered.add(trust.handle);
      const [unknown] = [object, ...(trust ? [trust.object] : [])].flatMap((each) =>
        unknownAttributes(each, true),
      );
      return [
        unknown
          ? {
              kind: 'unreadable',
              place: within(place, subjectOf(der) ?? ''),
              problem: `the attribute ${unknown} is unknown, and may limit the root`,
            }
          : { kind: 'offer', place, der, purposes: trust?.purposes ?? [] },
        ...(trust?.rejected.length ? [{ kind: 'statement', about, rejected: trust.rejected } as const] : []),
        ...datesIn(object, about),
        ...(trust ? datesIn(trust.object, about) : []),
      ];
    });
  const distrusts = trusts.flatMap(({ handle, rejected, label }): ListEntry[] => {
    if (rejected.length === 0) return [];
    const statement = { kind: 'statement', about: [handle], rejected, label } as const;
    return offered.has(handle)
      ? [statement]
      : [statement, { kind: 'remark', place: label, remark: 'distrusted' }];
  });
  // A date binds the certificate that it names in another file too.
  const dates = [
    ...trusts.map(({ object }) => object),
    ...objects.filter(({ type }) => type === 'CKO_CERTIFICATE'),
  ].flatMap((object) => {
    const handle = handleOf(object);
    return handle && !offered.has(handle) ? datesIn(object, [handle]) : [];
  });
  const unknown = [...new Set(objects.flatMap((object) => unknownAttributes(object, false)))];
  return [
    ...certificates,
    ...distrusts,
    ...dates,
    ...unknown.map((place): ListEntry => ({ kind: 'remark', place, remark: 'unknownAttribute' })),
  ];
};

function datesIn(object: NssObject, about: readonly string[]): ListEntry[] {
  return distrustDates(about, object.line, (use) =>
    bytesOf(object, `CKA_NSS_${use.toUpperCase()}_DISTRUST_AFTER`),
  );
}

/** NSS writes CK_FALSE for a limit that a root does not have. */
function unknownAttributes({ attributes }: NssObject, onlyIfSet: boolean): string[] {
  const isSet = (value: string | Buffer): boolean =>
    typeof value !== 'string' || (value !== 'CK_FALSE' && !NEUTRAL.test(value));
  return [...attributes].flatMap(([name, value]) =>
    KNOWN_ATTRIBUTE.test(name) || (onlyIfSet && !isSet(value)) ? [] : name.slice(0, 80),
  );
}

interface NssTrust {
  readonly object: NssObject;
  readonly handle: string;
  readonly label: string;
  readonly sha1: Buffer | undefined;
  readonly purposes: string[];
  readonly rejected: string[];
}

function readTrust(object: NssObject): NssTrust {
  const { line, attributes } = object;
  const handle = handleOf(object);
  if (!handle) throw lineError(line, 'the trust object lacks its issuer or its serial number');
  const purposes: string[] = [];
  const rejected: string[] = [];
  for (const [index, use] of USES.entries()) {
    const level = (attributes.get(`CKA_TRUST_${use}`) ?? attributes.get(`CKA_PKCS_TRUST_${use}`))?.toString();
    if (level === undefined || NEUTRAL.test(level)) continue;
    if (!ANCHOR.test(level) && !DISTRUSTED.test(level))
      throw lineError(line, `the object's trust for ${use} is unknown: ${level.slice(0, 80)}`);
    (ANCHOR.test(level) ? purposes : rejected).push(`1.3.6.1.5.5.7.3.${index + 1}`);
  }
  const sha1 = bytesOf(object, 'CKA_CERT_SHA1_HASH') ?? bytesOf(object, 'CKA_NSS_CERT_SHA1_HASH');
  return {
    object,
    handle,
    label: attributes.get('CKA_LABEL')?.toString() ?? `line ${line}`,
    sha1,
    purposes,
    rejected: rejected.length > 0 && purposes.length === 0 ? [ANY_PURPOSE] : rejected,
  };
}

function bytesOf({ attributes }: NssObject, name: string): Buffer | undefined {
  const value = attributes.get(name);
  return typeof value === 'string' ? undefined : value;
}

function handleOf(object: NssObject): string | undefined {
  const [issuer, serial] = [bytesOf(object, 'CKA_ISSUER'), bytesOf(object, 'CKA_SERIAL_NUMBER')];
  return issuer && serial && serialHandle(issuer, serial);
}

function readObjects(text: string): NssObject[] {
  const objects: NssObject[] = [];
  const lines = meaningfulLines(text);
  for (const { number, text: line } of lines) {
    if (line === 'BEGINDATA' || line.startsWith('CVS_ID')) continue;
    const [, name, type, value = ''] = /^(CKA_\w+)\s+(\w+)(?:\s+(\S[^]*))?$/.exec(line) ?? [];
    if (!name || (type === 'MULTILINE_OCTAL') !== (value === ''))
      throw lineError(number, 'it is not an attribute of certdata.txt');
    if (name === 'CKA_CLASS') {
      if (value !== 'CKO_CERTIFICATE' && !TRUST_CLASS.test(value) && !value.endsWith('_ROOT_LIST'))
        throw lineError(number, 'the class of the object is unknown');
      checkEntryCount(objects.push({ line: number, type: value, attributes: new Map() }));
      continue;
    }
    const attributes = objects.at(-1)?.attributes;
    if (!attributes || attributes.has(name))
      throw lineError(number, `${name} has no CKA_CLASS line of its own above it`);
    if (name.endsWith('_DISTRUST_AFTER') && value !== '' && value !== 'CK_FALSE')
      throw lineError(number, 'a distrust date must be MULTILINE_OCTAL or CK_FALSE');
    if (type === 'CK_TRUST' && ![ANCHOR, DISTRUSTED, NEUTRAL].some((level) => level.test(value)))
      throw lineError(
        number,
        `the object's trust for ${name.replace(/^CKA_(?:PKCS_)?TRUST_/, '').slice(0, 80)} is unknown: ${value.slice(0, 80)}`,
      );
    if (attributes.set(name, value === '' ? readOctal(lines, number) : value).size > MAX_ATTRIBUTES)
      throw lineError(number, `the object has more than ${MAX_ATTRIBUTES} attributes`);
  }
  return objects;
}

function readOctal(lines: Iterator<Line, undefined>, start: number): Buffer {
  const bytes: number[] = [];
  for (let line = lines.next().value; line; line = lines.next().value) {
    const { number, text } = line;
    if (text === 'END') return Buffer.from(bytes);
    if (bytes.length + text.length / 4 > MAX_ANCHOR_BYTES)
      throw lineError(
        start,
        `the value is larger than ${MAX_ANCHOR_BYTES} bytes, the limit for certdata.txt`,
      );
    if (!/^(?:\\[0-3][0-7]{2})+$/.test(text)) throw lineError(number, 'it is neither octal bytes nor END');
    for (let at = 0; at < text.length; at += 4)
      bytes.push(
        ((text.charCodeAt(at + 1) & 7) << 6) |
          ((text.charCodeAt(at + 2) & 7) << 3) |
          (text.charCodeAt(at + 3) & 7),
      );
  }
  throw lineError(start, 'the file is cut short: this value has no END');
}
