// Java's JKS and JCEKS keystores. Certificates are in the clear, and the password guards a hash of the whole.
import { createHash } from 'node:crypto';
import { MAX_NESTING } from '../common/limits.js';
import { DerError } from '../der/read.js';
import { checkEntryCount, type ListEntry, type Format } from './entries.js';
import { Input } from './input.js';
import { passwordsToTry, utf16BigEndian, wrongPassword } from './password.js';

const MAGIC = new Map([
  ['feedfeed', 'JKS'],
  ['cececece', 'JCEKS'],
]);
const Kind = { privateKey: 1, trustedCertificate: 2, secretKey: 3 } as const;
const HASH_BYTES = 20;

export function javaKeystoreType(bytes: Buffer): string | undefined {
  return MAGIC.get(bytes.toString('hex', 0, 4));
}

/** A keystore where plain certificates or a key are read. */
export class MisplacedKeystore extends DerError {
  override readonly hint: string =
    'take a certificate out with `keytool -exportcert -rfc -keystore FILE -alias NAME`\n' +
    'for a key, run `keytool -importkeystore -srckeystore FILE -destkeystore key.p12`, then `openssl pkcs12 -in key.p12 -nocerts -out key.pem`';
}

export const readJks: Format = ({ bytes, password }) => {
  const format = javaKeystoreType(bytes);
  if (!format) return undefined;
  const body = bytes.subarray(0, -HASH_BYTES);
  // The entries come first, so that a file that is cut short is not blamed on the password.
  const entries = readEntries(new Input(body, 'the keystore'));
  const opens = (attempt: string): boolean => hashOf(body, attempt).equals(bytes.subarray(-HASH_BYTES));
  if (!passwordsToTry(password).some(opens)) throw wrongPassword(format, password);
  return entries;
};

function hashOf(body: Buffer, password: string): Buffer {
  return createHash('sha1').update(utf16BigEndian(password)).update('Mighty Aphrodite').update(body).digest();
}

/** A JKS of trusted certificates, by alias. Debian's tools for Java's cacerts handle no other format safely. */
export function encodeJks(certificates: ReadonlyMap<string, Buffer>, password: string): Buffer {
  const number = (value: number, bytes = 4): Buffer =>
    Buffer.from(value.toString(16).padStart(2 * bytes, '0'), 'hex');
  const sized = (content: Buffer, bytes: number): Buffer[] => [number(content.length, bytes), content];
  const entries = [...certificates].flatMap(([alias, der]) => [
    number(Kind.trustedCertificate),
    ...sized(Buffer.from(alias), 2),
    number(0, 8),
    ...sized(Buffer.from('X.509'), 2),
    ...sized(der, 4),
  ]);
  const body = Buffer.concat([number(0xfeed_feed), number(2), number(certificates.size), ...entries]);
  return Buffer.concat([body, hashOf(body, password)]);
}

function readEntries(input: Input): ListEntry[] {
  input.take(4);
  const version = input.number(4);
  if (version !== 1 && version !== 2) throw new DerError(`keystore version ${version} is unknown`);
  const certificate = (): Buffer => {
    if (version === 2) input.text();
    return input.bytes();
  };
  const total = input.number(4);
  checkEntryCount(total);
  const entries = Array.from({ length: total }, (): ListEntry => {
    const kind = input.number(4);
    const place = `alias "${input.text()}"`;
    input.take(8);
    if (kind === Kind.trustedCertificate) return { kind: 'offer', place, der: certificate() };
    if (kind === Kind.secretKey) {
      skipSealedKey(input);
      return { kind: 'remark', place, remark: 'privateKey' };
    }
    if (kind !== Kind.privateKey) throw new DerError(`the keystore has an entry of the unknown kind ${kind}`);
    input.bytes();
    for (let left = input.number(4); left > 0; left--) certificate();
    return { kind: 'remark', place, remark: 'ownChain' };
  });
  if (!input.isEmpty) throw new DerError("bytes follow the keystore's last entry");
  return entries;
}

/** Type codes of Java's object serialization. */
const Code = { null: 0x70, reference: 0x71, class: 0x72, object: 0x73, string: 0x74, array: 0x75 } as const;

/** A secret key is a serialized SealedObject with no length before it. Its fields are strings and byte arrays. */
function skipSealedKey(input: Input): void {
  input.take(4);
  let steps = 0;
  /** Gives the number of fields if the value is a class, with those that it inherits. */
  const skip = (): number => {
    const code = input.number(1);
    if (++steps > MAX_NESTING) throw new DerError('a secret key in the keystore is malformed');
    if (code === Code.class) {
      input.text();
      input.take(9);
      const fields = input.number(2);
      for (let left = fields; left > 0; left--) {
        input.take(1);
        input.text();
        skip();
      }
      input.take(1);
      return fields + skip();
    }
    if (code === Code.object) for (let left = skip(); left > 0; left--) skip();
    else if (code === Code.reference) input.take(4);
    else if (code === Code.string) input.text();
    else if (code === Code.array) {
      skip();
      input.bytes();
    } else if (code !== Code.null) throw new DerError('a secret key in the keystore is malformed');
    return 0;
  };
  skip();
}
