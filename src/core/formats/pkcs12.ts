// PKCS#12 trust stores (RFC 7292). Private keys in them are never decrypted.
import { withDerLengths } from '../der/ber.js';
import { type Der, DerError, ifDecodable, splitDer, Tag } from '../der/read.js';
import { readOid, readText } from '../der/values.js';
import { oid } from '../der/write.js';
import { checkEntryCount, type ListEntry, type Format } from './entries.js';
import { passwordsToTry, wrongPassword } from './password.js';
import { asBinary } from './pem.js';
import { decrypt, macFits, type Secret, secretsFor, unsupportedPart } from './pkcs12-crypto.js';

const DATA = '1.2.840.113549.1.7.1';
const ENCRYPTED_DATA = '1.2.840.113549.1.7.6';
const KEY_BAGS = ['1.2.840.113549.1.12.10.1.1', '1.2.840.113549.1.12.10.1.2'];
export const CERT_BAG = '1.2.840.113549.1.12.10.1.3';
const SECRET_BAG = '1.2.840.113549.1.12.10.1.5';
export const X509_CERTIFICATE = '1.2.840.113549.1.9.22.1';
export const FRIENDLY_NAME = '1.2.840.113549.1.9.20';
const LOCAL_KEY_ID = '1.2.840.113549.1.9.21';
/** Java trusts only the entries that carry this attribute. Its values are their purposes. */
export const TRUSTED_KEY_USAGE = '2.16.840.1.113894.746875.1.1';

interface Bag {
  readonly type: string;
  readonly value: Der;
  readonly attributes: ReadonlyMap<string, readonly Der[]>;
}

/** Version 3, then a ContentInfo, with lengths of any form. */
export function isPkcs12(bytes: Buffer): boolean {
  return /^30(?:..){1,5}02010330(?:..){1,5}06092a864886f70d0107/.test(bytes.toString('hex', 0, 32));
}

/** Without the password. Tools put key bags outside the encrypted parts, as each is encrypted by itself. */
export function pkcs12HoldsKey(bytes: Buffer): boolean {
  return isPkcs12(bytes) && KEY_BAGS.some((type) => bytes.includes(oid(type)));
}

export const readPkcs12: Format = ({ bytes, password, spend }) => {
  if (!isPkcs12(bytes)) return undefined;
  const { content, macData } = decode(asBinary(bytes) ?? bytes, (pfx) =>
    pfx.sequence('the PKCS#12 file', (f) => {
      f.take(Tag.integer, 'version');
      const { type, value } = readTyped(f.any('content'));
      if (type !== DATA) throw unsupportedPart(type);
      return { content: octetsIn(value), macData: f.next() };
    }),
  );
  for (const secret of passwordsToTry(password).flatMap((attempt) => secretsFor(attempt, spend))) {
    if (macData && !macFits(macData, content, secret)) continue;
    const bags = openBags(content, secret);
    if (bags) return bagEntries(bags);
  }
  throw wrongPassword('PKCS#12', password);
};

/** Windows, NSS and Bouncy Castle write BER, which is much slower to read. */
function decode<T>(bytes: Buffer, read: (value: Der) => T): T {
  return ifDecodable(() => read(splitDer(bytes))) ?? read(splitDer(withDerLengths(bytes)));
}

/** BER may cut an OCTET STRING into pieces. */
function octetsIn(value: Der): Buffer {
  if (!value.constructed) return value.body;
  return Buffer.concat(
    value.items('a string').map((piece) => piece.expect(Tag.octetString, 'a string').body),
  );
}

/** An identifier, then a value under an explicit tag. */
function readTyped(typed: Der): { type: string; value: Der } {
  return typed.sequence('a part of the PKCS#12 file', (f) => ({
    type: readOid(f.any('type')),
    value: f.take(0xa0, 'value').inner('the value'),
  }));
}

/** Undefined if a part does not decrypt. */
function openBags(content: Buffer, secret: Secret): Bag[] | undefined {
  const parts = decode(content, (list) => list.items('the PKCS#12 file').map(readTyped));
  const bags: Bag[] = [];
  for (const { type, value } of parts) {
    if (type !== DATA && type !== ENCRYPTED_DATA) throw unsupportedPart(type);
    const found = type === DATA ? readBags(octetsIn(value)) : decryptBags(value, secret);
    if (!found) return undefined;
    checkEntryCount(bags.push(...found));
  }
  return bags;
}

function decryptBags(encryptedData: Der, secret: Secret): Bag[] | undefined {
  const [, info] = encryptedData.items('the encrypted data');
  const [, algorithm, encrypted] = info?.items('the encrypted data') ?? [];
  if (!algorithm || !encrypted) throw new DerError('the encrypted data lacks its content');
  const plain = decrypt(algorithm, octetsIn(encrypted), secret);
  return plain && ifDecodable(() => readBags(plain));
}

function readBags(bytes: Buffer): Bag[] {
  const readAttribute = (attribute: Der): [string, Der[]] =>
    attribute.sequence('an attribute', (f) => [readOid(f.any('type')), f.any('values').items('the values')]);
  return decode(bytes, (list) =>
    list.items('the list of bags').map((bag) =>
      bag.sequence('a bag', (f) => ({
        type: readOid(f.any('type')),
        value: f.take(0xa0, 'value').inner('the value'),
        attributes: new Map(f.optional(Tag.set)?.items('the attributes').map(readAttribute)),
      })),
    ),
  );
}

function bagEntries(bags: readonly Bag[]): ListEntry[] {
  const hasKey = bags.some(
    ({ type, attributes }) => KEY_BAGS.includes(type) || (type === CERT_BAG && attributes.has(LOCAL_KEY_ID)),
  );
  // OpenSSL before 3.2 cannot mark an entry. With no key and no mark in it, the file is a bundle like any other.
  const isBundle = !hasKey && !bags.some(({ attributes }) => attributes.has(TRUSTED_KEY_USAGE));
  const entries = bags.flatMap(({ type, value, attributes }, index): ListEntry[] => {
    const [name] = attributes.get(FRIENDLY_NAME) ?? [];
    const alias = name && ifDecodable(() => readText(name));
    const place = alias ? `alias "${alias}"` : `entry ${index + 1}`;
    if (KEY_BAGS.includes(type) || type === SECRET_BAG)
      return [{ kind: 'remark', place, remark: 'privateKey' }];
    const certificate = type === CERT_BAG ? readTyped(value) : undefined;
    if (certificate?.type !== X509_CERTIFICATE) return [{ kind: 'remark', place, remark: 'notRoot' }];
    const purposes = attributes.get(TRUSTED_KEY_USAGE)?.map(readOid);
    if (!purposes && hasKey)
      return [{ kind: 'remark', place, remark: 'ownChain', der: octetsIn(certificate.value) }];
    return [
      {
        kind: 'offer',
        place,
        der: octetsIn(certificate.value),
        purposes: isBundle ? undefined : (purposes ?? []),
      },
    ];
  });
  return isBundle && entries.length > 0
    ? [...entries, { kind: 'remark', place: '', remark: 'unmarked' }]
    : entries;
}
