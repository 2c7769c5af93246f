// Tries the token's cryptography with known answers. Lists of mechanisms mislead, so nothing is taken on trust.
import { randomBytes } from 'node:crypto';
import { wrapWithPadding } from '../../../core/anchor/contingency.js';
import type { TokenCrypto } from '../../../io/token/crypto.js';
import { isDeclined } from '../../../io/token/errors.js';
import { readPublicKeyObject } from '../../../io/token/keys.js';
import { sampleOf } from '../../../io/token/samples.js';
import { generateKeyPair, type ReplyKeyType } from '../../../io/token/signing.js';
import type { Token } from '../../../io/token/token.js';
import type { Scheme } from '../../../core/x509/algorithm.js';
import { type SigningKey, signingScheme, verifyOnHost } from '../../../core/x509/signature.js';
import { attempt, demand, destroyIfAble, type ProbeResult, PROBE, PROBE_SUBJECT, using } from './finding.js';

const NEEDS = 'a store here needs --host-crypto';
const ALGORITHMS: readonly (readonly [name: string, kind: string, scheme?: Scheme])[] = [
  ['RSA PKCS#1 v1.5', 'rsa'],
  ['RSA-PSS', 'rsa', { kind: 'pss', hash: 'sha256', saltLength: 32 }],
  ['ECDSA P-256', 'P-256'],
  ['ECDSA P-384', 'P-384'],
  ['ECDSA P-521', 'P-521'],
  ['Ed25519', 'ed25519'],
];
/** What `keygen` makes by default. */
export const DEFAULT_KEY_CHECK = 'verify ECDSA P-256';

export function signatureProbes(token: Token, crypto: TokenCrypto): ProbeResult[] {
  return ALGORITHMS.map(([name, kind, wanted]) =>
    attempt(`verify ${name}`, 'such keys can manage a store here only with --host-crypto', () => {
      const { key, scheme, data, signature } = sampleOf(kind, wanted);
      token.unloadKeys();
      demand(crypto.verifyOnce(key, scheme, data, signature), 'a good signature is refused');
      token.unloadKeys();
      demand(!crypto.verifyOnce(key, scheme, data.subarray(1), signature), 'a BAD signature is accepted');
      token.unloadKeys();
      if (!wanted) crypto.checkCanVerify(key);
      return 'accepts a good signature and refuses a bad one';
    }),
  );
}

export function apexKeyProbe(token: Token, crypto: TokenCrypto): ProbeResult {
  return attempt('apex key object', `${NEEDS} or --state-dir`, () => {
    const { key } = sampleOf('P-256');
    const stored = using(token, crypto.createKeyObject(key, randomBytes(20), PROBE_SUBJECT), (object) =>
      readPublicKeyObject(token, object),
    );
    demand(stored?.fingerprint === key.fingerprint, 'a public key does not read back');
    return 'a public key can be stored';
  });
}

export function unwrapProbe(crypto: TokenCrypto): ProbeResult {
  return attempt(
    'contingency key unwrap',
    `${NEEDS}, or an apex from \`keygen --apex --no-contingency\``,
    () => {
      const [secret, plaintext] = [randomBytes(32), randomBytes(91)];
      const wrapped = wrapWithPadding(secret, plaintext);
      demand(crypto.unwrap(secret, wrapped)?.equals(plaintext) === true, 'the result is wrong');
      demand(crypto.unwrap(randomBytes(32), wrapped) === undefined, 'a wrong secret is accepted');
      return 'AES key wrap with padding gives the known answer';
    },
  );
}

export function checkSigns(signer: SigningKey): void {
  const data = Buffer.from(PROBE);
  demand(
    verifyOnHost(signer.key, signingScheme(signer.key), data, signer.sign(data)),
    'its signature does not verify',
  );
}

/**
 * `lasting` makes the pair as `init` does, to outlast the session. A session pair goes first, to find out whether
 * the token destroys keys at all: if not, each run would leave one behind.
 */
export function replyKeyProbe(token: Token, type: ReplyKeyType, lasting: boolean): ProbeResult {
  const tryPair = (onToken: boolean): boolean => {
    token.unloadKeys();
    const naming = { token: onToken, label: PROBE, id: randomBytes(20) };
    const { signer, privateKey, publicKey } = generateKeyPair(token, type, naming);
    let destroyed;
    try {
      checkSigns(signer);
    } finally {
      destroyed = destroyIfAble(token, [privateKey, publicKey]);
    }
    return destroyed;
  };
  return attempt(
    `reply key, ${type === 'rsa' ? 'RSA' : 'P-256'}`,
    'a store here needs another kind of reply key',
    () => {
      let canDestroy = true;
      try {
        canDestroy = tryPair(false);
      } catch (error) {
        // Some tokens make no session keys.
        if (!lasting || !isDeclined(error)) throw error;
      }
      if (lasting && canDestroy) tryPair(true);
      return 'generated on the token, and signs';
    },
  );
}
