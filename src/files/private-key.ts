import { createPrivateKey, type KeyObject } from 'node:crypto';
import { statSync } from 'node:fs';
import { type PemBlock, readEncoded } from '../formats/pem.js';
import { printable } from '../common/text.js';
import { ifDecodable, splitDer, Tag } from '../der/read.js';
import { promptSecret } from './prompt.js';
import { fileError, parseFile, readSecret } from './read.js';

export interface PassphraseOptions {
  readonly passphraseFile?: string;
}

const KEY_TYPES = new Map<string, 'pkcs8' | 'pkcs1' | 'sec1'>([
  ['PRIVATE KEY', 'pkcs8'],
  ['ENCRYPTED PRIVATE KEY', 'pkcs8'],
  ['RSA PRIVATE KEY', 'pkcs1'],
  ['EC PRIVATE KEY', 'sec1'],
]);

function fieldTags(der: Buffer): number[] {
  return (
    ifDecodable(() =>
      splitDer(der)
        .items('a key')
        .map(({ tag }) => tag),
    ) ?? []
  );
}

/** In DER, PKCS#8 has an OCTET STRING among its fields, which no certificate, anchor or public key has. */
export function isPrivateKey({ label, der }: PemBlock): boolean {
  return label === '' ? fieldTags(der).includes(Tag.octetString) : KEY_TYPES.has(label);
}

/** A guard against overwriting, so a file that is absent or unreadable holds none. */
export function holdsPrivateKey(path: string): boolean {
  try {
    return statSync(path).isFile() && parseFile(path, readEncoded).some(isPrivateKey);
  } catch {
    return false;
  }
}

export function givenPassphrase({ passphraseFile }: PassphraseOptions): string | undefined {
  return passphraseFile === undefined
    ? process.env.TAMP_HSM_PASSPHRASE || undefined
    : readSecret(passphraseFile);
}

/** The one private key in a file. A caller that has read the file already, which may be a pipe, passes its blocks. */
export async function readPrivateKey(
  path: string,
  options: PassphraseOptions,
  blocks: readonly PemBlock[] = parseFile(path, readEncoded),
): Promise<KeyObject> {
  const [block, ...others] = blocks.filter(isPrivateKey);
  if (!block || others.length > 0)
    throw fileError(path, `it holds ${block ? 'more than one' : 'no'} private key`);
  // RFC 5958 §3: an encrypted key begins with its algorithm, and any other with its version.
  const encrypted = fieldTags(block.der)[0] === Tag.sequence;
  const passphrase = encrypted
    ? (givenPassphrase(options) ?? (await promptSecret(`Passphrase for ${printable(path)}: `)))
    : undefined;
  if (encrypted && !passphrase)
    throw fileError(path, 'the key is encrypted', 'use --passphrase-file or TAMP_HSM_PASSPHRASE');
  try {
    return createPrivateKey({
      key: block.der,
      format: 'der',
      type: KEY_TYPES.get(block.label) ?? 'pkcs8',
      passphrase,
    });
  } catch {
    throw fileError(
      path,
      encrypted ? 'the passphrase is wrong, or the key is damaged' : 'it is not a PKCS#8 private key',
    );
  }
}
