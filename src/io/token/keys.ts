// Keys and signature schemes in the terms of PKCS#11.
import {
  type ITemplate,
  KeyType,
  MechanismEnum,
  type MechanismType,
  ObjectClass,
  RsaMgf,
  RsaPssParams,
} from 'graphene-pk11';
import { digest, withoutLeadingZeros } from '../../core/common/bytes.js';
import { ifDecodable, splitDer, Tag } from '../../core/der/read.js';
import { NULL, octets, oid, sequence } from '../../core/der/write.js';
import { ED25519, encodeHash, type Hash, type Scheme } from '../../core/x509/algorithm.js';
import {
  curveOf,
  type KeyMaterial,
  keyMaterial,
  type PublicKey,
  publicKeyFrom,
} from '../../core/x509/public-key.js';
import { CKA, type Token, type TokenObject } from './token.js';

// PKCS#11 v3.0, which the binding predates.
const CKK_EC_EDWARDS = 0x40;
const CKM_EDDSA = 0x1057;

const PSS_HASHES: Readonly<Record<Hash, readonly [MechanismEnum, RsaMgf]>> = {
  sha224: [MechanismEnum.SHA224, RsaMgf.MGF1_SHA224],
  sha256: [MechanismEnum.SHA256, RsaMgf.MGF1_SHA256],
  sha384: [MechanismEnum.SHA384, RsaMgf.MGF1_SHA384],
  sha512: [MechanismEnum.SHA512, RsaMgf.MGF1_SHA512],
};

export interface Operation {
  readonly mechanism: MechanismType;
  readonly input: Buffer;
}

/** Hashing is done here: more tokens have the raw mechanisms, and some cannot hash a long input. */
export function operationFor(scheme: Scheme, data: Buffer): Operation {
  if (scheme.kind === 'ed25519') return { mechanism: { name: CKM_EDDSA, params: null }, input: data };
  const hashed = digest(scheme.hash, data);
  if (scheme.kind === 'pss') {
    const params = new RsaPssParams(...PSS_HASHES[scheme.hash], scheme.saltLength);
    return { mechanism: { name: MechanismEnum.RSA_PKCS_PSS, params }, input: hashed };
  }
  if (scheme.kind === 'ecdsa') return { mechanism: MechanismEnum.ECDSA, input: hashed };
  return {
    mechanism: MechanismEnum.RSA_PKCS,
    input: sequence(encodeHash(scheme.hash, NULL), octets(hashed)),
  };
}

/** PKCS#11 v3.1 gives an Ed25519 point raw. Tokens that were built before it want it in an OCTET STRING. */
export function publicKeyTemplate(key: PublicKey, rawEdwardsPoint: boolean): ITemplate {
  const material = keyMaterial(key);
  const common = { class: ObjectClass.PUBLIC_KEY, verify: true, encrypt: false, wrap: false };
  if (material.type === 'rsa')
    return { ...common, keyType: KeyType.RSA, modulus: material.modulus, publicExponent: material.exponent };
  const [keyType, paramsEC] =
    material.type === 'ec' ? [KeyType.EC, material.curve.parameters] : [CKK_EC_EDWARDS, oid(ED25519)];
  const raw = material.type === 'ed25519' && rawEdwardsPoint;
  return { ...common, keyType, paramsEC, pointEC: raw ? material.point : octets(material.point) };
}

/** Undefined if the object is no public key of a supported type. */
export function readPublicKeyObject(token: Token, object: TokenObject): PublicKey | undefined {
  const material = readMaterial(token, object);
  return material && ifDecodable(() => publicKeyFrom(material));
}

function readMaterial(token: Token, object: TokenObject): KeyMaterial | undefined {
  const type = token.read(object, CKA.KEY_TYPE)?.[0]?.readUInt32LE(0);
  if (type === KeyType.RSA) {
    const [modulus, exponent] =
      token.read(object, CKA.MODULUS, CKA.PUBLIC_EXPONENT)?.map(withoutLeadingZeros) ?? [];
    return modulus && exponent && { type: 'rsa', modulus, exponent };
  }
  const [parameters, encoded] = token.read(object, CKA.EC_PARAMS, CKA.EC_POINT) ?? [];
  const curve = curveOf(parameters);
  const length = curve ? 1 + 2 * curve.bytes : 32;
  // The specification wraps the point in an OCTET STRING, and some tokens do not.
  const point =
    encoded?.length === length
      ? encoded
      : encoded && ifDecodable(() => splitDer(encoded).expect(Tag.octetString, 'a point').body);
  if (point?.length !== length) return undefined;
  if (curve) return { type: 'ec', curve, point };
  return type === CKK_EC_EDWARDS ? { type: 'ed25519', point } : undefined;
}
