// SoftHSM, made to behave as the PKCS#11 modules of Google's and AWS's KMS do in their source.
import { KeyGenMechanism } from 'graphene-pk11';
import pkcs11js from 'pkcs11js';
import { afterEach, expect, it } from 'vitest';
import { P256 } from '../../src/core/x509/public-key.js';
import { signingScheme, verifyOnHost } from '../../src/core/x509/signature.js';
import { withSigningKey } from '../../src/desk/keys/access.js';
import { withToken } from '../../src/io/token/access.js';
import { tokenConfig } from '../../src/io/token/config.js';
import { pinUpFront } from '../../src/io/token/pin-up-front.js';
import { binding, ckr, endFaults, intercept } from '../support/faults.js';
import { blankRig } from '../support/fixtures.js';
import { PIN } from '../support/rig.js';

afterEach(endFaults);

async function kms([mechanism, size] = [KeyGenMechanism.EC, { paramsEC: P256.parameters } as object]) {
  const rig = blankRig();
  const naming = { token: true, label: 'manager', id: Buffer.of(1) };
  await withToken(rig.config, ({ session }) =>
    session.generateKeyPair(mechanism, { ...naming, ...size }, { ...naming, sign: true }),
  );
  intercept('C_GetTokenInfo', (real) => ({ ...real(), flags: real().flags & ~pkcs11js.CKF_LOGIN_REQUIRED }));
  const logIn = binding.C_Login.bind(binding);
  intercept('C_OpenSession', (real) => {
    const session = real();
    logIn(session, pkcs11js.CKU_USER, PIN);
    return session;
  });
  const login = intercept('C_Login', (real) => real());
  const signs = (times) =>
    withSigningKey(rig.uri.replace('?', ';object=manager?'), {}, (signer) =>
      Array.from({ length: times }, (_, index) => Buffer.from(`${index}`)).every((data) =>
        verifyOnHost(signer.key, signingScheme(signer.key), data, signer.sign(data)),
      ),
    );
  return { config: tokenConfig(rig.config.uri, {}), login, signs };
}

it('needs no PIN, to sign or to serve', async () => {
  const { config, login, signs } = await kms();
  expect(await signs(1)).toBe(true);
  expect((await pinUpFront(config)).value).toBe('');
  expect(login).not.toHaveBeenCalled();
});

it.each([0, 32])('recovers a signature whose number at byte %i is not padded', async (at) => {
  const { signs } = await kms();
  let start;
  intercept('C_SignInit', (real) => (start = real)());
  intercept('C_Sign', (real) => {
    for (let raw = real(); ; start(), raw = real())
      if (raw[at] === 0) return Buffer.concat([raw.subarray(0, at), raw.subarray(at + 1)]);
  });
  expect(await signs(3)).toBe(true);
});

it('asks for 8 random bytes, and stops after a clear refusal', async () => {
  const { config } = await kms();
  const random = intercept('C_GenerateRandom', () => {
    throw ckr('FUNCTION_NOT_SUPPORTED');
  });
  expect(await withToken(config, (token) => [token.ping(), token.ping()])).toEqual([true, true]);
  expect(random.mock.calls.map(([, bytes]) => bytes.length)).toEqual([8]);
});

it('names the RSA scheme that it needs', async () => {
  const { signs } = await kms([
    KeyGenMechanism.RSA,
    { modulusBits: 2048, publicExponent: Buffer.of(1, 0, 1) },
  ]);
  intercept('C_SignInit', () => {
    throw ckr('MECHANISM_INVALID');
  });
  await expect(signs(1)).rejects.toMatchObject({
    hint: expect.stringContaining('RSA_SIGN_PKCS1_3072_SHA256'),
  });
});
