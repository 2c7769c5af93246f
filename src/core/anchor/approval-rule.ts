// The extension that makes an anchor's requests count only with other people's approval.
import { MAX_APPROVERS } from '../common/limits.js';
import { OwnExt } from '../common/own-oids.js';
import { Tag } from '../der/read.js';
import { readCount } from '../der/values.js';
import { integer, listOf, sequence } from '../der/write.js';
import { decodeExtension, type Extensions } from '../x509/extensions.js';
import { type PublicKey, readPublicKey } from '../x509/public-key.js';

export interface ApprovalRule {
  readonly needed: number;
  readonly approvers: readonly PublicKey[];
}

export function approvalRuleOf(extensions: Extensions): ApprovalRule | undefined {
  return decodeExtension(extensions, OwnExt.approvalRule, Tag.sequence, (value) =>
    value.fields('its value', (f) => ({
      needed: readCount(f.take(Tag.integer, 'number of approvals')),
      approvers: f
        .take(Tag.sequence, 'approvers')
        .items('the list of approvers', { min: 1, max: MAX_APPROVERS })
        .map((key) => readPublicKey(key.expect(Tag.sequence, "an approver's key"))),
    })),
  );
}

export function approvalRuleExtensions({ needed, approvers }: ApprovalRule): Extensions {
  const keys = listOf(
    Tag.sequence,
    approvers.map(({ der }) => der),
  );
  return new Map([[OwnExt.approvalRule, { critical: true, value: sequence(integer(needed), keys) }]]);
}
