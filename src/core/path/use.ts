// Whether a path serves what an application wants: a host (RFC 9525) and a purpose (RFC 5280 §4.2.1.12).
import { domainToASCII } from 'node:url';
import type { Anchor } from '../anchor/anchor.js';
import { purposeName } from '../anchor/use-limits.js';
import { someOf } from '../common/text.js';
import type { Certificate } from '../x509/certificate.js';
import { ANY_PURPOSE, extendedKeyUsage, type Extensions, subjectAltNames } from '../x509/extensions.js';
import { formatGeneralName, type GeneralName, parseAddress } from '../x509/general-name.js';
import { Violation } from './failure.js';

export interface Use {
  /** A DNS name or an IP address. */
  readonly host?: string;
  /** An extended key usage, as an object identifier. */
  readonly purpose?: string;
}

const NAMES_SHOWN = 5;

function listed(purposes: readonly string[]): string {
  return purposes.map(purposeName).join(', ');
}

/** An anchor that adds purposes validates nothing unless one of them is asked for. */
export function checkAnchorPurpose({ purposes, extensions }: Anchor, purpose: string | undefined): void {
  if (purposes && (purpose === undefined || !purposes.includes(purpose))) {
    const asked = purpose === undefined ? 'and no purpose was named' : `not ${purposeName(purpose)}`;
    throw new Violation('purpose', `the anchor is only for ${listed(purposes)}, ${asked}`);
  }
  checkPurpose(extensions, purpose, 'the anchor');
}

/** A certificate that names no purpose serves any. */
export function checkPurpose(extensions: Extensions, purpose: string | undefined, who = 'it'): void {
  if (purpose === undefined) return;
  const purposes = extendedKeyUsage(extensions);
  if (purposes && !purposes.includes(purpose) && !purposes.includes(ANY_PURPOSE))
    throw new Violation('purpose', `${who} is only for ${listed(purposes)}, not ${purposeName(purpose)}`);
}

/** RFC 9525 §6: only alternative names count, and only those of the host's own form. */
export function checkHost({ extensions }: Certificate, host: string): void {
  const names = subjectAltNames(extensions).filter(({ form }) => form === 'dns' || form === 'ip');
  if (names.some(matcherFor(host))) return;
  const shown = someOf(names.map(formatGeneralName), NAMES_SHOWN);
  const has = shown ? `it is for ${shown}` : 'it has no DNS name or address among its alternative names';
  const surplus = surplusIn(host);
  throw new Violation('host', `${has}, so it is not for ${host}${surplus ? `; ${surplus}` : ''}`);
}

/** What to leave out of a host that was written with more than its name. */
export function surplusIn(host: string): string | undefined {
  if (parseAddress(host)) return undefined;
  if (/[,\s]/.test(host)) return 'give one host, with no comma or space';
  if (/[/@]/.test(host)) return 'give the host alone, and not a URL with a scheme, a user, a port or a path';
  if (/^(?:[^:]+|\[.*\]):\d*$/.test(host)) return 'leave out the port, as a certificate names none';
  if (/^(?:dns|ip):/i.test(host)) return 'give the host alone, with no prefix';
  return host.includes('%') ? 'leave out the zone, as a certificate names none' : undefined;
}

function matcherFor(host: string): (name: GeneralName) => boolean {
  // RFC 9525 §6.3: an internationalised name is compared as A-labels.
  const ascii = /^\p{ASCII}*$/u.test(host) ? host.toLowerCase() : domainToASCII(host);
  const address = parseAddress(ascii.replace(/^\[(.*:.*)\]$/, '$1'));
  if (address) return (name) => name.form === 'ip' && name.octets.equals(address);
  const exact = ascii.replace(/\.$/, '');
  // A last label of digits makes an address in some odd form, and no DNS name.
  if (!/^[\w-]+(?:\.[\w-]+)*$/.test(exact) || /(?:^|\.)\d+$/.test(exact)) return () => false;
  // A wildcard is the whole first label, and stands for one label. "*.com" stands for nothing.
  const wildcard = exact.replace(/^[^.]+(?=\.[^.]+\.)/, '*');
  return (name) => name.form === 'dns' && [exact, wildcard].includes(name.text.toLowerCase());
}
