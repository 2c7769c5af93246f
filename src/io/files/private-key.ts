import { createPrivateKey, type KeyObject } from 'node:crypto';
import { statSync } from 'node:fs';
import { printable } from '../../core/common/text.js';
import { ifDecodable, splitDer, Tag } from '../../core/der/read.js';
import { openSshKey } from '../../core/formats/openssh.js';
import { type PemBlock, readEncoded } from '../../core/formats/pem.js';
import { isPkcs12, pkcs12HoldsKey } from '../../core/formats/pkcs12.js';
import { aboutFile, fileError } from './errors.js';
import { promptSecret } from './prompt.js';
import { parseFile, readPrivateFile, readSecret } from './read.js';

export interface PassphraseOptions {
  readonly passphraseFile?: string;
}

const OPENSSH = 'OPENSSH PRIVATE KEY';
const KEY_LABELS = new Set([
  'PRIVATE KEY',
  'ENCRYPTED PRIVATE KEY',
  'RSA PRIVATE KEY',
  'EC PRIVATE KEY',
  OPENSSH,
]);
/** RFC 8017 appendix A.1.2: a version and eight numbers. */
const PKCS1_FIELDS = 9;

function fieldTags(der: Buffer): number[] {
  return (
    ifDecodable(() =>
      splitDer(der)
        .items('a key')
        .map(({ tag }) => tag),
    ) ?? []
  );
}

/** PKCS#8 and SEC1 have an OCTET STRING among their fields, which no certificate, anchor or public key has. */
function syntaxOf(der: Buffer): 'pkcs8' | 'pkcs1' | 'sec1' | undefined {
  const tags = fieldTags(der);
  if (tags.filter((tag) => tag === Tag.integer).length === PKCS1_FIELDS) return 'pkcs1';
  if (tags[0] === Tag.integer && tags[1] === Tag.octetString) return 'sec1';
  return tags.includes(Tag.octetString) ? 'pkcs8' : undefined;
}

export function isPrivateKey({ label, der }: PemBlock): boolean {
  return label === '' ? syntaxOf(der) !== undefined || pkcs12HoldsKey(der) : KEY_LABELS.has(label);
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

export function readKeyFile(path: string): PemBlock[] {
  return parseFile(path, readEncoded, readPrivateFile);
}

/** The one private key in a file. A caller that has read the file already, which may be a pipe, passes its blocks. */
export async function readPrivateKey(
  path: string,
  options: PassphraseOptions,
  blocks: readonly PemBlock[] = readKeyFile(path),
): Promise<KeyObject> {
  if (blocks.some(({ der }) => isPkcs12(der)))
    throw fileError(
      path,
      'it is a PKCS#12 file, not a key file',
      'take the key out with `openssl pkcs12 -in key.p12 -nocerts -out key.pem`; an old file also needs -legacy',
    );
  const [block, ...others] = blocks.filter(isPrivateKey);
  if (!block || others.length > 0)
    throw fileError(path, `it holds ${block ? 'more than one' : 'no'} private key`);
  const der = block.label === OPENSSH ? aboutFile(path, () => openSshKey(block.der)) : block.der;
  // RFC 5958 §3: an encrypted key begins with its algorithm, and any other with its version.
  const encrypted = fieldTags(der)[0] === Tag.sequence;
  const passphrase = encrypted
    ? (givenPassphrase(options) ?? (await promptSecret(`Passphrase for ${printable(path)}: `)))
    : undefined;
  if (encrypted && !passphrase)
    throw fileError(path, 'the key is encrypted', 'use --passphrase-file or TAMP_HSM_PASSPHRASE');
  try {
    return createPrivateKey({
      key: der,
      format: 'der',
      type: syntaxOf(der) ?? 'pkcs8',
      passphrase,
    });
  } catch {
    throw fileError(
      path,
      encrypted
        ? 'the passphrase is wrong, or the key is damaged'
        : 'it is not a PKCS#8, PKCS#1 or SEC1 private key',
    );
  }
}
