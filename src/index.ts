export { type ErrorCode, TampHsmError } from './core/common/errors.js';
export {
  openStore,
  type ProcessResult,
  readAnchors,
  type StoredAnchor,
  type StoreOptions,
  type TrustStore,
} from './library/store.js';
export { type TlsOptions, tlsOptions } from './library/tls-options.js';
export { TrustAnchor, type TrustAnchorOptions } from './library/trust-anchor.js';
export { type PathOptions, type PathResult, validatePath } from './library/validate-path.js';
