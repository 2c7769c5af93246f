// The PKCS#11 calls that no store can avoid, straight through the binding.
import assert from 'node:assert/strict';
import p11 from 'pkcs11js';
import { P256 } from '../../src/core/x509/public-key.js';
import { PIN, type Rig, SOFTHSM } from '../support/rig.js';

const template = (values) =>
  Object.entries(values).map(([name, value]) => ({ type: p11[`CKA_${name}`], value }));
const ECDSA = { mechanism: p11.CKM_ECDSA };
const DIGEST = Buffer.alloc(32);

export function bareToken(rig: Rig) {
  process.env.SOFTHSM2_CONF = rig.env.SOFTHSM2_CONF;
  const lib = new p11.PKCS11();
  lib.load(SOFTHSM);
  lib.C_Initialize({ flags: p11.CKF_OS_LOCKING_OK });
  const session = lib.C_OpenSession(lib.C_GetSlotList(true)[0], p11.CKF_SERIAL_SESSION | p11.CKF_RW_SESSION);
  lib.C_Login(session, p11.CKU_USER, PIN);
  const { publicKey, privateKey } = lib.C_GenerateKeyPair(
    session,
    { mechanism: p11.CKM_EC_KEY_PAIR_GEN },
    template({ TOKEN: true, PRIVATE: true, VERIFY: true, EC_PARAMS: P256.parameters }),
    template({ TOKEN: true, PRIVATE: true, SIGN: true }),
  );
  const create = (value) =>
    lib.C_CreateObject(
      session,
      template({ CLASS: p11.CKO_DATA, TOKEN: true, PRIVATE: true, LABEL: '0'.repeat(40), VALUE: value }),
    );
  const sign = () => {
    lib.C_SignInit(session, ECDSA, privateKey);
    return lib.C_Sign(session, DIGEST, Buffer.alloc(64));
  };
  const [signature, counter] = [sign(), create(DIGEST)];
  const query = (number) => {
    lib.C_VerifyInit(session, ECDSA, publicKey);
    assert.ok(lib.C_Verify(session, DIGEST, signature));
    lib.C_SetAttributeValue(session, counter, template({ LABEL: String(number).padStart(40, '0') }));
    sign();
  };
  return { create, query, close: () => lib.C_Finalize() };
}
