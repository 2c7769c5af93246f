import { MAX_KEY_ID_BYTES } from '../common/limits.js';
import { allowsUsage, Ext, subjectKeyIdentifier } from '../x509/extensions.js';
import { isMalformedRsa } from '../x509/public-key.js';
import type { Anchor } from './anchor.js';
import type { AnchorInfo, CertPath } from './anchor-info.js';
import { wrappedKeyOf } from './contingency.js';
import { AnchorError, asAnchorFault } from './errors.js';

const MAX_TITLE_CHARACTERS = 64;

/** The rules of RFC 5914 §2 that syntax alone does not enforce. They apply to anchors on their way in. */
export function checkAnchor(anchor: Anchor): Anchor {
  if (anchor.keyId.length === 0) throw new AnchorError('its key identifier is empty');
  if (anchor.keyId.length > MAX_KEY_ID_BYTES)
    throw new AnchorError(`its key identifier is longer than ${MAX_KEY_ID_BYTES} bytes`);
  if (isMalformedRsa(anchor.key)) throw new AnchorError('its RSA key is malformed');
  asAnchorFault(() => {
    allowsUsage(anchor.extensions);
    wrappedKeyOf(anchor.extensions);
    if (anchor.info) checkInfo(anchor.info);
  });
  return anchor;
}

function checkInfo(info: AnchorInfo): void {
  const { title, certPath } = info;
  if (title === '' || Array.from(title ?? '').length > MAX_TITLE_CHARACTERS) {
    throw new AnchorError(`its title must have 1 to ${MAX_TITLE_CHARACTERS} characters`);
  }
  if (!certPath) return;
  if (certPath.name.isEmpty) throw new AnchorError('its name is empty');
  if (certPath.flags?.requireExplicitPolicy && !certPath.policies) {
    throw new AnchorError('it requires an explicit policy but has no policy set', 'policySet');
  }
  const mismatch = mismatchedField(info, certPath);
  if (mismatch) throw new AnchorError(`its ${mismatch} differs from that of the certificate inside it`);
}

function mismatchedField({ key, keyId }: AnchorInfo, { name, certificate }: CertPath): string | undefined {
  if (!certificate) return undefined;
  if (!certificate.subject.der.equals(name.der)) return 'name';
  if (!certificate.key.der.equals(key.der)) return 'key';
  return subjectKeyIdentifier(certificate.extensions)?.equals(keyId) === false ? 'key identifier' : undefined;
}

/** RFC 5934 §4.3: only an apex may carry the contingency key extension, even inside its certificate. */
export function checkNotApex(anchor: Anchor): Anchor {
  if (anchor.extensions.has(Ext.contingencyKey)) {
    throw new AnchorError('it carries the contingency key extension, which only the apex may');
  }
  return anchor;
}
