// The chain that a server presents, in the files where people keep one.
import { ifDecodable } from '../der/read.js';
import type { Spend } from './budget.js';
import { type DocumentRecord, isRecord, parseJson, parseYaml } from './document/tree.js';
import { refusal } from './entries.js';
import { javaKeystoreType } from './jks.js';
import { asBinary, decodeWholeBase64, type PemBlock, readEncoded } from './pem.js';
import { isPkcs12 } from './pkcs12.js';
import { listText } from './text.js';

/** `name` tells the chains of one file apart. */
export interface FilePart {
  readonly name?: string;
  readonly blocks: PemBlock[];
}

/** Each Kubernetes Secret has a chain of its own, in tls.crt. A keystore is named and refused. */
export function chainsIn(bytes: Buffer, budget: Spend): FilePart[] {
  const whole = (): FilePart[] => [{ blocks: readEncoded(bytes) }];
  if (bytes.toString('latin1', 0, 11) === '-----BEGIN ') return whole();
  const keystore = isPkcs12(bytes) ? 'PKCS#12' : javaKeystoreType(bytes);
  if (keystore)
    throw refusal(
      `it is a ${keystore} keystore, from which no chain is read`,
      'take the chain out with `keytool -list -rfc -keystore FILE -alias NAME > chain.pem`, or from PKCS#12 with `openssl pkcs12 -in FILE -nokeys -out chain.pem`',
    );
  const text = asBinary(bytes) ? '' : listText(bytes);
  if (!/^[\s{"-]*(?:apiVersion|kind)"?\s*:/m.test(text)) return whole();
  const json = parseJson(text, budget);
  const documents = json === undefined ? parseYaml(text, budget) : [json];
  const secrets = (Array.isArray(documents) ? documents : []).flatMap(objectsIn).flatMap(secretChain);
  if (secrets.length === 0 && text.includes('-----BEGIN ')) return whole();
  if (secrets.length === 0)
    throw refusal(
      'it is a JSON or YAML document, and no Kubernetes Secret with a tls.crt that can be read',
      'copy the chain into a file of its own',
    );
  return secrets.map(({ name, content }, index) => {
    const label = `Secret ${name || index + 1}`;
    const blocks = content.length > 0 ? ifDecodable(() => readEncoded(content)) : [];
    if (!blocks) throw refusal(`the tls.crt of ${label} cannot be read`, 'mend that Secret, or leave it out');
    return secrets.length > 1 ? { name: label, blocks } : { blocks };
  });
}

/** `kubectl get secrets` gives a list. */
function objectsIn(document: unknown): DocumentRecord[] {
  if (!isRecord(document)) return [];
  return Array.isArray(document.items) ? document.items.filter(isRecord) : [document];
}

function secretChain({ metadata, data, stringData }: DocumentRecord): { name: string; content: Buffer }[] {
  const [text] = [stringData, data].flatMap((fields) => (isRecord(fields) ? (fields['tls.crt'] ?? []) : []));
  if (typeof text !== 'string') return [];
  const name = isRecord(metadata)
    ? [metadata.namespace, metadata.name].filter((part) => typeof part === 'string')
    : [];
  return [{ name: name.join('/'), content: decodeWholeBase64(text) ?? Buffer.from(text) }];
}
