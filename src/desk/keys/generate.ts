import { generateKeyPairSync, type KeyObject, randomBytes } from 'node:crypto';
import { anchorForKey } from '../../core/anchor/build.js';
import { contingencyExtension } from '../../core/anchor/contingency.js';
import { fileError } from '../../io/files/errors.js';
import { readKeyFile } from '../../io/files/private-key.js';
import { writePem } from '../../core/formats/pem.js';
import { Ext, type Extensions } from '../../core/x509/extensions.js';
import type { Name } from '../../core/x509/name.js';
import type { PublicKey } from '../../core/x509/public-key.js';
import { hostSigningKey, type SigningKey } from '../../core/x509/signature.js';
import { type KeyAccess, readSigningKey } from './access.js';

export type KeyAlgorithm = 'p256' | 'p384' | 'p521' | 'rsa' | 'ed25519';

export interface GeneratedKey {
  readonly key: PublicKey;
  /** PKCS#8 in PEM. */
  readonly privatePem: string;
}

const SECRET_LABEL = 'TAMP CONTINGENCY SECRET';
const KIT_NOTE =
  'tamp-hsm contingency kit. It can replace the apex once. Keep it offline, apart from the apex key.\n';

function newPrivateKey(algorithm: KeyAlgorithm): KeyObject {
  if (algorithm === 'rsa') return generateKeyPairSync('rsa', { modulusLength: 3072 }).privateKey;
  if (algorithm === 'ed25519') return generateKeyPairSync('ed25519').privateKey;
  return generateKeyPairSync('ec', { namedCurve: `P-${algorithm.slice(1)}` }).privateKey;
}

export function generateKey(algorithm: KeyAlgorithm, passphrase: string | undefined): GeneratedKey {
  const privateKey = newPrivateKey(algorithm);
  const protection = passphrase === undefined ? {} : { cipher: 'aes-256-cbc', passphrase };
  return {
    key: hostSigningKey(privateKey).key,
    privatePem: privateKey.export({ type: 'pkcs8', format: 'pem', ...protection }).toString(),
  };
}

/** An apex anchor and, given a contingency key, the kit that can replace it (RFC 5934 §1.2.1). */
export function makeApex(
  name: Name,
  key: PublicKey,
  contingency: GeneratedKey | undefined,
  rule: Extensions,
): { anchor: Buffer; kit: string | undefined } {
  const secret = randomBytes(32);
  const extensions = new Map(rule);
  if (contingency) extensions.set(Ext.contingencyKey, contingencyExtension(contingency.key, secret));
  return {
    anchor: anchorForKey(name, key, { extensions }).der,
    kit: contingency && KIT_NOTE + contingency.privatePem + writePem(SECRET_LABEL, secret),
  };
}

export async function readKit(
  path: string,
  access: KeyAccess,
): Promise<{ signer: SigningKey; secret: Buffer }> {
  const blocks = readKeyFile(path);
  const secret = blocks.find(({ label }) => label === SECRET_LABEL)?.der;
  if (!secret) throw fileError(path, 'it is not a contingency kit: it holds no secret');
  return { signer: await readSigningKey(path, access, blocks), secret };
}
