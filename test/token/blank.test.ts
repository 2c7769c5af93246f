// `init-token` never makes a second token with a label, nor leaves one half made.
import { readdirSync, rmSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import pkcs11js from 'pkcs11js';
import { afterEach, expect, it } from 'vitest';
import { initialiseIfBlank } from '../../src/io/token/blank.js';
import { ckr, endFaults, intercept } from '../support/faults.js';
import { blankRig } from '../support/fixtures.js';
import { info, Key } from '../support/pki.js';
import { PIN, ROOT, run } from '../support/rig.js';

afterEach(endFaults);

const tokensOf = (rig) => readdirSync(join(rig.dir, 'tokens'));
const officerPin = () => Promise.resolve({ value: PIN, source: 'the test' });

function emptyRig() {
  const rig = blankRig();
  rmSync(rig.tokenDir, { recursive: true });
  rig.env.TAMP_HSM_SO_PIN = PIN;
  return rig;
}

function unreadableFor(times) {
  intercept('C_GetTokenInfo', (real) => {
    if (real().flags & pkcs11js.CKF_TOKEN_INITIALIZED && times-- > 0) throw ckr('GENERAL_ERROR');
    return real();
  });
}

it('waits for a token that is unreadable for a moment', async () => {
  const rig = blankRig();
  unreadableFor(2);
  expect(await initialiseIfBlank(rig.config, officerPin)).toBe(false);
  expect(tokensOf(rig)).toHaveLength(1);
});

it.each([
  ['does not answer', () => unreadableFor(Infinity)],
  ['has an empty key file', (rig) => truncateSync(join(rig.tokenDir, 'token.object'))],
])('refuses while a token %s', async (_, spoil) => {
  const rig = blankRig();
  spoil(rig);
  await expect(initialiseIfBlank(rig.config, officerPin)).rejects.toThrow('may be the one meant');
  expect(tokensOf(rig)).toHaveLength(1);
});

it('makes one token when two run at once', async () => {
  const rig = emptyRig();
  await Promise.all([rig.ok('init-token'), rig.ok('init-token')]);
  expect(tokensOf(rig)).toHaveLength(1);
});

it("checks the PIN's length first", async () => {
  const rig = emptyRig();
  expect(await rig.cli(['init-token'], { TAMP_HSM_PIN: '12' })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('PINs of 4 to 255 bytes'),
  });
  expect(tokensOf(rig)).toEqual([]);
});

it('lets init-token.sh choose by slot, though SoftHSM then moves the token', async () => {
  const rig = emptyRig();
  const args = [
    rig.uri.replace('?', ';slot-id=0?'),
    '--apex',
    rig.file(info(new Key())),
    '--state-dir',
    'state',
  ];
  const script = () => run(join(ROOT, 'scripts/init-token.sh'), args, { cwd: rig.dir, env: rig.env });
  expect(await script()).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(`--state-dir '${rig.dir}/state'`),
  });
  expect(await script()).toMatchObject({ code: 3, stderr: expect.stringContaining('a store already') });
  expect(tokensOf(rig)).toHaveLength(1);
});
