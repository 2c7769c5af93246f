// The manager's keys: in PKCS#8 files, or on a token.
import { ifDecodable } from '../../core/der/read.js';
import { aboutFile, fileError } from '../../io/files/errors.js';
import {
  isPrivateKey,
  type PassphraseOptions,
  readKeyFile,
  readPrivateKey,
} from '../../io/files/private-key.js';
import type { PemBlock } from '../../core/formats/pem.js';
import { tokenConfig } from '../../io/token/config.js';
import { isTokenUri, parseTokenUri } from '../../io/token/uri.js';
import { parsePublicKey, type PublicKey } from '../../core/x509/public-key.js';
import { hostSigningKey, type SigningKey } from '../../core/x509/signature.js';

export interface KeyAccess extends PassphraseOptions {
  readonly pinFile?: string;
}

export async function readSigningKey(
  path: string,
  access: KeyAccess,
  blocks?: readonly PemBlock[],
): Promise<SigningKey> {
  const key = await readPrivateKey(path, access, blocks);
  return aboutFile(path, () => hostSigningKey(key));
}

/** `source` is a file or a PKCS#11 URI. A token stays open only while `use` runs. */
export async function withSigningKey<T>(
  source: string,
  access: KeyAccess,
  use: (key: SigningKey) => T | Promise<T>,
): Promise<T> {
  if (!isTokenUri(source)) return use(await readSigningKey(source, access));
  const uri = parseTokenUri(source);
  const [{ withToken }, { findSigningKey }] = await Promise.all([
    import('../../io/token/access.js'),
    import('../../io/token/signing.js'),
  ]);
  return withToken(tokenConfig(uri, { pinFile: access.pinFile, prompt: true }), (token) =>
    use(findSigningKey(token, uri).signer),
  );
}

/** The public half of a private key. On a token, only a signature shows that the two belong together. */
export function readProvenKey(source: string, access: KeyAccess): Promise<PublicKey> {
  return withSigningKey(source, access, (signer) => {
    signer.sign(Buffer.from('tamp-hsm key check'));
    return signer.key;
  });
}

/** From a public or private key file, or from a key on a token. */
export async function readPublicHalf(source: string, access: KeyAccess): Promise<PublicKey> {
  if (isTokenUri(source)) return readProvenKey(source, access);
  const blocks = readKeyFile(source);
  if (blocks.some(isPrivateKey)) return (await readSigningKey(source, access, blocks)).key;
  const [key, ...others] = blocks.map(({ der }) => ifDecodable(() => parsePublicKey(der)));
  if (!key || others.length > 0)
    throw fileError(source, 'it does not hold exactly one public or private key');
  return key;
}
