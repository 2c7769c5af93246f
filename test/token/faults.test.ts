// A fault of the token is never a verdict, and a verdict is never a fault.
import { ObjectClass } from 'graphene-pk11';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { Store } from '../../src/host/store/store.js';
import { withToken } from '../../src/io/token/access.js';
import { call, watchTokenCalls } from '../../src/io/token/errors.js';
import { attributeIn, binding, ckr, disguise, endFaults, intercept } from '../support/faults.js';
import { OK, openStore, provisioned } from '../support/fixtures.js';
import { contingency, info, Key, named } from '../support/pki.js';
import { apexUpdate, QUERY, query, reveal } from '../support/tamp.js';
import pkcs11js from 'pkcs11js';

afterEach(endFaults);

const VENDOR = new Error('CKR_VENDOR_DEFINED:2147483761');
const forged = {
  signature: (good) => good.map((byte, index) => (index === good.length - 1 ? byte ^ 1 : byte)),
};
const tokenFault = { code: expect.stringMatching(/^ERR_TOKEN_/) };

/** The operation ends, as it does on a real token, and then the call fails. */
function failVerify(error, when = (_good: boolean) => true) {
  intercept('C_Verify', (real) => {
    let verdict;
    try {
      verdict = real();
    } catch (refusal) {
      throw when(false) ? error : refusal;
    }
    if (when(true)) throw error;
    return verdict;
  });
}

describe.each([ckr('GENERAL_ERROR'), ckr('DEVICE_MEMORY'), ckr('DEVICE_ERROR'), VENDOR])(
  'C_Verify with $message',
  (error) => {
    it('for a good request is a fault, and does not use up its number', async () => {
      const store = await openStore();
      failVerify(error);
      await expect(store.send(query(1))).rejects.toMatchObject(tokenFault);
      endFaults();
      expect(await store.outcome(query(1))).toBe('answered');
    });

    it('as its word for "no" refuses a forgery without a reconnect, and takes a new apex', async () => {
      const store = await openStore();
      failVerify(error, (good) => !good);
      const login = vi.spyOn(binding, 'C_Login');
      expect(await store.outcome(query(1), store.apex, forged)).toBe('signatureFailure');
      expect(await store.outcome(apexUpdate(1, info(new Key())))).toEqual(OK);
      expect(login).not.toHaveBeenCalled();
    });
  },
);

it('a fault at every second call is no verdict either', async () => {
  const store = await openStore();
  let calls = 0;
  failVerify(ckr('GENERAL_ERROR'), () => calls++ % 2 === 0);
  await expect(store.send(query(1))).rejects.toMatchObject(tokenFault);
});

it.each(['FUNCTION_FAILED', 'SIGNATURE_INVALID'])(
  'an apex is not installed if its algorithm always gives %s',
  async (code) => {
    const store = await openStore();
    let isEdDsa = false;
    intercept('C_VerifyInit', (real, _, { mechanism }) => {
      isEdDsa = mechanism === 0x1057;
      return real();
    });
    failVerify(ckr(code), () => isEdDsa);
    await store.send(apexUpdate(1, info(new Key('ed25519')))).catch(() => {});
    expect((await store.send(query(2))).anchors).toEqual([store.rig.apexAnchor]);
  },
);

it('a failed unwrap of the right secret is a fault', async () => {
  const [apex, spare] = [new Key(), new Key()];
  const wrapped = contingency(spare);
  const store = await openStore({ apex, apexAnchor: info(apex, { exts: [wrapped.extension] }) });
  const recover = (secret) =>
    store.outcome(apexUpdate(0, info(new Key())), spare, { unsigned: [reveal(secret)] });
  expect(await recover(Buffer.alloc(32))).toBe('contingencyPublicKeyDecrypt');
  intercept('C_UnwrapKey', () => {
    throw ckr('GENERAL_ERROR');
  });
  await expect(recover(wrapped.secret)).rejects.toMatchObject(tokenFault);
});

it('a token that wants Ed25519 points raw gets them so', async () => {
  intercept('C_CreateObject', (real, session, template) => {
    const point = attributeIn(template, 'KEY_TYPE') === 0x40 && attributeIn(template, 'EC_POINT');
    if (point && point.length !== 32) throw ckr('ATTRIBUTE_VALUE_INVALID');
    const forSoftHsm = (item) =>
      item.value === point ? { ...item, value: Buffer.concat([Buffer.of(4, 32), point]) } : item;
    return point ? real(session, template.map(forSoftHsm)) : real();
  });
  expect(await (await openStore({ apex: new Key('ed25519') })).outcome(query(1))).toBe('answered');
});

it('imported keys do not pile up on a token that stores session keys', async () => {
  disguise();
  const manager = new Key();
  const store = await openStore({ anchors: [named(manager, {}, QUERY)] });
  const publicKeys = () =>
    withToken(store.rig.config, (token) => token.find({ class: ObjectClass.PUBLIC_KEY }).length);
  await store.store.close();
  const before = await publicKeys();
  intercept('C_CreateObject', (real, session, template) =>
    real(
      session,
      template.map((item) => (item.type === pkcs11js.CKA_TOKEN ? { ...item, value: true } : item)),
    ),
  );
  // As a killed process leaves it.
  await withToken(store.rig.config, (token) =>
    token.create({
      class: ObjectClass.PUBLIC_KEY,
      token: false,
      label: 'tamp-hsm session key',
      keyType: 0,
      modulus: Buffer.alloc(256, 255),
      publicExponent: Buffer.of(3),
    }),
  );
  await store.reopen();
  await store.send(query(1), manager);
  await store.store.close();
  expect(await publicKeys()).toBe(before);
});

it.each([
  ["a vendor's code is a fault that may pass", VENDOR, 0, { code: 'ERR_TOKEN_UNAVAILABLE' }],
  [
    'the same is a refusal if the token has counted it',
    VENDOR,
    pkcs11js.CKF_USER_PIN_COUNT_LOW,
    { code: 'ERR_PIN_REFUSED' },
  ],
  [
    'a PIN that is not set is named as that',
    ckr('USER_PIN_NOT_INITIALIZED'),
    0,
    { message: expect.stringContaining('not set yet') },
  ],
])('at login, %s', async (_, error, flagsAfter, expected) => {
  const rig = await provisioned();
  intercept('C_Login', () => {
    intercept('C_GetTokenInfo', (real) => ({ ...real(), flags: real().flags | flagsAfter }));
    throw error;
  });
  await expect(Store.open(rig.config)).rejects.toMatchObject(expected);
});

describe("the watchdog's pulse", () => {
  let pulse = 0;
  watchTokenCalls((step) => void (pulse += step));

  it('is odd inside a nested call too', () => {
    expect(call('outer', () => [pulse % 2, call('inner', () => pulse % 2), pulse % 2])).toEqual([1, 1, 1]);
    expect(pulse % 2).toBe(0);
  });

  it('moves during one search of many objects', async () => {
    const rig = await provisioned({ anchors: Array.from({ length: 130 }, () => info(new Key())) });
    const seen = new Set();
    await withToken(rig.config, (token) => {
      intercept('C_FindObjects', (real) => seen.add(pulse) && real());
      token.find({ token: true });
    });
    expect(seen.size).toBeGreaterThan(2);
  });
});

it('a fault at login is no refusal just because somebody mistyped the PIN earlier', async () => {
  const rig = await provisioned();
  intercept('C_GetTokenInfo', (real) => ({
    ...real(),
    flags: real().flags | pkcs11js.CKF_USER_PIN_COUNT_LOW,
  }));
  intercept('C_Login', () => {
    throw ckr('DEVICE_ERROR');
  });
  await expect(Store.open(rig.config)).rejects.toMatchObject({ code: 'ERR_TOKEN_UNAVAILABLE' });
});
