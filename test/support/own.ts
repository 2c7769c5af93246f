// The project's own extensions and attributes, written out from docs/extensions.md and not with the encoders under test.
import { createHash } from 'node:crypto';
import { OwnAttr, OwnExt } from '../../src/core/common/own-oids.js';
import { integer, octets, oid, sequence, time } from '../../src/core/der/write.js';
import { controls, ext, extension, info } from './pki.js';
import { attribute, changeInfo, signed } from './tamp.js';

const sha256 = (data) => createHash('sha256').update(data).digest();
const SINCE = new Date('2026-01-01');

export const rule = (needed, ...approvers) =>
  extension(
    OwnExt.approvalRule,
    sequence(integer(needed), sequence(...approvers.map(({ spki }) => spki))),
    true,
  );

/** A manager, with any further extensions. */
export const manager = (key, types, ...exts) =>
  info(key, { path: controls(key.name), exts: [ext.maySign(...types), ...exts] });

const distrusted = (state, since) =>
  extension(OwnExt.distrusted, sequence(integer(state, 0x0a), time(since)), true);
export const record = (key, { byApex = false, since = SINCE } = {}) =>
  info(key, { path: controls(key.name), exts: [distrusted(Number(byApex), since)] });
export const lift = (key, since = SINCE) => changeInfo(key, { exts: [distrusted(2, since)] });

/** A signed request with approvals. Each of `claimed` makes the approvers sign for another request or signer. */
export function approved(
  message,
  key,
  approvers,
  { claimed = {}, ...parts }: Record<string, unknown> & { claimed?: { message?; key? } } = {},
) {
  let attributes, value;
  const signer = { ...key, sign: (data) => (value ??= key.sign((attributes = data))) };
  signed(message, signer, parts);
  const { type, body } = claimed.message ?? message;
  const bytes = Buffer.concat([
    Buffer.from('tamp-hsm approval 1\0'),
    sequence(
      oid(type),
      octets((claimed.key ?? key).id),
      ...[body, attributes, value].map((part) => octets(sha256(part))),
    ),
  ]);
  const approvals = approvers.map((approver) => sequence(approver.spki, octets(approver.sign(bytes))));
  return signed(message, signer, {
    ...parts,
    unsigned: approvals.length > 0 ? [attribute(OwnAttr.approval, ...approvals)] : [],
  });
}
