import { keysOf } from '../common/collections.js';
import { MAX_KEY_ID_BYTES, MAX_SETS } from '../common/limits.js';
import { OwnExt } from '../common/own-oids.js';
import { count } from '../common/text.js';
import { allowsUsage, Ext, subjectKeyIdentifier } from '../x509/extensions.js';
import { isMalformedRsa, type PublicKey } from '../x509/public-key.js';
import type { Anchor } from './anchor.js';
import type { AnchorInfo, CertPath } from './anchor-info.js';
import type { ApprovalRule } from './approval-rule.js';
import { wrappedKeyOf } from './contingency.js';
import { AnchorError, asAnchorFault } from './errors.js';
import { SET_NAME_RULE } from './sets.js';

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
  checkOwnExtensions(anchor);
  return anchor;
}

function checkOwnExtensions(anchor: Anchor): void {
  const { extensions, content, distrust, approvalRule } = anchor;
  // A reader that does not know one of them must refuse the anchor, and not pass over the limit.
  const lax = keysOf(OwnExt).find((name) => extensions.get(OwnExt[name])?.critical === false);
  if (lax) throw new AnchorError(`its ${lax} extension is not critical`);
  if (anchor.tbs?.extensions.has(OwnExt.sets))
    throw new AnchorError('its certificate names sets, which only a TrustAnchorInfo can');
  if (anchor.sets?.length === 0)
    throw new AnchorError(`its sets must be 1 to ${MAX_SETS} names, each ${SET_NAME_RULE}`);
  if (content && hasUseLimits(anchor))
    throw new AnchorError('a management anchor cannot have purposes or a distrust date');
  if (distrust && (anchor.tbs || extensions.size > 1))
    throw new AnchorError('a distrust record holds no certificate and no other extension');
  if (approvalRule) checkApprovalRule(approvalRule, anchor.key);
}

export function hasUseLimits({ purposes, distrustAfter }: Anchor): boolean {
  return purposes !== undefined || distrustAfter !== undefined;
}

function checkApprovalRule({ needed, approvers }: ApprovalRule, own: PublicKey): void {
  const distinct = new Set(approvers.map(({ fingerprint }) => fingerprint));
  if (distinct.size < approvers.length) throw new AnchorError('an approver is listed twice');
  if (distinct.has(own.fingerprint)) throw new AnchorError('its own key cannot be an approver');
  if (needed < 1 || needed > approvers.length)
    throw new AnchorError(
      `it needs ${count(needed, 'approval')}, which must be from 1 to the number of approvers`,
    );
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
  if (anchor.approvalRule && !anchor.content)
    throw new AnchorError('it has approvers, but is neither the apex nor a management anchor');
  return anchor;
}
