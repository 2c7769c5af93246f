// TargetIdentifier (RFC 5934 §4.1).
import { MAX_TARGET_BYTES } from '../common/limits.js';
import { hex } from '../common/text.js';
import { type Der, DerError, Tag } from '../der/read.js';
import { readAscii, readOid } from '../der/values.js';
import { listOf, NULL, octets, oid, sequence, tlv, utf8 } from '../der/write.js';

export type SerialEntry =
  | { readonly kind: 'all' }
  | { readonly kind: 'single'; readonly serial: Buffer }
  | { readonly kind: 'block'; readonly low: Buffer; readonly high: Buffer };

export interface HardwareModules {
  readonly type: string;
  readonly serials: readonly SerialEntry[];
}

export type Target =
  | { readonly kind: 'hardware'; readonly modules: readonly HardwareModules[] }
  | { readonly kind: 'communities'; readonly communities: readonly string[] }
  | { readonly kind: 'all' }
  | { readonly kind: 'uri'; readonly uri: string }
  | { readonly kind: 'otherName'; readonly type: string; readonly value: Buffer };

export const ALL_MODULES: Target = { kind: 'all' };

export function readTarget(value: Der): Target {
  const size = value.body.length;
  if (size > MAX_TARGET_BYTES) throw new DerError(`the target is larger than ${MAX_TARGET_BYTES} bytes`);
  switch (value.tag) {
    case 0xa1: {
      const modules = value.items('the list of hardware modules', { min: 1 }).map(readModules);
      if (new Set(modules.map(({ type }) => type)).size < modules.length)
        throw new DerError('a hardware type is listed twice');
      return { kind: 'hardware', modules };
    }
    case 0xa2:
      return { kind: 'communities', communities: readCommunities(value) };
    case 0x83:
      if (size > 0) throw new DerError('allModules has contents');
      return ALL_MODULES;
    case 0x84:
      return { kind: 'uri', uri: readAscii(value) };
    case 0xa5:
      return value.fields('an otherName', (f) => ({
        kind: 'otherName',
        type: readOid(f.any('type')),
        value: f.take(0xa0, 'value').inner('an otherName').raw,
      }));
    default:
      throw new DerError('the target has an unknown form');
  }
}

export function readCommunities(list: Der): string[] {
  return list.items('the list of communities').map(readOid);
}

function readModules(value: Der): HardwareModules {
  return value.sequence('a hardware module', (f) => ({
    type: readOid(f.any('type')),
    serials: f
      .take(Tag.sequence, 'serial numbers')
      .items('the list of serial numbers', { min: 1 })
      .map(readSerialEntry),
  }));
}

function readSerialEntry(value: Der): SerialEntry {
  if (value.tag === Tag.null) return { kind: 'all' };
  if (value.tag === Tag.octetString) return { kind: 'single', serial: value.body };
  return value.sequence('a block of serial numbers', (f) => {
    const low = f.take(Tag.octetString, 'start').body;
    const high = f.take(Tag.octetString, 'end').body;
    if (low.length !== high.length)
      throw new DerError('the ends of a block of serial numbers differ in length');
    return { kind: 'block', low, high };
  });
}

export function encodeTarget(target: Target): Buffer {
  switch (target.kind) {
    case 'hardware':
      return listOf(
        0xa1,
        target.modules.map(({ type, serials }) =>
          sequence(oid(type), listOf(Tag.sequence, serials.map(encodeSerialEntry))),
        ),
      );
    case 'communities':
      return listOf(0xa2, target.communities.map(oid));
    case 'all':
      return tlv(0x83);
    case 'uri':
      return utf8(target.uri, 0x84);
    case 'otherName':
      return tlv(0xa5, oid(target.type), tlv(0xa0, target.value));
  }
}

function encodeSerialEntry(entry: SerialEntry): Buffer {
  if (entry.kind === 'all') return NULL;
  return entry.kind === 'single' ? octets(entry.serial) : sequence(octets(entry.low), octets(entry.high));
}

export function formatTarget(target: Target): string {
  switch (target.kind) {
    case 'hardware':
      return `hardware ${target.modules.flatMap(({ type, serials }) => serials.map((entry) => type + formatSerialEntry(entry))).join(', ')}`;
    case 'communities':
      return `communities ${target.communities.join(', ') || '(none)'}`;
    case 'all':
      return 'all modules';
    case 'uri':
      return `uri ${target.uri}`;
    case 'otherName':
      return `otherName ${target.type}`;
  }
}

function formatSerialEntry(entry: SerialEntry): string {
  if (entry.kind === 'all') return '';
  return entry.kind === 'single' ? `:${hex(entry.serial)}` : `:${hex(entry.low)}-${hex(entry.high)}`;
}
