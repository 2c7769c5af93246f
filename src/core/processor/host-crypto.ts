import { unwrapWithPadding } from '../anchor/contingency.js';
import { checkUsableOnHost, verifyOnHost } from '../x509/signature.js';
import type { Crypto } from './state.js';

/** The processor's cryptography, for a store that was made with `--host-crypto`. */
export const hostCrypto: Crypto = {
  verify: verifyOnHost,
  verifyOnce: verifyOnHost,
  unwrap: unwrapWithPadding,
  checkCanVerify: checkUsableOnHost,
  checkCanUnwrap(): void {},
};
