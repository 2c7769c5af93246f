// A distrust record holds no certificate, yet people go on naming it by that certificate's fingerprint.
// Released stores refuse a record with a second extension, and a title would hide its name. So the fingerprints go
// into taTitleLangTag, as a tag for private use (RFC 5646 §2.2.7). They only name the record, and grant nothing.
import { type Anchor, anchorFromInfo } from './anchor.js';

const TAG = /^x(?:-id(?:-[\da-f]{1,8})+)+$/;

/** `ids` are in hex. */
export function withFormerIds(record: Anchor, ids: readonly string[]): Anchor {
  if (!record.info || ids.length === 0) return record;
  const subtags = ids.flatMap((id) => ['id', ...(id.match(/.{1,8}/g) ?? [])]);
  return anchorFromInfo({ ...record.info, language: ['x', ...subtags].join('-') });
}

export function formerIds({ distrust, info }: Anchor): string[] {
  const tag = distrust && info?.language;
  return tag && TAG.test(tag) ? tag.replaceAll('-', '').split('id').slice(1) : [];
}
