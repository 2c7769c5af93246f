// Tries on a token each operation that the product needs. Lists of mechanisms mislead, so nothing is taken on trust.
import { constants, generateKeyPairSync, type KeyObject, randomBytes, sign } from 'node:crypto';
import { wrapWithPadding } from '../anchor/contingency.js';
import { messageOf } from '../common/errors.js';
import { MAX_ANCHOR_BYTES, MAX_ANCHORS } from '../common/limits.js';
import type { Scheme } from '../x509/algorithm.js';
import { parseName } from '../x509/name-string.js';
import { hostSigningKey, signingScheme, verifyOnHost } from '../x509/signature.js';
import { TokenCrypto } from './crypto.js';
import { readPublicKeyObject } from './keys.js';
import { createPublicKeyObject, takeInventory } from './objects.js';
import { generateKeyPair, type ReplyKeyType } from './signing.js';
import { CKA, type Token, type TokenObject } from './token.js';

export interface Finding {
  readonly check: string;
  /** `warning`: it works, with a risk. `missing`: some of the product cannot. */
  readonly status: 'ok' | 'warning' | 'missing';
  readonly detail: string;
}

const APPLICATION = 'tamp-hsm doctor';
const SUBJECT = parseName('CN=tamp-hsm doctor').der;
const MANIFEST_BYTES_PER_ANCHOR = 112;
const VALUE_SIZES = [
  1024,
  2048,
  4096,
  8192,
  16_384,
  MAX_ANCHOR_BYTES,
  256 * 1024,
  (MAX_ANCHORS + 100) * MANIFEST_BYTES_PER_ANCHOR,
];
const LABEL_SIZES = [32, 40, 64, 128, 255];
const NEEDED_LABEL_BYTES = 40;
const SAMPLE = Buffer.from('tamp-hsm doctor');

export function probeToken(token: Token): Finding[] {
  removeProbeObjects(token);
  try {
    const crypto = new TokenCrypto(token);
    return [
      ...storageProbes(token),
      ...signatureProbes(crypto),
      attempt(
        'contingency key unwrap',
        'a store here cannot have a contingency key; use `keygen --apex --no-contingency`',
        () => probeUnwrap(crypto),
      ),
      attempt('reply key, P-256', 'use `init --reply-key rsa`', () => probeReplyKey(token, 'p256')),
      attempt('reply key, RSA', 'use the default reply key', () => probeReplyKey(token, 'rsa')),
      ...softHsmProbes(token),
    ];
  } finally {
    removeProbeObjects(token);
  }
}

/** Also those of a run that was killed. */
function removeProbeObjects(token: Token): void {
  const { data, keys } = takeInventory(token);
  const ours = [
    ...data.filter(({ application }) => application === APPLICATION),
    ...keys.filter(({ subject }) => subject.equals(SUBJECT)),
  ];
  for (const { object } of ours) token.destroy(object);
}

function attempt(check: string, consequence: string, probe: () => string | Omit<Finding, 'check'>): Finding {
  try {
    const result = probe();
    return { check, ...(typeof result === 'string' ? { status: 'ok', detail: result } : result) };
  } catch (error) {
    return { check, status: 'missing', detail: `${messageOf(error)}; ${consequence}` };
  }
}

function demand(condition: boolean, problem: string): void {
  if (!condition) throw new Error(problem);
}

function using<T>(token: Token, object: TokenObject, use: (object: TokenObject) => T): T {
  try {
    return use(object);
  } finally {
    token.destroy(object);
  }
}

/** The largest size that works, if the smallest does. */
function largest(sizes: readonly number[], probe: (size: number) => void): number {
  let best = 0;
  for (const size of sizes) {
    try {
      probe(size);
    } catch (error) {
      if (best === 0) throw error;
      break;
    }
    best = size;
  }
  return best;
}

function storageProbes(token: Token): Finding[] {
  const cannot = 'this token cannot hold a store';
  const withData = <T>(label: string, value: Buffer, use: (object: TokenObject) => T): T => {
    demand(token.directory?.hasRoom([value.length]) ?? true, 'the disk is full');
    return using(token, token.createData(APPLICATION, label, value), use);
  };
  const data = attempt('data objects', cannot, () =>
    withData(APPLICATION, SAMPLE, (object) =>
      token.read(object, CKA.APPLICATION)?.[0]?.toString() === APPLICATION
        ? 'created, read back and destroyed'
        : {
            status: 'warning',
            detail:
              'CKA_APPLICATION is not kept, so what an interrupted commit leaves behind is never cleared',
          },
    ),
  );
  const apexKey = attempt('apex key object', cannot, () => {
    const { key, keyId } = hostSigningKey(generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey);
    const stored = using(token, createPublicKeyObject(token, key, keyId, SUBJECT), (object) =>
      readPublicKeyObject(token, object),
    );
    demand(stored?.fingerprint === key.fingerprint, 'a public key does not read back');
    return 'a public key can be stored';
  });
  if (data.status === 'missing') return [data, apexKey];
  const size = attempt('object size', cannot, () => {
    const bytes = largest(VALUE_SIZES, (length) => withData(APPLICATION, randomBytes(length), () => {}));
    if (bytes === VALUE_SIZES.at(-1)) return `${bytes} bytes work, enough for the largest store`;
    const anchors = Math.max(1, Math.floor((bytes - 512) / MANIFEST_BYTES_PER_ANCHOR));
    return {
      status: 'warning',
      detail: `${bytes} bytes work and the next size tried does not, which limits a store to about ${anchors} anchors`,
    };
  });
  const labels = attempt(
    'labels',
    `counters need ${NEEDED_LABEL_BYTES} bytes that can be changed, so ${cannot}`,
    () => {
      const bytes = withData(APPLICATION, SAMPLE, (object) =>
        largest(LABEL_SIZES, (length) => token.relabel(object, 'x'.repeat(length))),
      );
      demand(bytes >= NEEDED_LABEL_BYTES, `only ${bytes} bytes are kept`);
      return `can be changed, and ${bytes} bytes are kept`;
    },
  );
  return [data, size, labels, apexKey];
}

function signatureProbes(crypto: TokenCrypto): Finding[] {
  const rsa = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;
  const curve = (namedCurve: string): KeyObject => generateKeyPairSync('ec', { namedCurve }).privateKey;
  const cases: [string, KeyObject, Scheme?][] = [
    ['RSA PKCS#1 v1.5', rsa],
    ['RSA-PSS', rsa, { kind: 'pss', hash: 'sha256', saltLength: 32 }],
    ['ECDSA P-256', curve('P-256')],
    ['ECDSA P-384', curve('P-384')],
    ['ECDSA P-521', curve('P-521')],
    ['Ed25519', generateKeyPairSync('ed25519').privateKey],
  ];
  return cases.map(([name, privateKey, pss]) =>
    attempt(`verify ${name}`, 'managers must sign with another algorithm', () => {
      const signer = hostSigningKey(privateKey);
      const scheme = pss ?? signingScheme(signer.key);
      const signature = pss
        ? sign(pss.hash, SAMPLE, {
            key: privateKey,
            padding: constants.RSA_PKCS1_PSS_PADDING,
            saltLength: 32,
          })
        : signer.sign(SAMPLE);
      demand(crypto.verifyOnce(signer.key, scheme, SAMPLE, signature), 'a good signature is refused');
      demand(
        !crypto.verifyOnce(signer.key, scheme, SAMPLE.subarray(1), signature),
        'a BAD signature is accepted',
      );
      return 'accepts a good signature and refuses a bad one';
    }),
  );
}

function probeUnwrap(crypto: TokenCrypto): string {
  const [secret, plaintext] = [randomBytes(32), randomBytes(91)];
  const wrapped = wrapWithPadding(secret, plaintext);
  demand(crypto.unwrap(secret, wrapped)?.equals(plaintext) === true, 'the result is wrong');
  demand(crypto.unwrap(randomBytes(32), wrapped) === undefined, 'a wrong secret is accepted');
  return 'AES key wrap with padding gives the known answer';
}

function probeReplyKey(token: Token, type: ReplyKeyType): string {
  const { signer, objects } = generateKeyPair(token, type, {
    token: false,
    label: APPLICATION,
    id: randomBytes(20),
    subject: SUBJECT,
  });
  try {
    demand(
      verifyOnHost(signer.key, signingScheme(signer.key), SAMPLE, signer.sign(SAMPLE)),
      'its signature does not verify',
    );
    return 'generated on the token, and signs';
  } finally {
    for (const object of objects) token.destroy(object);
  }
}

function softHsmProbes({ directory }: Token): Finding[] {
  if (!directory) return [];
  const { path, isSynchronous, hasKeyFileCopy } = directory;
  const risk = `SoftHSM never flushes, so a power cut can lose confirmed changes; run \`chattr -R +S ${path} && chattr +D ${path}\`, or mount it with sync,dirsync`;
  return [
    isSynchronous
      ? { check: 'synchronous directory', status: 'ok', detail: `${path} is synchronous` }
      : {
          check: 'synchronous directory',
          status: 'warning',
          detail: `${path} is ${isSynchronous === false ? 'not' : 'not known to be'} synchronous. ${risk}`,
        },
    hasKeyFileCopy
      ? {
          check: 'key file copy',
          status: 'ok',
          detail: 'saved, in case a kill during login destroys the original',
        }
      : {
          check: 'key file copy',
          status: 'warning',
          detail: 'there is none yet; `init`, `process` and the daemon each save one',
        },
  ];
}
