// The chain that a server presents, in the files where people keep one.
import type { Spend } from './budget.js';
import { findCertificates } from './document/find.js';
import { parseJson, parseYaml } from './document/tree.js';
import { refusal } from './entries.js';
import { javaKeystoreType } from './jks.js';
import { asBinary, type PemBlock, readEncoded } from './pem.js';
import { isPkcs12 } from './pkcs12.js';
import { listText } from './text.js';

/** Of a Kubernetes Secret, only its tls.crt. Any other document, and a keystore, is named and refused. */
export function chainBlocks(bytes: Buffer, budget: Spend): PemBlock[] {
  if (bytes.toString('latin1', 0, 11) === '-----BEGIN ') return readEncoded(bytes);
  const keystore = isPkcs12(bytes) ? 'PKCS#12' : javaKeystoreType(bytes);
  if (keystore)
    throw refusal(
      `it is a ${keystore} keystore, from which no chain is read`,
      'take the chain out with `keytool -list -rfc -keystore FILE -alias NAME > chain.pem`, or from PKCS#12 with `openssl pkcs12 -in FILE -nokeys -out chain.pem`',
    );
  const text = asBinary(bytes) ? '' : listText(bytes);
  if (!/^[\s{"-]*(?:apiVersion|kind)"?\s*:/m.test(text)) return readEncoded(bytes);
  const json = parseJson(text, budget);
  const documents = json === undefined ? parseYaml(text, budget) : [json];
  const found = Array.isArray(documents) ? findCertificates(documents, budget) : [];
  const chains = found.filter(({ trail }) => trail.at(-1)?.key === 'tls.crt');
  if (chains.length === 0)
    throw refusal(
      'it is a JSON or YAML document, and no Kubernetes Secret with a tls.crt that can be read',
      'copy the chain into a file of its own',
    );
  return chains.flatMap(({ content }) => ('bytes' in content ? readEncoded(content.bytes) : []));
}
