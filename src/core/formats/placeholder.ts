// What an export holds when it has no anchor. nginx refuses an empty file, and Node takes it for "use your own roots".
import { bitString, integer, namedBits, oid, sequence, setOf, time, tlv, utf8 } from '../der/write.js';
import { encodeScheme } from '../x509/algorithm.js';
import { encodeExtensions, Ext, KeyUsage } from '../x509/extensions.js';
import { P256, publicKeyFrom } from '../x509/public-key.js';

/** Its x is the SHA-256 of "tamp-hsm", so nobody knows the private key. Some clients check nothing else of a root. */
const POINT = Buffer.from(
  '04e5c78e5eeabd4e6e29c6b00b055672a0560c4012894c6f04399f884b981f9ef8' +
    '44e7c8d185e1c63c5140744bb7b8b4045ce966427697739754794d023fcd0f46',
  'hex',
);

/** An expired certificate that is no CA, in DER. Readers know it by its bytes, so they must never change. */
export function placeholder(): Buffer {
  const name = sequence(
    setOf([sequence(oid('2.5.4.3'), utf8('tamp-hsm placeholder: no anchor is exported'))]),
  );
  const algorithm = encodeScheme({ kind: 'ecdsa', hash: 'sha256' });
  const noCa = new Map([
    [Ext.basicConstraints, { critical: true, value: sequence() }],
    [Ext.keyUsage, { critical: true, value: namedBits([KeyUsage.digitalSignature]) }],
  ]);
  return sequence(
    sequence(
      tlv(0xa0, integer(2)),
      integer(1),
      algorithm,
      name,
      sequence(time(new Date('2000-01-01')), time(new Date('2000-01-02'))),
      name,
      publicKeyFrom({ type: 'ec', curve: P256, point: POINT }).der,
      tlv(0xa3, encodeExtensions(noCa)),
    ),
    algorithm,
    bitString(sequence(integer(1), integer(1))),
  );
}

export function isPlaceholder(der: Buffer): boolean {
  return der.includes(POINT) && der.equals(placeholder());
}
