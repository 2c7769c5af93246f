import { writePem } from '../formats/pem.js';
import { readCertificateFiles } from '../files/anchors.js';
import { writeFile } from '../files/write.js';
import { type KeyAccess, withSigningKey } from '../manager/keys.js';
import { isFarAhead, sequenceNumbers } from '../manager/requests.js';
import type { Transport } from '../net/http.js';
import { parseProxy } from '../net/proxy.js';
import type { SigningKey } from '../x509/signature.js';
import { printBinary, warn } from './output.js';
import { hexValue, millisecondsValue, optional, seqNumValue, withoutPin } from './values.js';

export interface SignerOptions extends KeyAccess {
  readonly key: string;
  readonly keyId?: string;
  readonly seq?: string;
}

export interface TransportOptions {
  readonly ca?: string;
  readonly proxy?: string;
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

export function chosenTransport(
  { ca, timeout, proxy }: TransportOptions,
  timeoutFlag = '--timeout',
): Transport {
  const roots =
    ca === undefined ? undefined : readCertificateFiles([ca]).map(({ der }) => writePem('CERTIFICATE', der));
  return {
    timeoutMs: millisecondsValue(timeoutFlag, timeout),
    ca: roots?.join(''),
    proxy: proxy === undefined ? undefined : parseProxy(proxy, '--proxy'),
  };
}

export function emit(bytes: Buffer, { out, overwrite }: OutputOptions, mode?: number): void {
  if (out === undefined) printBinary(bytes);
  else writeFile(out, bytes, { overwrite, mode });
}

/** For --seq and --preset. */
export function counterValue(option: string, text: string): bigint {
  const number = seqNumValue(option, text);
  if (isFarAhead(number))
    warn(
      `${option} ${number} is far ahead of the clock. Once a store takes it, that key works there only with a higher --seq, or not at all`,
    );
  return number;
}

export function chosenSeqNums({ seq }: Pick<SignerOptions, 'seq'>): () => bigint {
  return sequenceNumbers(optional('--seq', seq, counterValue));
}
