import { isIPv4, isIPv6 } from 'node:net';
import { hex } from '../common/text.js';
import { usageError } from '../common/errors.js';
import { type Der, DerError } from '../der/read.js';
import { readAscii } from '../der/values.js';
import { tlv, utf8 } from '../der/write.js';
import { Name } from './name.js';
import { formatName, parseName } from './name-string.js';

type TextForm = 'email' | 'dns' | 'uri';
type OpaqueForm = 'otherName' | 'x400Address' | 'ediPartyName' | 'registeredID';

/** RFC 5280 §4.2.1.6. In a name constraint, an `ip` is an address followed by its mask. */
export type GeneralName = { readonly der: Buffer } & (
  | { readonly form: TextForm; readonly text: string }
  | { readonly form: 'dn'; readonly name: Name }
  | { readonly form: 'ip'; readonly octets: Buffer }
  | { readonly form: OpaqueForm }
);

export type NameForm = GeneralName['form'];

const TEXT_TAGS = { email: 0x81, dns: 0x82, uri: 0x86 } as const;
const FORMS = new Map<number, NameForm>([
  [0xa0, 'otherName'],
  [TEXT_TAGS.email, 'email'],
  [TEXT_TAGS.dns, 'dns'],
  [0xa3, 'x400Address'],
  [0xa4, 'dn'],
  [0xa5, 'ediPartyName'],
  [TEXT_TAGS.uri, 'uri'],
  [0x87, 'ip'],
  [0x88, 'registeredID'],
]);

/** `lax` also takes text that is not ASCII. */
export function readGeneralName(value: Der, lax = false): GeneralName {
  const form = FORMS.get(value.tag);
  const der = value.raw;
  switch (form) {
    case undefined:
      throw new DerError('a general name has an unknown form');
    case 'email':
    case 'dns':
    case 'uri':
      return { der, form, text: lax ? value.body.toString('latin1') : readAscii(value) };
    case 'dn':
      return { der, form, name: new Name(value.inner('a directory name')) };
    case 'ip':
      return { der, form, octets: value.body };
    default:
      return { der, form };
  }
}

export function readGeneralNames(value: Der): GeneralName[] {
  return value.items('a list of names', { min: 1 }).map((item) => readGeneralName(item));
}

export function directoryName(name: Name): GeneralName {
  return { der: tlv(0xa4, name.der), form: 'dn', name };
}

export function addressName(octets: Buffer): GeneralName {
  return { der: tlv(0x87, octets), form: 'ip', octets };
}

export function textName(form: TextForm, text: string): GeneralName {
  return { der: utf8(text, TEXT_TAGS[form]), form, text };
}

export function sameGeneralName(a: GeneralName, b: GeneralName): boolean {
  return a.form === 'dn' && b.form === 'dn' ? a.name.equals(b.name) : a.der.equals(b.der);
}

export function formatGeneralName(name: GeneralName): string {
  if ('text' in name) return `${name.form}:${name.text}`;
  if (name.form === 'dn') return `dn:${formatName(name.name)}`;
  if (name.form !== 'ip') return `${name.form}:#${hex(name.der)}`;
  const { octets } = name;
  if (octets.length !== 8 && octets.length !== 32) return `ip:${formatAddress(octets)}`;
  const half = octets.length / 2;
  return `ip:${formatAddress(octets.subarray(0, half))}/${maskBits(octets.subarray(half)).lastIndexOf('1') + 1}`;
}

export function maskBits(mask: Buffer): string {
  return Array.from(mask, (octet) => octet.toString(2).padStart(8, '0')).join('');
}

function formatAddress(octets: Buffer): string {
  return octets.length === 4 ? octets.join('.') : hex(octets).replace(/.{4}(?!$)/g, '$&:');
}

/** Reads a subtree as `formatGeneralName` prints it. */
export function parseSubtree(text: string): GeneralName {
  const [, form, value = ''] = /^(\w+):(.+)$/s.exec(text) ?? [];
  if (form === 'dn') return directoryName(parseName(value));
  if ((form === 'dns' || form === 'uri') && /^\.?[\w-]+(?:\.[\w-]+)*$/.test(value))
    return textName(form, value);
  if (form === 'email' && /^(?:[!-?A-~]+@|\.)?[\w-]+(?:\.[\w-]+)*$/.test(value)) return textName(form, value);
  const range = form === 'ip' ? parseRange(value) : undefined;
  if (range) return addressName(range);
  throw usageError(
    `"${text}" is not a name constraint`,
    'use dns:example.com, email:example.com, uri:.example.com, ip:192.0.2.0/24 or dn:O=Example,C=US',
  );
}

function parseRange(text: string): Buffer | undefined {
  const [, address = '', prefix = ''] = /^([\da-f.:]+)\/(\d{1,3})$/i.exec(text) ?? [];
  const octets = parseAddress(address);
  if (!octets || Number(prefix) > octets.length * 8) return undefined;
  const mask = octets.map((_, index) => 0xff00 >> Math.min(8, Math.max(0, Number(prefix) - index * 8)));
  return Buffer.concat([octets.map((octet, index) => octet & (mask[index] ?? 0)), mask]);
}

export function parseAddress(text: string): Buffer | undefined {
  if (isIPv4(text)) return Buffer.from(text.split('.').map(Number));
  if (!isIPv6(text) || text.includes('%')) return undefined;
  const inHex = text.replace(/\d+\.[\d.]+$/, (quad) =>
    hex(Buffer.from(quad.split('.').map(Number))).replace(/^.{4}/, '$&:'),
  );
  const [head = '', tail = ''] = inHex.split('::').map((half) =>
    half
      .split(':')
      .map((group) => group.padStart(group ? 4 : 0, '0'))
      .join(''),
  );
  return Buffer.from(head.padEnd(32 - tail.length, '0') + tail, 'hex');
}
