// Signatures that are known to be good, to find out whether a token's verdicts can be believed.
import { constants, generateKeyPairSync, type KeyObject, sign } from 'node:crypto';
import { memoizeRecent } from '../../core/common/collections.js';
import type { Scheme } from '../../core/x509/algorithm.js';
import { keyMaterial, type PublicKey } from '../../core/x509/public-key.js';
import { hostSigningKey, signingScheme } from '../../core/x509/signature.js';

export interface Sample {
  readonly key: PublicKey;
  readonly scheme: Scheme;
  readonly data: Buffer;
  readonly signature: Buffer;
}

const DATA = Buffer.from('tamp-hsm sample');

const throwAwayKey = memoizeRecent(8, (kind): KeyObject => {
  if (kind === 'rsa') return generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;
  if (kind === 'ed25519') return generateKeyPairSync('ed25519').privateKey;
  return generateKeyPairSync('ec', { namedCurve: kind }).privateKey;
});

/** `kind` is `rsa`, `ed25519` or the name of a curve. */
export function sampleOf(kind: string, wanted?: Scheme): Sample {
  const privateKey = throwAwayKey(kind);
  const signer = hostSigningKey(privateKey);
  const { key } = signer;
  if (wanted?.kind !== 'pss')
    return { key, scheme: signingScheme(key), data: DATA, signature: signer.sign(DATA) };
  const padding = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 32 };
  const signature = sign(wanted.hash, DATA, { key: privateKey, ...padding });
  return { key, scheme: { ...wanted, saltLength: 32 }, data: DATA, signature };
}

export function sampleLike(key: PublicKey, scheme: Scheme): Sample {
  const material = keyMaterial(key);
  return sampleOf(material.type === 'ec' ? material.curve.name : material.type, scheme);
}
