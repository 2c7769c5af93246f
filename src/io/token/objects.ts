// The kinds of object that a store is made of.
import { ObjectClass } from 'graphene-pk11';
import { EMPTY } from '../../core/common/bytes.js';
import type { Certificate } from '../../core/x509/certificate.js';
import { CKA, type Token, type TokenObject } from './token.js';

export interface DataObject {
  readonly object: TokenObject;
  readonly application: string;
  readonly label: string;
  readonly value: Buffer;
}

export interface KeyObject {
  readonly object: TokenObject;
  readonly kind: 'publicKey' | 'privateKey' | 'certificate';
  readonly label: string;
  readonly id: Buffer;
  readonly subject: Buffer;
}

export interface Inventory {
  readonly data: readonly DataObject[];
  readonly keys: readonly KeyObject[];
}

const KEY_KINDS = new Map<number | undefined, KeyObject['kind']>([
  [ObjectClass.PUBLIC_KEY, 'publicKey'],
  [ObjectClass.PRIVATE_KEY, 'privateKey'],
  [ObjectClass.CERTIFICATE, 'certificate'],
]);

/** One attribute that cannot be read must not make a whole object look blank. */
function readEach(token: Token, object: TokenObject, ...types: number[]): (Buffer | undefined)[] {
  return token.read(object, ...types) ?? types.map((type) => token.read(object, type)?.[0]);
}

/** All private objects, whoever made them. What a killed process left half made reads as blank. */
export function takeInventory(token: Token): Inventory {
  const data: DataObject[] = [];
  const keys: KeyObject[] = [];
  for (const object of token.find({ token: true, private: true })) {
    const objectClass = token.read(object, CKA.CLASS)?.[0]?.readUInt32LE(0);
    const kind = KEY_KINDS.get(objectClass);
    if (kind) {
      const [label = EMPTY, id = EMPTY, subject = EMPTY] = readEach(
        token,
        object,
        CKA.LABEL,
        CKA.ID,
        CKA.SUBJECT,
      );
      keys.push({ object, kind, label: label.toString(), id, subject });
    } else if (objectClass === ObjectClass.DATA) {
      const [application = EMPTY, label = EMPTY, value = EMPTY] = readEach(
        token,
        object,
        CKA.APPLICATION,
        CKA.LABEL,
        CKA.VALUE,
      );
      data.push({ object, application: application.toString(), label: label.toString(), value });
    }
  }
  return { data, keys };
}

export function createCertificateObject(
  token: Token,
  { der, subject }: Certificate,
  label: string,
  id: Buffer,
): TokenObject {
  const CKC_X_509 = 0;
  return token.create({
    class: ObjectClass.CERTIFICATE,
    certType: CKC_X_509,
    token: true,
    label,
    id,
    subject: subject.der,
    value: der,
  });
}
