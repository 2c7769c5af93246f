// How names fall inside subtrees, form by form (RFC 5280 §4.2.1.10).
import { memoize } from '../common/collections.js';
import type { GeneralName } from './general-name.js';
import { inOtherFamily } from './name-mapped.js';

/** A set of hosts or mailboxes: the host itself, those below it, or both. */
interface Hosts {
  readonly mailbox?: string;
  /** Lower case; empty for the root. */
  readonly host: string;
  readonly itself: boolean;
  readonly below: boolean;
}

export type TextName = Extract<GeneralName, { text: string }>;

const MAX_HOST_CHARACTERS = 255;
const HOST = /^[\w-]+(?:\.[\w-]+)*$/;

function normalHost(text: string): string {
  return text.toLowerCase().replace(/\.$/, '');
}

const subtreeHosts = memoize(({ form, text }: TextName): Hosts => {
  const at = form === 'email' ? text.lastIndexOf('@') : -1;
  const host = normalHost(text.slice(at + 1));
  if (at > 0) return { mailbox: text.slice(0, at), host, itself: true, below: false };
  if (host === '') return { host, itself: true, below: true };
  if (host.startsWith('.')) return { host: host.slice(1), itself: false, below: true };
  return { host, itself: true, below: form === 'dns' };
});

/** Undefined for a name so odd that readers could disagree on its host. */
const nameHosts = memoize(({ form, text }: TextName): Hosts | undefined => {
  let mailbox: string | undefined;
  let host: string | undefined = text;
  if (form === 'email') [, mailbox, host] = /^([!#-?A-[\]-~]+)@(.+)$/.exec(text) ?? [];
  if (form === 'uri')
    host = /^[a-z][a-z\d+.-]*:\/\/(?:[\w.~%!$&'()*+,;=:-]*@)?([\w.-]+)(?::\d*)?(?:[/?#]|$)/i.exec(text)?.[1];
  if (host === undefined || host.length > MAX_HOST_CHARACTERS) return undefined;
  const wildcard = form === 'dns' && host.startsWith('*.');
  host = normalHost(wildcard ? host.slice(2) : host);
  const address = form === 'uri' && /(?:^|\.)(?:\d+|0x[\da-f]*)$/.test(host);
  return HOST.test(host) && !address ? { mailbox, host, itself: !wildcard, below: wildcard } : undefined;
});

function hostsWithin(inner: Hosts, outer: Hosts): boolean {
  if (outer.mailbox !== undefined && outer.mailbox !== inner.mailbox) return false;
  if (inner.host === outer.host) return (outer.itself || !inner.itself) && (outer.below || !inner.below);
  return outer.below && (outer.host === '' || inner.host.endsWith(`.${outer.host}`));
}

/** As `subtreeWithin`, for a reader that takes `inner` for its host and all below it, as Go does with mail and URIs. */
export function widestWithin(inner: TextName, outer: TextName): boolean {
  const hosts = subtreeHosts(inner);
  const widest = hosts.mailbox === undefined ? { host: hosts.host, itself: true, below: true } : hosts;
  return hostsWithin(widest, subtreeHosts(outer));
}

function rangeWithin(inner: Buffer, outer: Buffer): boolean {
  if (inner.length !== outer.length) return false;
  const half = outer.length / 2;
  return outer.subarray(half).every((mask, at) => {
    const narrower = (inner.readUInt8(half + at) & mask) === mask;
    return narrower && ((inner.readUInt8(at) ^ outer.readUInt8(at)) & mask) === 0;
  });
}

/** Whether every name in `inner` is in `outer`. Two subtrees are nested or disjoint. */
export function subtreeWithin(inner: GeneralName, outer: GeneralName): boolean {
  if (inner.form !== outer.form) return false;
  if ('text' in inner && 'text' in outer) {
    return hostsWithin(subtreeHosts(inner), subtreeHosts(outer));
  }
  if (inner.form === 'dn' && outer.form === 'dn') return inner.name.isWithin(outer.name);
  if (inner.form === 'ip' && outer.form === 'ip') return rangeWithin(inner.octets, outer.octets);
  return inner.der.equals(outer.der);
}

/** `unsure` is neither safely inside nor safely outside, so it fails both kinds of constraint. */
export type Placement = 'inside' | 'outside' | 'unsure';

/** Where a certificate's name stands to a subtree of the same form. */
export function place(name: GeneralName, subtree: GeneralName): Placement {
  if ('text' in name && 'text' in subtree) {
    const hosts = nameHosts(name);
    if (!hosts) return 'unsure';
    const bounds = subtreeHosts(subtree);
    if (hostsWithin(hosts, bounds)) return 'inside';
    // "*.example.com" also stands for "hr.example.com".
    const covered = hosts.below && bounds.itself && bounds.host.replace(/^[^.]*\./, '') === hosts.host;
    return covered ? 'unsure' : 'outside';
  }
  if (name.form === 'ip' && subtree.form === 'ip') {
    const { length } = name.octets;
    if (length !== 4 && length !== 16) return 'unsure';
    const single = Buffer.concat([name.octets, Buffer.alloc(length, 0xff)]);
    if (rangeWithin(single, subtree.octets)) return 'inside';
    const twin = subtree.octets.length === single.length ? undefined : inOtherFamily(subtree);
    return twin?.form === 'ip' && rangeWithin(single, twin.octets) ? 'unsure' : 'outside';
  }
  if (name.form === 'dn') return subtreeWithin(name, subtree) ? 'inside' : 'outside';
  return 'unsure';
}

/** A malformed excluded subtree would match nothing, and so let through what it was meant to stop. */
export function isWellFormedHostSubtree(subtree: TextName): boolean {
  const { host } = subtreeHosts(subtree);
  return subtree.text === '' || (host.length <= MAX_HOST_CHARACTERS && HOST.test(host));
}
