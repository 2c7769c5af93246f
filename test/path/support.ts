import { TrustAnchor, validatePath } from '../../src/index.js';
import { certificate, Key } from '../support/pki.js';

export const [root, ca] = [new Key(), new Key()];
export const rootCertificate = certificate(root);
export const caCertificate = certificate(ca, root, { serial: 2 });
export const at = new Date('2030-01-01');

export function validate(
  [target, ...intermediates]: Buffer[],
  { anchors = [rootCertificate], ...options } = {},
) {
  return validatePath(target, {
    anchors: anchors.map((der) => TrustAnchor.fromDer(der)),
    intermediates,
    at,
    ...options,
  });
}

/** "valid", or the rule that was broken. */
export async function verdict(chain, options = {}) {
  const result = await validate(chain, options);
  return 'rule' in result ? result.rule : 'valid';
}
