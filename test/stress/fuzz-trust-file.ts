// The target for trust files. Besides not crashing, every error names its file, and no distrusted key is a root.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { readTrustFile } from '../../src/cli/trust-file/read.js';
import { TampHsmError, usageError } from '../../src/core/common/errors.js';
import { readSources } from '../../src/io/files/trust.js';
import { listText } from '../../src/core/formats/text.js';
import { isTrustFile } from '../../src/core/formats/trust-file.js';
import { certdata, LEVEL, nssRoot } from '../formats/samples.js';
import { certificate, GOLD, Key, named, pem } from '../support/pki.js';

const [a, b, c] = [new Key(), new Key(), new Key()];
const FILES = {
  a: pem(certificate(a)),
  b: named(b, { pathLength: 1 }),
  c: certdata(
    nssRoot(certificate(c), { serverDate: '240101000000Z' }),
    nssRoot(certificate(a)),
    nssRoot(certificate(new Key(), c, { serial: 2 }), { server: LEVEL.never }),
  ),
};
const SEEDS = [
  `# Ours\ntamp-hsm: 1\nroots:\n  - from: c\n    take: serverAuth\n    except: [${a.hexId}]\n    why: >\n      A list\n  - from: a\n    permit: &p [dns:a.example, "ip:10.0.0.0/8"]\n  - { from: a, set: [x, y], permit: *p }\ndistrust:\n  - from: b\n`,
  `---\ntamp-hsm: '1'\nroots:\n- from: b\n  policy: ${GOLD}\n  require-explicit-policy: true\n  path-length: 0\n  purpose: clientAuth\n  distrust-after: 2030-01-31\n  exclude: dn:O=Example\n`,
  JSON.stringify({
    'tamp-hsm': 1,
    roots: [{ from: 'c', take: 'serverAuth', set: 'x' }],
    distrust: [{ from: 'a', why: 'Lost' }],
  }),
].flatMap((text) => [Buffer.from(text), Buffer.from(text.replaceAll('\n', '\r\n'))]);

export function trustFileTarget(_, bytes, random) {
  const input = bytes(random.pick(SEEDS));
  const folder = mkdtempSync(join(tmpdir(), 'tamp-fuzz-'));
  try {
    const isTold = isTrustFile({ bytes: input, text: listText(input) });
    const file = readTrustFile(join(folder, 'trust.yaml'), input);
    const entries = [...file.roots, ...file.distrust];
    // A mutated path could name any file on the machine.
    if (entries.some(({ from }) => !from.startsWith(`${folder}/`)))
      throw usageError('trust.yaml leads elsewhere');
    assert(isTold || entries.length === 0, 'a trust file was not told from other files');
    for (const [name, content] of Object.entries(FILES)) writeFileSync(join(folder, name), content);
    const { roots, barred } = readSources([file], [], () => {}, {});
    const keys = [...roots, ...barred].map(({ anchor }) => anchor.key.identity);
    assert.equal(new Set(keys).size, keys.length);
  } catch (error) {
    if (error instanceof TampHsmError) assert.match(error.message, /trust\.yaml/);
    throw error;
  } finally {
    rmSync(folder, { recursive: true });
  }
}
