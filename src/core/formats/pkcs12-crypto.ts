// The password-based algorithms of PKCS#12 (RFC 7292), PBES2 (RFC 8018) and PBMAC1 (RFC 9579).
import { createDecipheriv, createHmac, pbkdf2Sync } from 'node:crypto';
import { createRequire } from 'node:module';
import { digest, EMPTY } from '../common/bytes.js';
import type { TampHsmError } from '../common/errors.js';
import { type Der, DerError, Tag } from '../der/read.js';
import { readCount, readOid } from '../der/values.js';
import { refusal } from './entries.js';
import { utf16BigEndian } from './password.js';

export interface Secret {
  /** As PBKDF2 takes the password. */
  readonly utf8: Buffer;
  /** As PKCS#12's own derivation takes it. */
  readonly bmp: Buffer;
  readonly spend: (rounds: number) => void;
}

/** Tools disagree on whether an empty password has a terminator. */
export function secretsFor(password: string, spend: Secret['spend']): Secret[] {
  const secret = { utf8: Buffer.from(password), bmp: utf16BigEndian(`${password}\0`), spend };
  return password === '' ? [secret, { ...secret, bmp: EMPTY }] : [secret];
}

interface PasswordHash {
  readonly name: string;
  readonly id: string;
  readonly hmacId: string;
  readonly blockBytes: number;
}

const SHA_1: PasswordHash = {
  name: 'sha1',
  id: '1.3.14.3.2.26',
  hmacId: '1.2.840.113549.2.7',
  blockBytes: 64,
};
const HASHES: readonly PasswordHash[] = [
  SHA_1,
  { name: 'sha224', id: '2.16.840.1.101.3.4.2.4', hmacId: '1.2.840.113549.2.8', blockBytes: 64 },
  { name: 'sha256', id: '2.16.840.1.101.3.4.2.1', hmacId: '1.2.840.113549.2.9', blockBytes: 64 },
  { name: 'sha384', id: '2.16.840.1.101.3.4.2.2', hmacId: '1.2.840.113549.2.10', blockBytes: 128 },
  { name: 'sha512', id: '2.16.840.1.101.3.4.2.3', hmacId: '1.2.840.113549.2.11', blockBytes: 128 },
  { name: 'sha512-224', id: '2.16.840.1.101.3.4.2.5', hmacId: '1.2.840.113549.2.12', blockBytes: 128 },
  { name: 'sha512-256', id: '2.16.840.1.101.3.4.2.6', hmacId: '1.2.840.113549.2.13', blockBytes: 128 },
  { name: 'sha3-224', id: '2.16.840.1.101.3.4.2.7', hmacId: '2.16.840.1.101.3.4.2.13', blockBytes: 144 },
  { name: 'sha3-256', id: '2.16.840.1.101.3.4.2.8', hmacId: '2.16.840.1.101.3.4.2.14', blockBytes: 136 },
  { name: 'sha3-384', id: '2.16.840.1.101.3.4.2.9', hmacId: '2.16.840.1.101.3.4.2.15', blockBytes: 104 },
  { name: 'sha3-512', id: '2.16.840.1.101.3.4.2.10', hmacId: '2.16.840.1.101.3.4.2.16', blockBytes: 72 },
];

interface Cipher {
  readonly name: string;
  readonly keyBytes: number;
}

const TRIPLE_DES: Cipher = { name: 'des-ede3-cbc', keyBytes: 24 };
const PKCS12_CIPHERS = new Map<string, Cipher>([
  ['1.2.840.113549.1.12.1.3', TRIPLE_DES],
  ['1.2.840.113549.1.12.1.4', { name: 'des-ede-cbc', keyBytes: 16 }],
  ['1.2.840.113549.1.12.1.5', { name: 'rc2', keyBytes: 16 }],
  ['1.2.840.113549.1.12.1.6', { name: 'rc2', keyBytes: 5 }],
]);
const PBES2_CIPHERS = new Map<string, Cipher>([
  ['1.2.840.113549.3.7', TRIPLE_DES],
  ['2.16.840.1.101.3.4.1.2', { name: 'aes-128-cbc', keyBytes: 16 }],
  ['2.16.840.1.101.3.4.1.22', { name: 'aes-192-cbc', keyBytes: 24 }],
  ['2.16.840.1.101.3.4.1.42', { name: 'aes-256-cbc', keyBytes: 32 }],
]);
const PBKDF2 = '1.2.840.113549.1.5.12';
const PBES2 = '1.2.840.113549.1.5.13';
const PBMAC1 = '1.2.840.113549.1.5.14';
const Derive = { key: 1, iv: 2, mac: 3 } as const;
const MAX_SALT_BYTES = 1024;
const MAX_KEY_BYTES = 64;
const RC2_PIECE_BYTES = 512;

export function unsupportedPart(id: string): TampHsmError {
  return refusal(
    `it is a PKCS#12 file that uses ${id}, which is not supported`,
    'write it anew with `keytool -importkeystore -srckeystore FILE -destkeystore NEW.p12`',
  );
}

/** Reads an AlgorithmIdentifier. `parameters` fails if it has none. */
function algorithmIn(value: Der): { id: string; parameters: () => Der } {
  return value.sequence('an algorithm', (f) => {
    const [id, parameters] = [readOid(f.any('identifier')), f.next()];
    return { id, parameters: () => parameters ?? f.any('parameters') };
  });
}

function hashFor(value: Der, by: 'id' | 'hmacId'): PasswordHash {
  const { id } = algorithmIn(value);
  const hash = HASHES.find((known) => known[by] === id);
  if (!hash) throw unsupportedPart(id);
  return hash;
}

function pair(value: Der): [Der, Der] {
  return value.sequence('the parameters', (f) => [f.any('first part'), f.any('second part')]);
}

function checkedRounds(rounds: number, salt: Buffer, { spend }: Secret): number {
  if (rounds < 1 || salt.length > MAX_SALT_BYTES)
    throw new DerError('a salt or a count of rounds is out of range');
  spend(rounds);
  return rounds;
}

/** RFC 7292 appendix B.2. */
function derive(
  secret: Secret,
  hash: PasswordHash,
  salt: Buffer,
  rounds: number,
  use: number,
  length: number,
): Buffer {
  const size = hash.blockBytes;
  const filled = (bytes: Buffer): Buffer =>
    bytes.length > 0 ? Buffer.alloc(size * Math.ceil(bytes.length / size), bytes) : EMPTY;
  const input = Buffer.concat([Buffer.alloc(size, use), filled(salt), filled(secret.bmp)]);
  let output = EMPTY;
  while (output.length < length) {
    let block: Buffer = input;
    for (let left = checkedRounds(rounds, salt, secret); left > 0; left--) block = digest(hash.name, block);
    output = Buffer.concat([output, block]);
    const addend = Buffer.alloc(size, block);
    for (let start = size; start < input.length; start += size) {
      for (let [at, carry] = [size - 1, 1]; at >= 0; at--) {
        carry += input.readUInt8(start + at) + addend.readUInt8(at);
        input[start + at] = carry & 0xff;
        carry >>= 8;
      }
    }
  }
  return output.subarray(0, length);
}

function pbkdf2(algorithm: Der, secret: Secret, keyBytes?: number): Buffer {
  const { id, parameters } = algorithmIn(algorithm);
  if (id !== PBKDF2) throw unsupportedPart(id);
  return parameters().sequence('the PBKDF2 parameters', (f) => {
    const salt = f.take(Tag.octetString, 'salt').body;
    const rounds = checkedRounds(readCount(f.take(Tag.integer, 'rounds')), salt, secret);
    const stated = f.maybe(Tag.integer, readCount);
    const hash = f.maybe(Tag.sequence, (value) => hashFor(value, 'hmacId')) ?? SHA_1;
    const length = keyBytes ?? stated ?? 0;
    // With a key this short, a MAC would fit a wrong password too.
    if (length < 16 || length > MAX_KEY_BYTES) throw new DerError('the length of a key is out of range');
    return pbkdf2Sync(secret.utf8, salt, rounds, length, hash.name);
  });
}

export function macFits(macData: Der, content: Buffer, secret: Secret): boolean {
  return macData.sequence('the MAC', (f) => {
    const [algorithm, mac] = pair(f.any('value'));
    const salt = f.take(Tag.octetString, 'salt').body;
    const rounds = f.maybe(Tag.integer, readCount) ?? 1;
    const fits = ({ name }: PasswordHash, key: Buffer): boolean =>
      createHmac(name, key).update(content).digest().equals(mac.body);
    const { id, parameters } = algorithmIn(algorithm);
    if (id === PBMAC1) {
      const [derivation, scheme] = pair(parameters());
      return fits(hashFor(scheme, 'hmacId'), pbkdf2(derivation, secret));
    }
    const hash = hashFor(algorithm, 'id');
    return fits(hash, derive(secret, hash, salt, rounds, Derive.mac, digest(hash.name, EMPTY).length));
  });
}

/** Undefined if the padding is wrong, as it mostly is under a wrong password. */
export function decrypt(algorithm: Der, encrypted: Buffer, secret: Secret): Buffer | undefined {
  const { id, parameters } = algorithmIn(algorithm);
  if (id === PBES2) {
    const [derivation, encryption] = pair(parameters());
    const scheme = algorithmIn(encryption);
    const cipher = PBES2_CIPHERS.get(scheme.id);
    if (!cipher) throw unsupportedPart(scheme.id);
    return decipher(cipher, pbkdf2(derivation, secret, cipher.keyBytes), scheme.parameters().body, encrypted);
  }
  const cipher = PKCS12_CIPHERS.get(id);
  if (!cipher) throw unsupportedPart(id);
  const [salt, rounds] = pair(parameters());
  const derived = (use: number, length: number): Buffer =>
    derive(secret, SHA_1, salt.body, readCount(rounds), use, length);
  return decipher(cipher, derived(Derive.key, cipher.keyBytes), derived(Derive.iv, 8), encrypted);
}

function decipher({ name }: Cipher, key: Buffer, iv: Buffer, encrypted: Buffer): Buffer | undefined {
  if (name === 'rc2') return decipherRc2(key, iv, encrypted);
  try {
    const cipher = createDecipheriv(name, key, iv);
    return Buffer.concat([cipher.update(encrypted), cipher.final()]);
  } catch {
    return undefined;
  }
}

/** The little of node-forge that is used. It holds bytes in Latin-1 strings. */
interface Forge {
  readonly util: { createBuffer(bytes: string): unknown };
  readonly rc2: {
    createDecryptionCipher(
      key: string,
      bits: number,
    ): {
      start(iv: string): void;
      update(input: unknown): void;
      finish(): boolean;
      output: { getBytes(): string };
    };
  };
}

/** Java before 8u301 and OpenSSL before 3.0 encrypt certificates with RC2, which Node no longer has. */
function decipherRc2(key: Buffer, iv: Buffer, encrypted: Buffer): Buffer | undefined {
  const load: (name: string) => Forge = createRequire(import.meta.url);
  load('node-forge/lib/rc2.js');
  const { rc2, util } = load('node-forge/lib/forge.js');
  const cipher = rc2.createDecryptionCipher(key.toString('latin1'), key.length * 8);
  const chain = Buffer.concat([iv, encrypted]);
  const pieces: Buffer[] = [];
  // The library takes quadratic time, so it gets short pieces. In CBC, the block before a piece is its IV.
  for (let at = 0; at < encrypted.length; at += RC2_PIECE_BYTES) {
    const end = at + RC2_PIECE_BYTES;
    cipher.start(chain.toString('latin1', at, at + iv.length));
    cipher.update(util.createBuffer(encrypted.toString('latin1', at, end)));
    if (end >= encrypted.length && !cipher.finish()) return undefined;
    pieces.push(Buffer.from(cipher.output.getBytes(), 'latin1'));
  }
  return Buffer.concat(pieces);
}
