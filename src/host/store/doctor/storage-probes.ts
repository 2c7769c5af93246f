// Tries what a store in the token's own objects needs.
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { MAX_ANCHOR_BYTES, MAX_ANCHORS } from '../../../core/common/limits.js';
import { tryWriting } from '../../../io/files/write.js';
import { createCertificateObject } from '../../../io/token/objects.js';
import { whyDataIsUnsafe } from '../../../io/token/quirks.js';
import { CKA, type Token, type TokenObject } from '../../../io/token/token.js';
import { hostSigningKey } from '../../../core/x509/signature.js';
import { MANIFEST_BYTES_PER_ANCHOR } from '../objects/provision.js';
import { makeReplyCertificate } from '../reply-certificate.js';
import { attempt, demand, destroyIfAble, type ProbeResult, PROBE, using, works } from './finding.js';

/** A system's bundle: this many roots, of about this size. */
const ROOTS = 150;
const ROOT_BYTES = 1200;
const LARGEST_ROOT_BYTES = 2048;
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
const EMPTY_MANIFEST_BYTES = 512;
const LABEL_SIZES = [32, 40, 64, 128, 255];
const NEEDED_LABEL_BYTES = 40;
const NEEDS = 'a store here needs --state-dir';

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

function create(token: Token, bytes: number): TokenObject {
  demand(token.directory?.hasRoom([bytes]) ?? true, 'the disk is full');
  return token.createData(PROBE, PROBE, randomBytes(bytes));
}

/** What every commit needs. */
export function storageProbes(token: Token): ProbeResult[] {
  const data = attempt('data objects', NEEDS, () => {
    const unsafe = whyDataIsUnsafe(token.found);
    if (unsafe) throw new Error(unsafe);
    const application = using(token, create(token, 16), (object) => token.read(object, CKA.APPLICATION));
    if (application?.[0]?.toString() === PROBE) return 'created, read back and destroyed';
    return {
      status: 'warning',
      detail: 'CKA_APPLICATION is not kept, so what an interrupted commit leaves behind is never cleared',
    };
  });
  if (!works(data)) return [data];
  const size = attempt('object size', NEEDS, () => {
    const bytes = largest(VALUE_SIZES, (length) => token.destroy(create(token, length)));
    if (bytes === VALUE_SIZES.at(-1)) return `${bytes} bytes work, enough for the largest store`;
    const anchors = Math.max(1, Math.floor((bytes - EMPTY_MANIFEST_BYTES) / MANIFEST_BYTES_PER_ANCHOR));
    return {
      status: 'warning',
      detail: `${bytes} bytes work and the next size tried does not, which limits a store to about ${anchors} anchors`,
    };
  });
  const labels = attempt(
    'labels',
    `counters need ${NEEDED_LABEL_BYTES} bytes that can be changed, so ${NEEDS}`,
    () => {
      const bytes = using(token, create(token, 16), (object) =>
        largest(LABEL_SIZES, (length) => token.relabel(object, 'x'.repeat(length))),
      );
      demand(bytes >= NEEDED_LABEL_BYTES, `only ${bytes} bytes are kept`);
      return `can be changed, and ${bytes} bytes are kept`;
    },
  );
  return [data, size, labels];
}

export function certificateProbe(token: Token): ProbeResult {
  return attempt('reply certificate', NEEDS, () => {
    const signer = hostSigningKey(generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey);
    const certificate = makeReplyCertificate(signer, { uri: 'urn:example:doctor' });
    const found = using(token, createCertificateObject(token, certificate, PROBE, randomBytes(20)), () =>
      token.find({ token: true, private: true, label: PROBE }),
    );
    demand(found.length > 0, 'a certificate does not stay private');
    return 'a private certificate object can be stored';
  });
}

/** During a commit there are two manifests. */
export function roomProbe(token: Token): ProbeResult {
  return attempt(`room for ${ROOTS} roots`, NEEDS, () => {
    const manifest = EMPTY_MANIFEST_BYTES + ROOTS * MANIFEST_BYTES_PER_ANCHOR;
    const made: TokenObject[] = [];
    try {
      for (const bytes of [
        manifest,
        manifest,
        LARGEST_ROOT_BYTES,
        ...Array<number>(ROOTS + 4).fill(ROOT_BYTES),
      ])
        made.push(create(token, bytes));
    } finally {
      destroyIfAble(token, made);
    }
    return 'they were stored, with their manifest, and removed';
  });
}

/** The folder is made by `init`, so this looks at the nearest one that is there. */
export function folderProbe(stateDir: string): ProbeResult {
  return attempt('state folder', 'choose another --state-dir', () => {
    let nearest = stateDir;
    while (!existsSync(nearest)) nearest = dirname(nearest);
    tryWriting(join(nearest, '.tamp-hsm-doctor'), 0);
    return `${nearest} can be written`;
  });
}

export function softHsmProbes({ directory }: Token): ProbeResult[] {
  if (!directory) return [];
  const { path, isSynchronous, hasKeyFileCopy } = directory;
  const risk = `SoftHSM never flushes, so a power cut can lose confirmed changes; run \`chattr -R +S ${path} && chattr +D ${path}\`, or mount it with sync,dirsync`;
  return [
    {
      check: 'synchronous directory',
      status: isSynchronous ? 'ok' : 'warning',
      detail: isSynchronous
        ? `${path} is synchronous`
        : `${path} is ${isSynchronous === false ? 'not' : 'not known to be'} synchronous. ${risk}`,
    },
    {
      check: 'key file copy',
      status: hasKeyFileCopy ? 'ok' : 'warning',
      detail: hasKeyFileCopy
        ? 'saved, in case a kill during login destroys the original'
        : 'there is none yet; `init`, `process` and the daemon each save one',
    },
  ];
}
