import { randomBytes } from 'node:crypto';
import { CLOCK_SLACK_MS } from '../../core/common/limits.js';
import { FIRST_APEX } from '../../core/common/own-oids.js';
import { hex } from '../../core/common/text.js';
import {
  bitString,
  integer,
  namedBits,
  octets,
  sequence,
  time,
  tlv,
  unsigned,
} from '../../core/der/write.js';
import { encodeAltNames, type StoreName } from '../../core/message/store-name.js';
import { encodeScheme } from '../../core/x509/algorithm.js';
import { type Certificate, parseCertificate } from '../../core/x509/certificate.js';
import { encodeExtensions, Ext, KeyUsage } from '../../core/x509/extensions.js';
import { parseName } from '../../core/x509/name-string.js';
import type { PublicKey } from '../../core/x509/public-key.js';
import { type SigningKey, signingScheme } from '../../core/x509/signature.js';

/** RFC 5280 §4.1.2.5: managers pin this certificate, so it has no end. */
const NEVER = new Date('9999-12-31T23:59:59Z');

function recordOf({ fingerprint }: PublicKey): Buffer {
  return octets(Buffer.from(fingerprint, 'hex'));
}

/** The certificate never changes, so it keeps this under every release. One from before 0.3 does not say. */
export function wasMadeWith({ extensions }: Certificate, apex: PublicKey): boolean {
  return extensions.get(FIRST_APEX)?.value.equals(recordOf(apex)) ?? false;
}

/** A self-signed certificate for the reply key. Its alternative names tell managers how to address the store. */
export function makeReplyCertificate(signer: SigningKey, name: StoreName, apex?: PublicKey): Certificate {
  const subject = parseName(`CN=tamp-hsm store ${hex(signer.keyId).slice(0, 16)}`).der;
  const algorithm = encodeScheme(signingScheme(signer.key));
  const extensions = new Map<string, { critical: boolean; value: Buffer }>([
    [Ext.subjectKeyIdentifier, { critical: false, value: octets(signer.keyId) }],
    [Ext.keyUsage, { critical: true, value: namedBits([KeyUsage.digitalSignature]) }],
    [Ext.subjectAltName, { critical: false, value: encodeAltNames(name) }],
  ]);
  if (apex) extensions.set(FIRST_APEX, { critical: false, value: recordOf(apex) });
  const validity = sequence(time(new Date(Date.now() - CLOCK_SLACK_MS)), time(NEVER));
  const tbs = sequence(
    tlv(0xa0, integer(2)),
    unsigned(randomBytes(16)),
    algorithm,
    subject,
    validity,
    subject,
    signer.key.der,
    tlv(0xa3, encodeExtensions(extensions)),
  );
  return parseCertificate(sequence(tbs, algorithm, bitString(signer.sign(tbs))));
}
