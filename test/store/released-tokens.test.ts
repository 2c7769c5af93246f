// Tokens as released versions wrote them, with test keys only. They are never rewritten: a new format adds its own.
import { cpSync, existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { readAnchors } from '../../src/index.js';
import { readPem } from '../../src/core/formats/pem.js';
import { parseCertificate } from '../../src/core/x509/certificate.js';
import { blankRig } from '../support/fixtures.js';
import { ROOT, SOFTHSM } from '../support/rig.js';

const FIXTURES = join(ROOT, 'test/fixtures');
/** The one on a TPM is opened with the TPM's tests. */
const ON_SOFTHSM = readdirSync(FIXTURES).filter((name) => existsSync(join(FIXTURES, name, 'tokens')));

function copyOf(fixture) {
  const rig = blankRig();
  const contents = JSON.parse(readFileSync(join(FIXTURES, fixture, 'contents.json'), 'utf8'));
  rmSync(rig.tokenDir, { recursive: true });
  cpSync(join(FIXTURES, fixture, 'tokens'), join(rig.dir, 'tokens'), { recursive: true });
  rig.env.TAMP_HSM_TOKEN = `pkcs11:token=${contents.label}?module-path=${SOFTHSM}`;
  rig.env.TAMP_HSM_PIN = contents.pin;
  if (existsSync(join(FIXTURES, fixture, 'state'))) {
    rig.env.TAMP_HSM_STATE_DIR = join(rig.dir, 'state');
    cpSync(join(FIXTURES, fixture, 'state'), rig.env.TAMP_HSM_STATE_DIR, { recursive: true });
  }
  rig.certificate = parseCertificate(readPem(Buffer.from(contents.certificate))[0].der);
  return { rig, contents };
}

it.each(ON_SOFTHSM)('%s has all its anchors, communities and counters', async (fixture) => {
  const { rig, contents } = copyOf(fixture);
  expect(JSON.parse((await rig.ok('list', '--json')).stdout)).toMatchObject(contents.listed);
  expect((await rig.ok('identity')).stdout).toBe(contents.certificate);

  process.env.SOFTHSM2_CONF = rig.env.SOFTHSM2_CONF;
  const stored = await readAnchors({
    token: rig.env.TAMP_HSM_TOKEN,
    pin: contents.pin,
    stateDir: rig.env.TAMP_HSM_STATE_DIR,
  });
  expect(stored.map(({ anchor }) => Buffer.from(anchor.toDer()).toString('base64'))).toEqual(
    contents.anchors,
  );
});

it.each(ON_SOFTHSM)("%s refuses each signer's last number, and takes the next", async (fixture) => {
  const { rig, contents } = copyOf(fixture);
  const outcomes = [];
  for (const { about, der } of contents.requests) {
    await rig.cli(['process', rig.file(Buffer.from(der, 'base64')), '--out', about]);
    outcomes.push({ about, outcome: String(rig.read(rig.contents(about)).outcome) });
  }
  expect(outcomes).toEqual(contents.requests.map(({ about, outcome }) => ({ about, outcome })));
});
