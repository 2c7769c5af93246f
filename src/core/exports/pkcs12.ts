import { BmpString, ObjectIdentifier, OctetString } from 'asn1js';
import {
  AlgorithmIdentifier,
  Attribute,
  CertBag,
  ContentInfo,
  DigestInfo,
  getCrypto,
  MacData,
  PFX,
  SafeBag,
  SafeContents,
} from 'pkijs';
import { digest, sha256Hex } from '../common/bytes.js';
import { sequence } from '../der/write.js';
import { CERT_BAG, FRIENDLY_NAME, TRUSTED_KEY_USAGE, X509_CERTIFICATE } from '../formats/pkcs12.js';
import type { Certificate } from '../x509/certificate.js';
import { ANY_PURPOSE } from '../x509/extensions.js';

const SHA_256 = '2.16.840.1.101.3.4.2.1';
const MAC_ITERATIONS = 2048;

function arrayBuffer(bytes: Buffer): ArrayBuffer {
  return new Uint8Array(bytes).buffer;
}

function data(bytes: ArrayBuffer): ContentInfo {
  return new ContentInfo({ contentType: ContentInfo.DATA, content: new OctetString({ valueHex: bytes }) });
}

function trustedEntry({ der }: Certificate): SafeBag {
  return new SafeBag({
    bagId: CERT_BAG,
    bagValue: new CertBag({ certId: X509_CERTIFICATE, certValue: new OctetString({ valueHex: der }) }),
    bagAttributes: [
      new Attribute({ type: TRUSTED_KEY_USAGE, values: [new ObjectIdentifier({ value: ANY_PURPOSE })] }),
      // Entries with one alias overwrite each other, and names and key ids can collide.
      new Attribute({ type: FRIENDLY_NAME, values: [new BmpString({ value: sha256Hex(der) })] }),
    ],
  });
}

/** A Java trust store (RFC 7292). Nothing in it is secret, so it has a MAC and no encryption. */
export async function encodeTrustStore(
  certificates: readonly Certificate[],
  password: string,
): Promise<Buffer> {
  const contents = new SafeContents({ safeBags: certificates.map(trustedEntry) }).toSchema().toBER();
  const authenticated = sequence(Buffer.from(data(contents).toSchema().toBER()));
  // A salt that follows from the contents keeps the file the same from one export to the next.
  const salt = arrayBuffer(digest('sha256', authenticated));
  const mac = await getCrypto(true).stampDataWithPassword({
    password: arrayBuffer(Buffer.from(password)),
    hashAlgorithm: 'SHA-256',
    salt,
    iterationCount: MAC_ITERATIONS,
    contentToStamp: arrayBuffer(authenticated),
  });
  const macData = new MacData({
    mac: new DigestInfo({
      digestAlgorithm: new AlgorithmIdentifier({ algorithmId: SHA_256 }),
      digest: new OctetString({ valueHex: mac }),
    }),
    macSalt: new OctetString({ valueHex: salt }),
    iterations: MAC_ITERATIONS,
  });
  return Buffer.from(
    new PFX({ version: 3, authSafe: data(arrayBuffer(authenticated)), macData }).toSchema().toBER(),
  );
}
