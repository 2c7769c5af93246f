// A dead token, a lockout, an expired PIN and a choosy module are each taken for what they are.
import pkcs11js from 'pkcs11js';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { diagnose } from '../../src/host/store/doctor/diagnose.js';
import { Store } from '../../src/host/store/store.js';
import { withToken } from '../../src/io/token/access.js';
import { attributeIn, binding, ckr, endFaults, intercept, lacking } from '../support/faults.js';
import { blankRig, OpenStore, openStore, provisioned } from '../support/fixtures.js';
import { query } from '../support/tamp.js';

afterEach(endFaults);

function failing(code, ...methods) {
  for (const method of methods)
    intercept(method, () => {
      throw ckr(code);
    });
}
const flagged = (flag) => intercept('C_GetTokenInfo', (real) => ({ ...real(), flags: real().flags | flag }));
const doctor = (rig) =>
  withToken(rig.config, (token) => diagnose(token, { stateDir: rig.stateDir }, undefined));

describe('the probe', () => {
  it.each(['GENERAL_ERROR', 'DEVICE_REMOVED'])(
    'fails at once if all but cached attributes gives %s',
    async (code) => {
      const { store } = await openStore();
      failing(code, 'C_GenerateRandom', 'C_Sign');
      await expect(store.read()).rejects.toMatchObject({ code: 'ERR_TOKEN_UNAVAILABLE' });
    },
  );

  it.each(['RANDOM_NO_RNG', 'GENERAL_ERROR'])(
    'passes on a token that signs, but has %s for random bytes',
    async (code) => {
      const { store } = await openStore();
      failing(code, 'C_GenerateRandom');
      expect((await store.read()).state.anchors).toHaveLength(1);
    },
  );

  it('asks for a signature only now and then, and fails until it gets one', async () => {
    const clock = vi.spyOn(performance, 'now').mockReturnValue(0);
    const { store } = await openStore();
    failing('GENERAL_ERROR', 'C_Sign');
    await store.read();
    clock.mockReturnValue(5000);
    await expect(store.read()).rejects.toThrow('sign');
    await expect(store.read()).rejects.toThrow('sign');
  });
});

describe('a lockout', () => {
  it('is waited out, and a wrong PIN after it is tried once', async () => {
    const { store } = await openStore();
    failing('DEVICE_REMOVED', 'C_GenerateRandom');
    await expect(store.read()).rejects.toThrow('CKR_DEVICE_REMOVED');
    endFaults();
    failing('PIN_LOCKED', 'C_Login');
    const lockout = { code: 'ERR_TOKEN_UNAVAILABLE', message: expect.stringContaining('lockout') };
    await expect(store.read()).rejects.toMatchObject(lockout);
    endFaults();
    failing('PIN_INCORRECT', 'C_Login');
    await expect(store.read()).rejects.toMatchObject({ code: 'ERR_PIN_REFUSED' });
    await expect(store.read()).rejects.toMatchObject({ code: 'ERR_PIN_REFUSED' });
    expect(vi.spyOn(binding, 'C_Login')).toHaveBeenCalledTimes(1);
  });

  it('is final if this very try has locked the PIN', async () => {
    const rig = await provisioned();
    intercept('C_Login', () => {
      flagged(pkcs11js.CKF_USER_PIN_LOCKED);
      throw ckr('PIN_LOCKED');
    });
    await expect(Store.open(rig.config)).rejects.toMatchObject({ code: 'ERR_PIN_REFUSED' });
  });
});

it('a PIN that is refused at a signature is not tried again', async () => {
  const store = await openStore();
  failing('PIN_INCORRECT', 'C_Sign');
  await expect(store.send(query(1))).rejects.toMatchObject({ code: 'ERR_PIN_REFUSED' });
  endFaults();
  await expect(store.store.read()).rejects.toMatchObject({ code: 'ERR_PIN_REFUSED' });
});

describe('an expired PIN', () => {
  const expired = {
    code: 'ERR_PIN_REFUSED',
    message: expect.stringContaining('has expired'),
    hint: expect.stringContaining('change it'),
  };

  it.each(['C_Login', 'C_CreateObject', 'C_GenerateKeyPair', 'C_VerifyInit', 'C_SignInit'])(
    'is named by init and doctor when %s says so',
    async (method) => {
      const rig = blankRig('default');
      failing('PIN_EXPIRED', method);
      await expect(doctor(rig)).rejects.toMatchObject(expired);
      await expect(rig.provision()).rejects.toMatchObject(expired);
    },
  );

  it.each(['C_VerifyInit', 'C_Verify', 'C_SignInit'])(
    'is no verdict on a request when %s says so',
    async (method) => {
      const store = await openStore({ kind: 'default' });
      failing('PIN_EXPIRED', method);
      await expect(store.send(query(1))).rejects.toMatchObject(expired);
    },
  );

  it('is a warning of doctor while it is only a flag', async () => {
    flagged(pkcs11js.CKF_USER_PIN_TO_BE_CHANGED);
    expect((await doctor(blankRig())).checks[0]).toMatchObject({ check: 'PIN', status: 'warning' });
  });
});

it('a store is made, and found again, on a module that refuses what a YubiHSM 2 does', async () => {
  lacking('C_CreateObject');
  intercept('C_GenerateKeyPair', (real, _session, _mechanism, publicHalf) => {
    if (['SUBJECT', 'PRIVATE'].some((name) => attributeIn(publicHalf, name)))
      throw ckr('ATTRIBUTE_TYPE_INVALID');
    return real();
  });
  intercept('C_GetAttributeValue', (real, _session, _object, template) => {
    if (template.some(({ type }) => type === pkcs11js.CKA_SUBJECT)) throw ckr('ATTRIBUTE_TYPE_INVALID');
    return real();
  });
  const rig = blankRig('state-dir and host-crypto');
  expect(await doctor(rig)).toMatchObject({ usable: true, needs: ['state-dir', 'host-crypto'] });
  await rig.provision();
  await expect(withToken(rig.config, (token) => diagnose(token, {}, undefined))).resolves.toMatchObject({
    store: 'damaged',
  });
  expect(await (await OpenStore.on(rig)).outcome(query(1))).toBe('answered');
});
