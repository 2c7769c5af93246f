import { writePem } from '../formats/pem.js';
import { readCertificateFiles } from '../files/anchors.js';
import { writeFile } from '../files/write.js';
import type { Transport } from '../manager/client.js';
import { type KeyAccess, withSigningKey } from '../manager/keys.js';
import type { SigningKey } from '../x509/signature.js';
import { printBinary } from './output.js';
import { hexValue, millisecondsValue, optional, withoutPin } from './values.js';

export interface SignerOptions extends KeyAccess {
  readonly key: string;
  readonly keyId?: string;
  readonly seq?: string;
}

export interface TransportOptions {
  readonly ca?: string;
  readonly timeout: string;
  readonly json?: boolean;
}

export interface OutputOptions {
  readonly out?: string;
  readonly overwrite?: boolean;
}

export function withSigner<T>(
  options: SignerOptions,
  use: (signer: SigningKey) => T | Promise<T>,
): Promise<T> {
  const keyId = optional('--key-id', options.keyId, hexValue);
  return withSigningKey(withoutPin('--key', options.key), options, (signer) =>
    use({ ...signer, keyId: keyId ?? signer.keyId }),
  );
}

export function chosenTransport({ ca, timeout }: TransportOptions): Transport {
  const roots =
    ca === undefined ? undefined : readCertificateFiles([ca]).map(({ der }) => writePem('CERTIFICATE', der));
  return { timeoutMs: millisecondsValue('--timeout', timeout), ca: roots?.join('') };
}

export function emit(bytes: Buffer, { out, overwrite }: OutputOptions, mode?: number): void {
  if (out === undefined) printBinary(bytes);
  else writeFile(out, bytes, { overwrite, mode });
}
