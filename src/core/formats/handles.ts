// Lists name a certificate by its key, or by its issuer and serial number. A handle is either, as a string.
import { parseAnchor } from '../anchor/anchor.js';
import { withoutLeadingZeros } from '../common/bytes.js';
import { unlessFaulty } from '../common/errors.js';
import { hex } from '../common/text.js';
import { ifDecodable, splitDer, Tag } from '../der/read.js';
import { Name } from '../x509/name.js';
import { type PublicKey, readPublicKey } from '../x509/public-key.js';
import { certificateFields } from './certificate-fields.js';

export function keyHandle(key: PublicKey): string {
  return `key ${key.identity}`;
}

/** PKCS#11 wants the serial number as DER, but some tools give its bare octets. */
export function serialHandle(issuer: Buffer, serial: Buffer): string {
  const digits = ifDecodable(() => splitDer(serial).expect(Tag.integer, 'a serial number').body) ?? serial;
  const name = ifDecodable(() => new Name(splitDer(issuer)).canonical) ?? hex(issuer);
  return `serial ${hex(withoutLeadingZeros(digits))} ${name}`;
}

/** Its key, or failing that its serial number: a distrust must bind even if its copy of the certificate is malformed. */
export function aboutCertificate(der: Buffer): string[] {
  return certificateHandles(der).slice(0, 1);
}

/** As `aboutCertificate`, for an anchor of any form. */
export function aboutAnchor(der: Buffer): string[] {
  const key = der[0] === Tag.sequence ? undefined : unlessFaulty(() => parseAnchor(der).key);
  return key ? [keyHandle(key)] : aboutCertificate(der);
}

/** As many as can be had, its key's first. */
export function certificateHandles(der: Buffer): string[] {
  const { issuer, serial, key } = certificateFields(der);
  const handles = [
    key && ifDecodable(() => keyHandle(readPublicKey(key))),
    issuer && serial && serialHandle(issuer.raw, serial.raw),
  ];
  return handles.filter((handle) => handle !== undefined);
}
