// A subtree as people type it, which is often as another tool spells it.
import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { usageError } from '../common/errors.js';
import { formatGeneralName, type GeneralName, maskBits, parseAddress, parseSubtree } from './general-name.js';
import { fromMappedRange } from './name-mapped.js';

/** OpenSSL's and RFC 5280's words for the forms. */
const FORMS = new Map([
  ['dnsname', 'dns'],
  ['rfc822name', 'email'],
  ['ip address', 'ip'],
  ['ipaddress', 'ip'],
  ['dirname', 'dn'],
  ['directoryname', 'dn'],
]);

/** Takes another spelling where it has one meaning, and otherwise says what to write. */
export function parseTypedSubtree(text: string, warn: (text: string) => void): GeneralName {
  const [, word = '', value = ''] = /^([\w ]+):\s*(.+)$/s.exec(text) ?? [];
  const form = FORMS.get(word.toLowerCase()) ?? word.toLowerCase();
  if (form === 'ip') return typedRange(text, value, warn);
  if (form === 'dns' || form === 'email' || form === 'uri') return typedHost(text, form, value);
  if (form !== 'dn') return parseSubtree(text);
  if (value.startsWith('/')) {
    const parts = value.slice(1).split(/\/(?=[\w.]+=)/);
    const plain = parts.map((part) => part.replace(/["+,;<>]/g, '\\$&')).toReversed();
    throw refusal(
      text,
      `commas are the separators, and the order is the reverse: write dn:${plain.join(',')}`,
    );
  }
  return parseSubtree(`dn:${value}`);
}

function refusal(text: string, hint: string): Error {
  return usageError(`"${text}" is not a name constraint`, hint);
}

function typedHost(text: string, form: 'dns' | 'email' | 'uri', value: string): GeneralName {
  const mailbox = form === 'email' ? value.slice(0, value.lastIndexOf('@') + 1) : '';
  const host = value.slice(mailbox.length).replace(/\.$/, '');
  if (host.includes('*')) {
    const domain = /^\*\.([^*]+)$/.exec(host)?.[1] ?? 'example.com';
    const itself = form === 'dns' ? `${domain} and every name below it` : `${domain} alone`;
    throw refusal(
      text,
      `a limit has no wildcard: ${form}:${domain} covers ${itself}, and ${form}:.${domain} only the hosts below it`,
    );
  }
  if (mailbox === '@') throw refusal(text, `for every mailbox at that host, write email:${host}`);
  if (form === 'dns' && isIP(host.replace(/\/.*/, '')))
    throw refusal(text, `that is an address, which no DNS name matches: write ip:${host}`);
  if (/[,\s]/.test(host)) throw refusal(text, 'give each name a flag of its own');
  if (/[/:?#%\\]/.test(host)) throw refusal(text, 'give the host alone, with no scheme, port or path');
  if (/^\p{ASCII}*$/u.test(host)) return parseSubtree(`${form}:${mailbox}${host}`);
  // RFC 5280 §7.2: certificates hold an internationalised name as A-labels.
  const ascii = domainToASCII(host);
  if (!ascii) throw refusal(text, 'write an internationalised name in ASCII, as in xn--bcher-kva.example');
  return parseSubtree(`${form}:${mailbox}${ascii}`);
}

function typedRange(text: string, value: string, warn: (text: string) => void): GeneralName {
  const [, written = '', mask] = /^\[?([^/\]]*)\]?(?:\/(.*))?$/s.exec(value) ?? [];
  const address = parseAddress(written);
  if (!address) throw refusal(text, 'write an address and a prefix length, as in ip:192.0.2.0/24');
  const whole = address.length * 8;
  if (mask === undefined && address.at(-1) === 0)
    throw refusal(text, `it looks like a network, so give its prefix length; /${whole} is that one address`);
  const prefix = mask === undefined ? whole : prefixLength(mask, whole);
  if (prefix === undefined)
    throw refusal(text, `give a prefix length from 0 to ${whole}, or a mask that has no gap`);
  const range = parseSubtree(`ip:${written}/${prefix}`);
  if (maskBits(address).includes('1', prefix)) {
    const stray = 'the address has bits outside its mask';
    if (prefix === 0)
      throw refusal(
        text,
        `${stray}, and /0 is every address: mend the prefix length, or write ip:${whole === 32 ? '0.0.0.0' : '::'}/0`,
      );
    warn(`${text} covers all of ${formatGeneralName(range)}, as ${stray}`);
  }
  return fromMappedRange(range) ?? range;
}

/** OpenSSL writes a mask, as in 192.0.2.0/255.255.255.0. */
function prefixLength(text: string, whole: number): number | undefined {
  if (/^\d{1,3}$/.test(text)) return Number(text) <= whole ? Number(text) : undefined;
  const mask = parseAddress(text);
  const bits = mask && maskBits(mask);
  return bits?.length === whole && !bits.includes('01') ? bits.lastIndexOf('1') + 1 : undefined;
}
