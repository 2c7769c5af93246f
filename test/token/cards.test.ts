// Managers' keys on smart cards.
import { KeyGenMechanism } from 'graphene-pk11';
import { afterEach, expect, it, vi } from 'vitest';
import { withSigningKey } from '../../src/desk/keys/access.js';
import { withToken } from '../../src/io/token/access.js';
import { P256 } from '../../src/core/x509/public-key.js';
import { signingScheme, verifyOnHost } from '../../src/core/x509/signature.js';
import { binding, ckr, endFaults, intercept } from '../support/faults.js';
import { blankRig } from '../support/fixtures.js';
import { PIN } from '../support/rig.js';
import pkcs11js from 'pkcs11js';

afterEach(endFaults);

const DATA = Buffer.from('a request');

async function card(
  privateHalf = {},
  [mechanism, size] = [KeyGenMechanism.EC, { paramsEC: P256.parameters } as object],
) {
  const rig = blankRig();
  const naming = { token: true, label: 'manager', id: Buffer.of(1) };
  await withToken(rig.config, ({ session }) =>
    session.generateKeyPair(
      mechanism,
      { ...naming, ...size },
      { ...naming, private: true, sign: true, ...privateHalf },
    ),
  );
  const pinFile = rig.file(PIN);
  return (access: object = { pinFile }) =>
    withSigningKey(rig.uri.replace('?', ';object=manager?'), access, (signer) =>
      [1, 2].every(() => verifyOnHost(signer.key, signingScheme(signer.key), DATA, signer.sign(DATA))),
    );
}

const withFlag = (flag) => intercept('C_GetTokenInfo', (real) => ({ ...real(), flags: real().flags | flag }));

it('one that asks for the PIN at each signature gets it', async () => {
  const signsTwice = await card({ alwaysAuth: true });
  const login = vi.spyOn(binding, 'C_Login');
  expect(await signsTwice()).toBe(true);
  expect(login.mock.calls.map(([, user]) => user)).toEqual([
    pkcs11js.CKU_USER,
    pkcs11js.CKU_CONTEXT_SPECIFIC,
    pkcs11js.CKU_CONTEXT_SPECIFIC,
  ]);
});

it.each([
  ['says so', pkcs11js.CKF_WRITE_PROTECTED],
  ['does not say so', 0],
])('one that is read-only, and %s, signs', async (_, flag) => {
  const signsTwice = await card();
  withFlag(flag);
  intercept('C_OpenSession', (real, __, flags) => {
    if (flags & pkcs11js.CKF_RW_SESSION) throw ckr('TOKEN_WRITE_PROTECTED');
    return real();
  });
  expect(await signsTwice()).toBe(true);
});

it('one with a PIN pad is given no PIN', async () => {
  const signsTwice = await card();
  withFlag(pkcs11js.CKF_PROTECTED_AUTHENTICATION_PATH);
  const login = intercept('C_Login', (real, session, user) => real(session, user, PIN));
  expect(await signsTwice({})).toBe(true);
  expect(login.mock.calls.map(([, , pin]) => pin)).toEqual(['']);
});

it('an RSA key gets a buffer as long as its modulus', async () => {
  const signsTwice = await card({}, [
    KeyGenMechanism.RSA,
    { modulusBits: 2048, publicExponent: Buffer.of(1, 0, 1) },
  ]);
  const sign = vi.spyOn(binding, 'C_Sign');
  expect(await signsTwice()).toBe(true);
  // Making a key above 8,192 bits takes minutes, so this shows that the size follows the key.
  expect(sign.mock.calls[0][2].length).toBeGreaterThanOrEqual(256);
  expect(sign.mock.calls[0][2].length).toBeLessThan(512);
});
